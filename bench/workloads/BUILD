load("//tools/bazel:copts.bzl", "TEST_COPTS")

package(default_visibility = [
    "//bench:__subpackages__",
    "//tests/bench:__pkg__",
])

cc_library(
    name = "toolkit",
    hdrs = ["toolkit.h"],
    linkopts = ["-pthread"],
    deps = ["//src/base"],
)

cc_binary(
    name = "workloads",
    srcs = glob(["*.cc"]) + ["workloads.h"],
    copts = TEST_COPTS,
    deps = [":toolkit"],
)
