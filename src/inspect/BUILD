load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS", "TOOL_HEAP_COPTS")
load("//tools/bazel:libraries.bzl", "REPORT_SOURCES", "TOOL_HEAP_SOURCES")

package(default_visibility = [
    "//src/private/api:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
)

cc_library(
    name = "tool_heap",
    srcs = TOOL_HEAP_SOURCES,
    hdrs = [
        "family.h",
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

# What the command shares with the library. It uses no heap, only the layout of one.
cc_library(
    name = "report",
    srcs = REPORT_SOURCES,
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    visibility = ["//src/cli:__pkg__"],
    deps = [
        "//include",
        "//src/base",
        "//src/policy",
        "//src/private/process",
    ],
)

cc_library(
    name = "inspect",
    srcs = glob(
        ["*.cc"],
        exclude = REPORT_SOURCES + TOOL_HEAP_SOURCES,
    ),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        ":report",
        ":tool_heap",
        "//include",
        "//src/base",
        "//src/os",
        "//src/policy",
        "//src/private/blocks",
        "//src/private/pages",
        "//src/private/process",
    ],
)
