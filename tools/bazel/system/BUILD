load("@rules_cc//cc:defs.bzl", "cc_library")

# Libraries that come from the distribution's packages.
package(default_visibility = ["//visibility:public"])

cc_library(
    name = "gtest",
    testonly = True,
    linkopts = [
        "-lgmock",
        "-lgtest",
        "-pthread",
    ],
)

cc_library(
    name = "gtest_main",
    testonly = True,
    linkopts = ["-lgtest_main"],
    deps = [":gtest"],
)

cc_library(
    name = "rapidcheck",
    testonly = True,
    linkopts = ["-lrapidcheck"],
)

cc_library(
    name = "benchmark",
    linkopts = [
        "-lbenchmark",
        "-pthread",
    ],
)
