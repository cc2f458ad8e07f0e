load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")
load("//tools/bazel:libraries.bzl", "THREADS_LINKOPTS")

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
    visibility = ["//src/private/api:__pkg__"],
)

cc_library(
    name = "os",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkopts = THREADS_LINKOPTS,
    linkstatic = True,
    visibility = [
        "//src/inspect:__pkg__",
        "//src/policy:__pkg__",
        "//src/private:__subpackages__",
        "//src/symmetric:__subpackages__",
        "//tests:__subpackages__",
    ],
    deps = ["//src/base"],
)
