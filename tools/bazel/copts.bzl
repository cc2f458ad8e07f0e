"""Compiler flags. They live here, not in .bazelrc, so that they hold in other workspaces too.

CMake and the Rust crate read this file, so it holds only lists of strings and sums of those.
"""

WARNINGS = [
    "-Wall",
    "-Wextra",
    "-Wshadow",
]

C_COPTS = ["-std=c11"] + WARNINGS

CXX_COPTS = ["-std=c++20"] + WARNINGS

# For code that ships in a library.
LIBRARY_COPTS = CXX_COPTS + [
    # Also in a program's debug build. Unoptimised, it would be slow, lose its tail calls, and call
    # the C++ runtime.
    "-O2",
    "-Wconversion",
    "-fvisibility=hidden",
    "-fno-plt",
    "-fomit-frame-pointer",
    "-fno-stack-protector",
]

# For a library that links libc alone.
LIBC_ONLY_COPTS = LIBRARY_COPTS + [
    "-fno-exceptions",
    "-fno-rtti",
    "-fno-threadsafe-statics",
    # Distributions turn these on, and a failed one calls libstdc++. A plain -U loses to their -Wp.
    "-Xpreprocessor",
    "-U_GLIBCXX_ASSERTIONS",
    "-U_GLIBCXX_DEBUG",
]

# AddressSanitizer follows frame pointers from its malloc, through this code, to the program.
TOOL_HEAP_COPTS = LIBC_ONLY_COPTS + ["-fno-omit-frame-pointer"]

FRONT_END_COPTS = LIBC_ONLY_COPTS + [
    "-DSYMALLOC_WITHOUT_ONETBB",
    # Each fast path starts on a cache line, wherever the linker puts it.
    "-falign-functions=64",
]

REPLACEMENTS_COPTS = FRONT_END_COPTS + [
    "-fasynchronous-unwind-tables",  # bad_alloc passes through.
    "-fsized-deallocation",
]

CXX_RUNTIME_COPTS = LIBC_ONLY_COPTS + [
    "-fexceptions",
    "-frtti",
]

# The command spends its time waiting for others, and optimising CLI11 and the JSON library would
# triple the time that it takes to compile.
COMMAND_COPTS = CXX_COPTS + ["-O0"]

# Without -fno-builtin the compiler deletes the allocations that a test or a workload makes.
TEST_COPTS = CXX_COPTS + ["-fno-builtin"]

# For CMake and Cargo, whose flags are a stranger's. Bazel's toolchain has the first three itself.
OTHER_BUILDS_COPTS = [
    "-fPIC",
    "-ffunction-sections",
    "-fdata-sections",
    # The heap defines what compilers take for built in, and reads what sanitizers have poisoned.
    "-fno-lto",
    "-fno-sanitize=all",
]
