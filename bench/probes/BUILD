load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tools/bazel:copts.bzl", "CXX_COPTS", "C_COPTS", "TEST_COPTS")

package(default_visibility = [
    "//bench:__subpackages__",
    "//tests/bench:__pkg__",
])

cc_binary(
    name = "libfree_list.so",
    srcs = [
        "free_list.cc",
        "free_list.h",
    ],
    copts = CXX_COPTS,
    linkshared = True,
)

cc_binary(
    name = "operations",
    srcs = [
        "free_list.h",
        "operations.cc",
        ":libfree_list.so",
    ],
    copts = TEST_COPTS + ["-fsized-deallocation"],
    deps = [
        "//bench/workloads:toolkit",
        "//tools/bazel/system:benchmark",
    ],
)

cc_binary(
    name = "heaps",
    srcs = ["heaps.cc"],
    copts = TEST_COPTS,
    linkopts = ["-ldl"],
    deps = [
        "//bench/workloads:toolkit",
        "//tools/bazel/system:benchmark",
    ],
)

cc_binary(
    name = "placement",
    srcs = ["placement.cc"],
    copts = TEST_COPTS,
    deps = [
        "//bench/workloads:toolkit",
        "//tools/bazel/system:benchmark",
    ],
)

cc_binary(
    name = "latency",
    srcs = ["latency.cc"],
    copts = TEST_COPTS,
    deps = ["//bench/workloads:toolkit"],
)

cc_binary(
    name = "trivial",
    srcs = ["trivial.c"],
    copts = C_COPTS + ["-fno-builtin"],
    linkopts = ["-Wl,--as-needed"],
)

# Without the PLT, whose jump callgrind would charge to the allocator.
cc_binary(
    name = "calls",
    srcs = ["calls.cc"],
    copts = TEST_COPTS + [
        "-fno-plt",
        "-fsized-deallocation",
    ],
)
