# What tools/bench runs, apart from the allocator.
filegroup(
    name = "bench",
    srcs = [
        "//bench/contention:counted_workloads",
        "//bench/probes:calls",
        "//bench/probes:latency",
        "//bench/probes:operations",
        "//bench/probes:trivial",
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
