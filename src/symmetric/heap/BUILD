load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBRARY_COPTS")

# For the command, which reads it from outside.
cc_library(
    name = "usage",
    hdrs = ["usage.h"],
    visibility = ["//src/cli:__pkg__"],
)

# Apart, so that its tests need no MPI.
cc_library(
    name = "range_allocator",
    srcs = ["range_allocator.cc"],
    hdrs = [
        "page_set.h",
        "range.h",
        "range_allocator.h",
    ],
    copts = LIBRARY_COPTS,
    linkstatic = True,
    visibility = ["//tests/symmetric:__pkg__"],
    deps = ["//src/base"],
)

cc_library(
    name = "heap",
    srcs = glob(
        ["*.cc"],
        exclude = ["range_allocator.cc"],
    ),
    hdrs = glob(["*.h"]),
    copts = LIBRARY_COPTS,
    linkstatic = True,
    tags = ["mpi"],
    visibility = ["//src/symmetric/api:__pkg__"],
    deps = [
        ":range_allocator",
        "//include",
        "//src/base",
        "//src/os",
        "//src/policy",
        "//src/symmetric/transport",
    ],
)
