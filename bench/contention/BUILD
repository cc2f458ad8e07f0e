load("//tools/bazel:copts.bzl", "CXX_COPTS")
load(":instrumented.bzl", "instrumented")

package(default_visibility = [
    "//bench:__subpackages__",
    "//tests/bench:__pkg__",
])

instrumented(
    name = "instrumented_proxy",
    library = "//src/api:proxy",
)

cc_library(
    name = "counter",
    srcs = [
        "counter.cc",
        "counter.h",
        "hooks.cc",
    ],
    copts = CXX_COPTS,
    linkstatic = True,
    deps = ["//src/base"],
    alwayslink = True,
)

# Only the allocator is instrumented, so the workloads' own sharing is not counted.
cc_binary(
    name = "counted_workloads",
    linkopts = ["-no-pie"],  # So that addr2line understands the addresses printed.
    deps = [
        ":counter",
        ":instrumented_proxy",
        "//bench/workloads:library",
    ],
)
