load("//tools/bazel:copts.bzl", "CXX_COPTS", "C_COPTS")

cc_test(
    name = "limit",
    size = "small",
    srcs = ["limit.c"],
    copts = C_COPTS,
    deps = ["//:symalloc"],
)

cc_test(
    name = "requests",
    size = "small",
    srcs = ["requests.cc"],
    copts = CXX_COPTS,
    deps = ["//:symalloc"],
)

cc_test(
    name = "service",
    size = "small",
    srcs = ["service.cc"],
    copts = CXX_COPTS,
    linkopts = ["-ltbb"],
    malloc = "//:proxy",
    deps = ["//:symalloc"],
)
