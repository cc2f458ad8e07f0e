load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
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
        "baton.cc",
        "baton.h",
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
    srcs = ["cores.cc"],
    copts = CXX_COPTS,
    linkopts = [
        "-no-pie",  # So that addr2line understands the addresses printed.
        "-Wl,--wrap=symalloc_system_call",
    ],
    deps = [
        ":counter",
        ":instrumented_proxy",
        "//bench/workloads:library",
    ],
)
