load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
    visibility = ["//src/heap:__pkg__"],
)

cc_library(
    name = "base",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    visibility = [
        "//bench:__subpackages__",
        "//src:__subpackages__",
        "//tests:__subpackages__",
    ],
)
