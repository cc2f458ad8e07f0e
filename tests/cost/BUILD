load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

package(default_testonly = True)

COPTS = C_COPTS + ["-fno-builtin"]

cc_library(
    name = "steps",
    srcs = ["steps.c"],
    hdrs = ["steps.h"],
    copts = COPTS,
    linkstatic = True,
    visibility = ["//tests/stress:__pkg__"],
    deps = ["//include"],
)

# Not linked with the library, so that glibc can be the control.
cc_binary(
    name = "subject",
    srcs = ["subject.c"],
    copts = COPTS,
    linkopts = [
        "-ldl",
        "-pthread",
    ],
    deps = [":steps"],
)

cc_binary(
    name = "heap_subject",
    srcs = [
        "heap_subject.cc",
        "//src/api:libsymalloc.so.0",
        "//src/api:libtbbmalloc.so.2",
    ],
    copts = TEST_COPTS,
    deps = ["//include"],
)

DATA = [
    ":heap_subject",
    ":subject",
    "//src/api:libsymalloc.so.0",
    "//src/api:libsymalloc_proxy.so.0",
]

sh_test(
    name = "cost_test",
    size = "medium",
    srcs = ["cost_test.py"],
    data = DATA,
)

sh_test(
    name = "slow_cost_test",
    size = "medium",
    srcs = ["cost_test.py"],
    args = ["SlowSweep"],
    data = DATA,
    tags = ["slow"],
)
