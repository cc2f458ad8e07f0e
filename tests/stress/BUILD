load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tests/support:heap_test.bzl", "heap_test")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

heap_test(
    name = "stress_test",
    srcs = ["stress_test.cc"],
    page_sizes = [
        16,
        64,
    ],
)

heap_test(
    name = "lock_freedom_test",
    srcs = ["lock_freedom_test.cc"],
)

heap_test(
    name = "property_test",
    srcs = ["property_test.cc"],
    deps = ["//tools/bazel/system:rapidcheck"],
)

[cc_binary(
    name = name,
    testonly = True,
    srcs = [name + ".cc"],
    copts = TEST_COPTS,
    deps = [
        "//src/private/entry",
        "//tests/support:churn",
    ],
) for name in [
    "scale",
    "soak",
]]

cc_binary(
    name = "scale_sweep",
    testonly = True,
    srcs = ["scale_sweep.cc"],
    copts = TEST_COPTS + ["-DSYMALLOC_WITHOUT_ONETBB"],
    malloc = "//:proxy",
    deps = [
        "//:symalloc",
        "//include",
        "//src/base",
        "//src/private/entry",
        "//tests/cost:steps",
    ],
)
