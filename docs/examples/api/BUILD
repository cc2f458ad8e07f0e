load("@rules_cc//cc:defs.bzl", "cc_test")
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
    features = ["-supports_start_end_lib"],  # Which that linker lacks.
    # The heap is linked in, so the program itself must be what libtbb looks for.
    linkopts = [
        "-ltbb",
        "-fuse-ld=bfd",
        "-rdynamic",
        "-Wl,-soname,libtbbmalloc.so.2",
    ],
    linkstatic = True,
    malloc = "//:proxy",
    deps = ["//:symalloc"],
)
