load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBRARY_COPTS")

cc_library(
    name = "transport",
    srcs = glob(["*.cc"]),
    hdrs = glob(["*.h"]),
    copts = LIBRARY_COPTS,
    linkopts = ["-pthread"],
    linkstatic = True,
    tags = ["mpi"],
    visibility = [
        "//src/symmetric/api:__pkg__",
        "//src/symmetric/heap:__pkg__",
        "//tests/transport:__pkg__",
    ],
    deps = [
        "//src/base",
        "//src/os",
        "@mpi",
    ],
)
