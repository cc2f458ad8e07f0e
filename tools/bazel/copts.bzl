"""Compiler flags. They live here, not in .bazelrc, so that they hold in other workspaces too."""

WARNINGS = [
    "-Wall",
    "-Wextra",
    "-Wshadow",
]

C_COPTS = ["-std=c11"] + WARNINGS

CXX_COPTS = ["-std=c++20"] + WARNINGS

# For code that ships in a library that links libc alone.
LIBC_ONLY_COPTS = CXX_COPTS + [
    "-Wconversion",
    "-fno-exceptions",
    "-fno-rtti",
    "-fno-threadsafe-statics",
    "-fvisibility=hidden",
    "-fno-plt",
    "-fomit-frame-pointer",
    "-fno-stack-protector",
]

# Without -fno-builtin the compiler deletes the allocations that a test or a workload makes.
TEST_COPTS = CXX_COPTS + ["-fno-builtin"]
