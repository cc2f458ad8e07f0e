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

[
    sh_test(
        name = name,
        size = "medium",
        srcs = [name + ".py"],
        data = [
            "installed.py",
            ":static_subject",
            ":subject",
            ":subject_with_malloc",
            "//src/api:libsymalloc_proxy.so.0",
            "//src/cli:symalloc",
            "//src/cli:symalloc.1",
        ],
    )
    for name in [
        "compare_test",
        "run_test",
    ]
]
