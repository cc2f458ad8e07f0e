load("@rules_cc//cc:defs.bzl", "cc_test")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

cc_test(
    name = "os_test",
    size = "small",
    srcs = glob(["*_test.cc"]),
    copts = TEST_COPTS,
    deps = [
        "//src/os",
        "//tools/bazel/system:gtest_main",
    ],
)
