"""What goes into the libraries, and how they are linked.

CMake and the Rust crate read this file, so it holds only lists of strings and sums of those.
"""

# Every .cc file of these folders. In Bazel each is a package, and tests/install compares the two.
HEAP_FOLDERS = [
    "src/base",
    "src/os",
    "src/policy",
    "src/inspect",
    "src/private/pages",
    "src/private/blocks",
    "src/private/thread",
    "src/private/process",
    "src/private/entry",
    "src/private/user_heaps",
]

SYMMETRIC_FOLDERS = [
    "src/symmetric/transport",
    "src/symmetric/heap",
    "src/symmetric/api",
]

# In src/inspect.
TOOL_HEAP_SOURCES = ["tool_heap.cc"]

# These too, and the command has a copy of them.
REPORT_SOURCES = [
    "named_heaps.cc",
    "profile_mappings.cc",
    "report.cc",
]

# The rest are in src/private/api.

TBBMALLOC_SOURCES = [
    "scalable.cc",
    "tbb_internal.cc",
    "tbb_pools.cc",
]

SYMALLOC_SOURCES = [
    "control.cc",
    "heap_object.cc",
    "inspect.cc",
    "libtbb.cc",
]

LIBTBB_ON_LOAD_SOURCES = ["libtbb_on_load.cc"]

REPLACEMENTS_SOURCES = [
    "malloc.cc",
    "malloc_info.cc",
    "new_delete.cc",
    "prctl.cc",
]

CXX_RUNTIME_SOURCES = [
    "cxx_runtime.cc",
    "linked_runtime.cc",
]

TBBMALLOC_PROXY_SOURCES = ["tbb_proxy_marker.cc"]

TBB_ADAPTER_SOURCES = ["tbb_adapter.cc"]

JEMALLOC_SOURCES = [
    "jemalloc_blocks.cc",
    "jemalloc_controls.cc",
    "jemalloc_mallctl.cc",
]

RUST_SOURCES = ["rust.cc"]

# CMake and the crate precompile these, as reading them is more than half of the work on each file.
HEAP_STANDARD_HEADERS = [
    "algorithm",
    "array",
    "atomic",
    "bit",
    "mutex",
    "optional",
    "span",
    "string_view",
    "tuple",
]

COMMAND_STANDARD_HEADERS = [
    "algorithm",
    "cmath",
    "filesystem",
    "fstream",
    "functional",
    "map",
    "sstream",
]

# Before glibc 2.34, threads were in a library of their own.
THREADS_LINKOPTS = ["-pthread"]

# A static link would leave out bad_alloc if the program never names it.
KEEP_BAD_ALLOC_LINKOPTS = ["-Wl,-u,_ZSt17__throw_bad_allocv"]

SHARED_LINKOPTS = THREADS_LINKOPTS + [
    "-Wl,-z,nodelete",  # Blocks and thread-exit hooks outlive any dlclose.
    "-Wl,-z,defs",
    "-Wl,-z,relro",
    "-Wl,-z,now",
    "-Wl,--gc-sections",
    "-Wl,--hash-style=gnu",
    "-Wl,--enable-new-dtags",
    "-Wl,-O1",
]

HEAP_LINKOPTS = ["-Wl,-Bsymbolic"]

# They have nothing to destroy. They do without -Bsymbolic because operator new must see a program's
# replacements.
PROXY_LINKOPTS = ["-nostartfiles"]

TBBMALLOC_LINKOPTS = PROXY_LINKOPTS + HEAP_LINKOPTS

SHMEM_LINKOPTS = ["-Wl,-z,initfirst"]  # See src/symmetric/api/hooks.cc.

# Where each looks for libsymalloc. lib/symalloc has a link to it, but Bazel's output tree has not.

BESIDE_RUN_PATH = ["$ORIGIN"]

TWIN_RUN_PATH = BESIDE_RUN_PATH + ["$ORIGIN/.."]

JEMALLOC_TWIN_RUN_PATH = ["$ORIGIN/../.."]

STAND_IN_RUN_PATH = BESIDE_RUN_PATH + ["$ORIGIN/../.."]
