# What both heaps decide in the same way, and how the two find each other.

load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
    visibility = ["//src/private/api:__pkg__"],
)

cc_library(
    name = "policy",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    visibility = [
        "//src/inspect:__pkg__",
        "//src/private:__subpackages__",
        "//src/symmetric/heap:__pkg__",
    ],
    deps = [
        "//include",
        "//src/base",
        "//src/os",
    ],
)
