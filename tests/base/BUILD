load("@rules_cc//cc:defs.bzl", "cc_test")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

exports_files(
    ["level_test.sh"],
    visibility = ["//tests/shmem:__pkg__"],
)

cc_test(
    name = "base_test",
    size = "small",
    srcs = glob(["*_test.cc"]),
    copts = TEST_COPTS,
    deps = [
        "//src/base",
        "//tests/support:levels",
        "//tools/bazel/system:gtest_main",
    ],
)

# The highest level that each can show. The front ends hold only the fast paths.
LIBRARIES = {
    "//src/api:libsymalloc.so.0": 2,
    "//src/api:libsymalloc_proxy.so.0": 1,
    "//src/api:libtbbmalloc.so.2": 1,
    "//src/api:libtbbmalloc_proxy.so.2": 1,
}

sh_test(
    name = "level_test",
    size = "small",
    srcs = ["level_test.sh"],
    args = ["$(rootpath %s):%d" % entry for entry in LIBRARIES.items()],
    data = LIBRARIES.keys(),
)
