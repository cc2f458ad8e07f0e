load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBRARY_COPTS")

cc_library(
    name = "api",
    srcs = glob([
        "*.cc",
        "*.h",
    ]),
    copts = LIBRARY_COPTS,
    linkstatic = True,
    tags = ["mpi"],
    visibility = ["//src/shmem:__pkg__"],
    deps = [
        "//include",
        "//src/base",
        "//src/os",
        "//src/symmetric/heap",
        "//src/symmetric/transport",
    ],
)
