load("@rules_cc//cc:defs.bzl", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS")

cc_test(
    name = "threads",
    size = "small",
    srcs = ["threads.c"],
    copts = C_COPTS,
    linkopts = ["-pthread"],
    deps = ["//:symalloc"],
)

cc_test(
    name = "which_malloc",
    size = "small",
    srcs = ["which_malloc.c"],
    copts = C_COPTS,
    linkstatic = True,
    malloc = "//:proxy",
    deps = ["//:symalloc"],
)

exports_files(
    ["which_malloc.c"],
    visibility = ["//tests/tbb:__pkg__"],
)
