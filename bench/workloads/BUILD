load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

package(default_visibility = [
    "//bench:__subpackages__",
    "//tests/bench:__pkg__",
])

cc_library(
    name = "toolkit",
    hdrs = [
        "arrays.h",
        "containers.h",
        "suite.h",
        "toolkit.h",
    ],
    linkopts = ["-pthread"],
    deps = ["//src/base"],
)

# With its main function.
cc_library(
    name = "library",
    srcs = glob(["*.cc"]) + ["workloads.h"],
    copts = TEST_COPTS,
    linkstatic = True,
    deps = [":toolkit"],
)

cc_binary(
    name = "workloads",
    deps = [":library"],
)
