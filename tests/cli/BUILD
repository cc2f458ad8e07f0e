load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

cc_test(
    name = "parts_test",
    size = "small",
    srcs = ["parts_test.cc"],
    copts = TEST_COPTS,
    deps = [
        "//src/cli:commands",
        "//tools/bazel/system:gtest_main",
    ],
)

cc_library(
    name = "subject_main",
    srcs = ["subject.c"],
    copts = C_COPTS + ["-fno-builtin"],
    linkstatic = True,
)

cc_binary(
    name = "subject",
    linkopts = ["-Wl,--as-needed"],
    deps = [":subject_main"],
)

cc_binary(
    name = "static_subject",
    features = ["fully_static_link"],
    linkopts = ["-no-pie"],
    deps = [":subject_main"],
)

cc_binary(
    name = "subject_with_malloc",
    malloc = "//src/api:proxy",
    deps = [":subject_main"],
)

cc_library(
    name = "served_main",
    srcs = ["served.cc"],
    copts = TEST_COPTS,
    linkopts = ["-ltbb"],
    linkstatic = True,
)

cc_binary(
    name = "served",
    deps = [":served_main"],
)

cc_binary(
    name = "served_by_jemalloc",
    linkopts = ["-Wl,--no-as-needed,-ljemalloc"],
    deps = [":served_main"],
)

cc_binary(
    name = "served_by_symalloc",
    srcs = [
        "//src/api:libsymalloc.so.0",
        "//src/api:libsymalloc_proxy.so.0",
    ],
    deps = [":served_main"],
)

RESIDENT_COPTS = C_COPTS + [
    "-DSYMALLOC_WITHOUT_ONETBB",
    "-fno-optimize-sibling-calls",
    "-g1",
]

cc_binary(
    name = "resident",
    srcs = [
        "resident.c",
        "//src/api:libsymalloc.so.0",
    ],
    copts = RESIDENT_COPTS,
    linkopts = ["-pthread"],
    deps = ["//include"],
)

cc_binary(
    name = "static_resident",
    srcs = ["resident.c"],
    copts = RESIDENT_COPTS,
    features = ["fully_static_link"],
    linkopts = ["-no-pie"],
    deps = ["//:symalloc"],
)

UNREACHABLE = [
    ":static_subject",
    ":subject_with_malloc",
]

# Each script, and what else it needs.
SCRIPTS = {
    "compare_test": UNREACHABLE + [
        ":served",
        ":served_by_jemalloc",
        ":served_by_symalloc",
    ],
    "outside_test": [
        ":resident",
        ":static_resident",
    ],
    "results_test": ["compare_v1.json"],
    "run_test": UNREACHABLE + ["//src/cli:symalloc.1"],
    "service_test": [
        "//docs/examples/service:compare_redis.sh",
        "//docs/examples/service:watch_redis.sh",
    ],
}

[
    sh_test(
        name = name,
        size = "medium",
        srcs = [name + ".py"],
        data = needs + [
            "installed.py",
            ":subject",
            "//src/api:libsymalloc_proxy.so.0",
            "//src/cli:symalloc",
        ],
    )
    for name, needs in SCRIPTS.items()
]
