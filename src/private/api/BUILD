load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = ["//src/api:__pkg__"])

# The front ends, each without the heap itself.

COPTS = LIBC_ONLY_COPTS + [
    "-DSYMALLOC_WITHOUT_ONETBB",
    # Each fast path starts on a cache line, wherever the linker puts it.
    "-falign-functions=64",
]

# For libraries that find the heap itself in libsymalloc.
cc_library(
    name = "engine_headers",
    hdrs = [
        "libtbb.h",
        "//src/base:headers",
        "//src/os:headers",
        "//src/policy:headers",
        "//src/private:headers",
        "//src/private/blocks:headers",
        "//src/private/entry:headers",
        "//src/private/pages:headers",
        "//src/private/process:headers",
        "//src/private/thread:headers",
        "//src/private/user_heaps:headers",
    ],
    deps = [
        "//include",
        "//src/base:assertion_level",
    ],
)

cc_library(
    name = "c_rules",
    hdrs = ["c_rules.h"],
    deps = [
        ":engine_headers",
        "//include",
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
    deps = [":engine_headers"],
)

cc_library(
    name = "replacements",
    srcs = [
        "malloc.cc",
        "malloc_info.cc",
        "new_delete.cc",
        "own_names.h",
        "prctl.cc",
        "prctl.h",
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
    alwayslink = True,
)

cc_library(
    name = "tbbmalloc_proxy",
    srcs = ["tbb_proxy_marker.cc"],
    copts = COPTS,
    linkstatic = True,
    deps = [
        ":engine_headers",
        ":replacements",
    ],
)

# This one has the heap in it.
cc_library(
    name = "symalloc",
    srcs = [
        "control.cc",
        "heap_object.cc",
        "inspect.cc",
        "libtbb.cc",
    ],
    copts = COPTS,
    linkstatic = True,
    deps = [
        ":c_rules",
        ":tbbmalloc",
        "//include",
        "//src/inspect",
        "//src/private/entry",
        "//src/private/user_heaps",
    ],
    alwayslink = True,
)

cc_library(
    name = "libtbb_on_load",
    srcs = ["libtbb_on_load.cc"],
    copts = COPTS,
    linkstatic = True,
    deps = [":symalloc"],
    alwayslink = True,
)
