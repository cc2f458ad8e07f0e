load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

package(default_testonly = True)

# Ways in which allocators have failed their users. Each case runs in a process of its own.
cc_test(
    name = "field_test",
    srcs = glob(["*_test.cc"]) + ["workloads.h"],
    copts = TEST_COPTS + [
        "-DSYMALLOC_WITHOUT_ONETBB",
        "-fsized-deallocation",
    ],
    data = [
        ":early_and_late",
        ":libcxx_plug_in.so",
        ":libglibc_plug_in.so",
        ":main_leaves_first",
        ":plug_in_host",
        ":tiny",
    ],
    shard_count = 2,
    visibility = ["//tests/kernel:__pkg__"],
    deps = [
        "//include",
        "//tests/api:observe",
        "//tests/api:own_process",
    ],
)

[cc_binary(
    name = name,
    srcs = ["programs/%s.c" % name],
    copts = C_COPTS + ["-fno-builtin"],
    linkopts = ["-Wl,--as-needed"],
) for name in [
    "early_and_late",
    "plug_in_host",
    "tiny",
]]

cc_binary(
    name = "main_leaves_first",
    srcs = ["programs/main_leaves_first.cc"],
    copts = TEST_COPTS,
    deps = ["//tests/api:observe"],
)

cc_binary(
    name = "libcxx_plug_in.so",
    srcs = ["//tests/api:programs/failing_new.cc"],
    copts = TEST_COPTS,
    linkshared = True,
)

cc_binary(
    name = "libglibc_plug_in.so",
    srcs = ["programs/glibc_plug_in.c"],
    copts = C_COPTS,
    linkshared = True,
)
