# What tools/bench runs, apart from the allocator.
filegroup(
    name = "bench",
    srcs = [
        "//bench/contention:counted_workloads",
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
    visibility = ["//tests/bench:__pkg__"],
)

filegroup(
    name = "harness",
    srcs = glob([
        "harness/*.py",
        "programs/*",
    ]) + ["//src/cli:scatter.py"],
    visibility = ["//tests/bench:__pkg__"],
)
