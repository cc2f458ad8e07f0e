load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

package(default_visibility = [
    "//bench:__pkg__",
    "//tests/bench:__pkg__",
])

cc_binary(
    name = "tbb",
    srcs = [
        "calls.cc",
        "main.cc",
        "parallel.cc",
        "pools.cc",
        "workloads.h",
    ],
    copts = TEST_COPTS,
    linkopts = [
        "-ltbb",
        "-ltbbmalloc",
    ],
    deps = ["//bench/workloads:toolkit"],
)

cc_binary(
    name = "libtbbmalloc.so.2",
    srcs = ["forward_to_malloc.c"],
    copts = C_COPTS,
    linkopts = ["-Wl,-soname,libtbbmalloc.so.2"],
    linkshared = True,
)
