load("//tools/bazel:copts.bzl", "TEST_COPTS")

cc_test(
    name = "base_test",
    size = "small",
    srcs = glob(["*_test.cc"]),
    copts = TEST_COPTS,
    deps = [
        "//src/base",
        "//tools/bazel/system:gtest_main",
    ],
)
