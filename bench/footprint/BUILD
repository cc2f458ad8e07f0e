load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

package(default_visibility = [
    "//bench:__pkg__",
    "//tests/bench:__pkg__",
])

[
    cc_binary(
        name = name,
        srcs = [name + ".cc"],
        copts = TEST_COPTS,
        deps = ["//bench/workloads:toolkit"],
    )
    for name in [
        "footprint",
        "leftovers",
    ]
]
