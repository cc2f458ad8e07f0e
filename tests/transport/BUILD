load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

# Part of //tests/shmem:suite.
cc_library(
    name = "cases",
    testonly = True,
    srcs = ["access_cases.cc"],
    copts = TEST_COPTS,
    linkstatic = True,
    tags = ["mpi"],
    visibility = ["//tests/shmem:__pkg__"],
    deps = ["//tests/shmem:job"],
    alwayslink = True,
)
