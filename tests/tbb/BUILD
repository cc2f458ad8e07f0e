load("//tools/bazel:copts.bzl", "TEST_COPTS")

cc_test(
    name = "stand_in_test",
    size = "small",
    srcs = ["stand_in_test.cc"],
    copts = TEST_COPTS,
    data = [":libtbb_only"],
    linkopts = [
        "-ltbb",
        "-ltbbmalloc",
    ],
    deps = [
        "//tests/api:observe",
        "//tests/api:own_process",
    ],
)

cc_binary(
    name = "libtbb_only",
    testonly = True,
    srcs = ["libtbb_only.cc"],
    copts = TEST_COPTS,
    linkopts = ["-ltbb"],
)
