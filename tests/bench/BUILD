load("//bench/contention:instrumented.bzl", "instrumented")
load("//tools/bazel:copts.bzl", "CXX_COPTS")

sh_test(
    name = "instructions_test",
    size = "small",
    srcs = ["instructions_test.py"],
    data = [
        "//bench:harness",
        "//bench/probes:calls",
        "//src/api:libsymalloc_proxy.so.0",
    ],
)

cc_library(
    name = "known_sharing",
    srcs = ["known_sharing.cc"],
    copts = CXX_COPTS,
    linkstatic = True,
    deps = ["//src/base"],
)

instrumented(
    name = "instrumented_sharing",
    library = ":known_sharing",
)

cc_binary(
    name = "counter_subject",
    srcs = ["counter_subject.cc"],
    copts = CXX_COPTS,
    linkopts = ["-pthread"],
    deps = [
        ":instrumented_sharing",
        "//bench/contention:counter",
    ],
)

sh_test(
    name = "harness_test",
    size = "medium",
    srcs = ["harness_test.py"],
    data = [
        "results_v1.json",
        ":counter_subject",
        "//bench",
        "//bench:harness",
        "//src/api:libsymalloc_proxy.so.0",
    ],
    tags = ["slow"],
)
