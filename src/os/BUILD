load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
    visibility = ["//src/heap:__pkg__"],
)

cc_library(
    name = "os",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    visibility = [
        "//src/api:__subpackages__",
        "//src/cache:__pkg__",
        "//src/central:__pkg__",
        "//src/core:__pkg__",
        "//src/heap:__pkg__",
        "//src/inspect:__pkg__",
        "//src/shmem:__subpackages__",
        "//src/symmetric:__pkg__",
        "//src/transport:__pkg__",
        "//tests:__subpackages__",
    ],
    deps = ["//src/base"],
)
