load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS", "TOOL_HEAP_COPTS")
load("//tools/bazel:libraries.bzl", "TOOL_HEAP_SOURCES")

package(default_visibility = [
    "//src/private/api:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

filegroup(
    name = "census",
    srcs = ["census.h"],
)

cc_library(
    name = "tool_heap",
    srcs = TOOL_HEAP_SOURCES,
    hdrs = [
        "layer.h",
        "tool_heap.h",
    ],
    copts = TOOL_HEAP_COPTS,
    linkstatic = True,
    visibility = ["//visibility:private"],
    deps = [
        "//src/os",
        "//src/private/pages",
        "//src/private/process",
    ],
)

cc_library(
    name = "inspect",
    srcs = glob(
        ["*.cc"],
        exclude = TOOL_HEAP_SOURCES,
    ),
    hdrs = glob(["*.h"]),
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        ":tool_heap",
        "//include",
        "//src/base",
        "//src/os",
        "//src/private/blocks",
        "//src/private/pages",
        "//src/private/process",
    ],
)
