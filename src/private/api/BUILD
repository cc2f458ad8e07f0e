load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "CXX_RUNTIME_COPTS", "FRONT_END_COPTS", "REPLACEMENTS_COPTS")
load(
    "//tools/bazel:libraries.bzl",
    "CXX_RUNTIME_SOURCES",
    "JEMALLOC_SOURCES",
    "LIBTBB_ON_LOAD_SOURCES",
    "REPLACEMENTS_SOURCES",
    "RUST_SOURCES",
    "SYMALLOC_SOURCES",
    "TBBMALLOC_PROXY_SOURCES",
    "TBBMALLOC_SOURCES",
    "TBB_ADAPTER_SOURCES",
)

package(default_visibility = ["//src/api:__pkg__"])

# The front ends, each without the heap itself.

# For libraries that find the heap itself in libsymalloc.
cc_library(
    name = "engine_headers",
    hdrs = [
        "libtbb.h",
        "//src/base:headers",
        "//src/inspect:headers",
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
    visibility = ["//src/cli:__pkg__"],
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
    name = "cxx_runtime",
    srcs = CXX_RUNTIME_SOURCES + ["linked_runtime.h"],
    hdrs = ["cxx_runtime.h"],
    copts = CXX_RUNTIME_COPTS,
    linkstatic = True,
    deps = [":engine_headers"],
)

cc_library(
    name = "replacements",
    srcs = REPLACEMENTS_SOURCES + [
        "own_names.h",
        "prctl.h",
    ],
    copts = REPLACEMENTS_COPTS,
    linkstatic = True,
    deps = [
        ":c_rules",
        ":cxx_runtime",
    ],
    alwayslink = True,
)

cc_library(
    name = "tbbmalloc",
    srcs = TBBMALLOC_SOURCES,
    copts = FRONT_END_COPTS,
    linkstatic = True,
    deps = [":c_rules"],
    alwayslink = True,
)

cc_library(
    name = "tbbmalloc_proxy",
    srcs = TBBMALLOC_PROXY_SOURCES,
    copts = FRONT_END_COPTS,
    linkstatic = True,
    deps = [
        ":engine_headers",
        ":replacements",
    ],
)

cc_library(
    name = "tbb_adapter",
    srcs = TBB_ADAPTER_SOURCES,
    copts = FRONT_END_COPTS,
    linkstatic = True,
    deps = [":engine_headers"],
)

cc_library(
    name = "jemalloc",
    srcs = JEMALLOC_SOURCES + ["jemalloc_controls.h"],
    copts = FRONT_END_COPTS,
    linkstatic = True,
    deps = [
        ":c_rules",
        ":replacements",
    ],
)

# Cargo builds it. Here it meets our warnings and the layers' rules.
cc_library(
    name = "rust",
    srcs = RUST_SOURCES,
    copts = FRONT_END_COPTS,
    linkstatic = True,
    deps = [":engine_headers"],
)

# This one has the heap in it.
cc_library(
    name = "symalloc",
    srcs = SYMALLOC_SOURCES,
    copts = FRONT_END_COPTS,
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
    srcs = LIBTBB_ON_LOAD_SOURCES,
    copts = FRONT_END_COPTS,
    linkstatic = True,
    deps = [":symalloc"],
    alwayslink = True,
)
