load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")
load(":shared_library.bzl", "shared_library")

# The front ends, each without the heap itself.

COPTS = LIBC_ONLY_COPTS + [
    "-DSYMALLOC_WITHOUT_ONETBB",
    # Each fast path starts on a cache line, wherever the linker puts it.
    "-falign-functions=64",
]

cc_library(
    name = "c_rules",
    hdrs = ["c_rules.h"],
    deps = [
        "//include",
        "//src/heap:headers",
    ],
)

cc_library(
    name = "scalable",
    srcs = ["scalable.cc"],
    copts = COPTS,
    linkstatic = True,
    deps = [":c_rules"],
    alwayslink = True,
)

cc_library(
    name = "cxx_runtime",
    srcs = [
        "cxx_runtime.cc",
        "linked_runtime.cc",
        "linked_runtime.h",
    ],
    hdrs = ["cxx_runtime.h"],
    copts = LIBC_ONLY_COPTS + [
        "-fexceptions",
        "-frtti",
    ],
    linkstatic = True,
    deps = ["//src/heap:headers"],
)

cc_library(
    name = "replacements",
    srcs = [
        "malloc.cc",
        "malloc_info.cc",
        "new_delete.cc",
    ],
    copts = COPTS + [
        "-fasynchronous-unwind-tables",  # bad_alloc passes through.
        "-fsized-deallocation",
    ],
    linkstatic = True,
    deps = [
        ":c_rules",
        ":cxx_runtime",
    ],
    alwayslink = True,
)

cc_library(
    name = "tbbmalloc",
    srcs = [
        "tbb_internal.cc",
        "tbb_pools.cc",
    ],
    copts = COPTS,
    linkstatic = True,
    deps = [
        ":c_rules",
        ":scalable",
    ],
)

cc_library(
    name = "tbbmalloc_proxy",
    srcs = ["tbb_proxy_marker.cc"],
    copts = COPTS,
    linkstatic = True,
    deps = [
        ":replacements",
        "//src/heap:headers",
    ],
)

# For Bazel targets, linked statically.

cc_library(
    name = "symalloc",
    srcs = [
        "control.cc",
        "heap_object.cc",
        "inspect.cc",
    ],
    copts = COPTS,
    linkstatic = True,
    visibility = ["//visibility:public"],
    deps = [
        ":c_rules",
        ":scalable",
        "//include",
        "//src/heap",
        "//src/inspect",
    ],
    alwayslink = True,
)

# Use as a dependency or as `malloc =`.
cc_library(
    name = "proxy",
    # A static link would leave out bad_alloc if the program never names it.
    linkopts = ["-Wl,-u,_ZSt17__throw_bad_allocv"],
    visibility = ["//visibility:public"],
    deps = [
        ":replacements",
        ":symalloc",
    ],
)

# What ships. Only libsymalloc holds a heap, so a process has one whichever of these it loads.

shared_library(
    name = "libsymalloc.so.0",
    linkopts = ["-Wl,-Bsymbolic"],
    version_script = "libsymalloc.map",
    visibility = ["//visibility:public"],
    deps = [":symalloc"],
)

# The others have nothing to construct or destroy, and look for libsymalloc beside themselves.
# They do without -Bsymbolic because operator new must see a program's replacements.
FRONT_END_LINKOPTS = [
    "-nostartfiles",
    "-Wl,--enable-new-dtags",
    "-Wl,-rpath,$ORIGIN",
]

# The stand-ins are installed two folders further down.
STAND_IN_LINKOPTS = FRONT_END_LINKOPTS + ["-Wl,-rpath,$ORIGIN/../.."]

shared_library(
    name = "libsymalloc_proxy.so.0",
    linkopts = FRONT_END_LINKOPTS,
    needs = [":libsymalloc.so.0"],
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = [":replacements"],
)

shared_library(
    name = "libtbbmalloc.so.2",
    linkopts = STAND_IN_LINKOPTS + ["-Wl,-Bsymbolic"],
    needs = [":libsymalloc.so.0"],
    version_script = "libtbbmalloc.map",
    visibility = ["//visibility:public"],
    deps = [":tbbmalloc"],
)

shared_library(
    name = "libtbbmalloc_proxy.so.2",
    linkopts = STAND_IN_LINKOPTS,
    # libtbb takes the first as its allocator if it is already loaded.
    needs = [
        ":libtbbmalloc.so.2",
        ":libsymalloc.so.0",
    ],
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = [":tbbmalloc_proxy"],
)
