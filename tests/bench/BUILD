load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//bench/contention:instrumented.bzl", "instrumented")
load("//tools/bazel:copts.bzl", "CXX_COPTS", "C_COPTS")

sh_test(
    name = "statistics_test",
    size = "small",
    srcs = ["statistics_test.py"],
    data = ["//bench:harness"],
)

sh_test(
    name = "reports_test",
    size = "small",
    srcs = ["reports_test.py"],
    data = [
        "harness_case.py",
        "results_v1.json",
        "results_v2.json",
        "//bench:harness",
    ],
)

cc_binary(
    name = "turn_subject",
    srcs = ["turn_subject.c"],
    copts = C_COPTS + ["-fno-builtin"],
)

sh_test(
    name = "match_test",
    size = "small",
    srcs = ["match_test.py"],
    data = [
        ":turn_subject",
        "//bench/match",
        "//src/api:libsymalloc_proxy.so.0",
    ],
)

[
    cc_binary(
        name = "lib{}.so".format(fault.lower()),
        srcs = ["faulty_allocator.c"],
        copts = C_COPTS + [
            "-DFAULT=" + fault,
            "-fno-builtin",
        ],
        linkshared = True,
    )
    for fault in [
        "CRASHES",
        "HOARDS",
        "TALKS",
    ]
]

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
        "harness_case.py",
        ":counter_subject",
        ":libcrashes.so",
        ":libhoards.so",
        ":libtalks.so",
        "//bench",
        "//bench:harness",
        "//src/api:libsymalloc_proxy.so.0",
        "//src/api:libtbbmalloc.so.2",
    ],
    tags = ["slow"],
)
