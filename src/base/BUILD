load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

cc_library(
    name = "base",
    srcs = glob(["*.cc"]),
    hdrs = glob(["*.h"]),
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    visibility = [
        "//bench:__subpackages__",
        "//src:__subpackages__",
        "//tests:__subpackages__",
    ],
)
