load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tools/bazel:copts.bzl", "CXX_COPTS")

cc_binary(
    name = "libstatistics.so",
    srcs = ["statistics.cc"],
    copts = CXX_COPTS,
    linkshared = True,
    deps = ["//src/cli:statistics"],
)

# What tools/bench runs, apart from the allocator.
filegroup(
    name = "bench",
    srcs = [
        ":against",
        "//bench/contention:counted_workloads",
    ],
    visibility = ["//tests/bench:__pkg__"],
)

# What it runs with --against, which counts no contention.
filegroup(
    name = "against",
    srcs = [
        ":libstatistics.so",
        "//bench/footprint",
        "//bench/footprint:leftovers",
        "//bench/match",
        "//bench/probes:calls",
        "//bench/probes:heaps",
        "//bench/probes:latency",
        "//bench/probes:operations",
        "//bench/probes:placement",
        "//bench/probes:trivial",
        "//bench/tbb",
        "//bench/tbb:libtbbmalloc.so.2",
        "//bench/workloads",
        "//src/cli:symalloc",
    ],
)

filegroup(
    name = "harness",
    srcs = glob([
        "harness/*.py",
        "programs/*",
    ]) + [
        ":libstatistics.so",
        "//src/cli:scatter.py",
    ],
    visibility = ["//tests/bench:__pkg__"],
)
