load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

cc_test(
    name = "stand_in_test",
    size = "small",
    srcs = ["stand_in_test.cc"],
    copts = TEST_COPTS,
    data = [":libtbb_only"],
    linkopts = [
        "-ltbb",
        "-ltbbmalloc",
    ],
    deps = [
        "//tests/api:observe",
        "//tests/api:own_process",
    ],
)

cc_binary(
    name = "libtbb_only",
    testonly = True,
    srcs = ["libtbb_only.cc"],
    copts = TEST_COPTS,
    linkopts = ["-ltbb"],
)

# The tests below link these in many ways.
[
    cc_library(
        name = name,
        testonly = True,
        srcs = [source],
        copts = (C_COPTS + ["-fno-builtin"] if source.endswith(".c") else TEST_COPTS) + ["-O0"],
        linkstatic = True,
        deps = deps,
    )
    for name, source, deps in [
        ("large_block", "programs/large_block.c", []),
        ("pool_user", "programs/pool_user.cc", []),
        ("service", "programs/service.cc", []),
        (
            "which_malloc",
            "//docs/examples/private:which_malloc.c",
            ["//include"],
        ),
    ]
]

cc_binary(
    name = "host",
    testonly = True,
    srcs = ["programs/host.c"],
    copts = C_COPTS,
    linkopts = ["-Wl,--as-needed"],
)

filegroup(
    name = "archives",
    testonly = True,
    srcs = [
        ":large_block",
        ":pool_user",
        ":service",
        ":which_malloc",
        "//tools/packaging:libsymalloc.a",
        "//tools/packaging:libsymalloc_proxy.a",
    ],
)

[
    sh_test(
        name = name,
        size = "medium",
        srcs = [name + ".py"],
        data = [
            "programs/host.c",
            "tbb_case.py",
            ":archives",
            ":host",
            "//src/api:libsymalloc_proxy.so.0",
            "//src/api:libtbbmalloc_proxy.so.2",
            "//src/api:symalloc/libsymalloc_proxy.so.0",
            "//src/cli:symalloc",
        ],
    )
    for name in [
        "loading_test",
        "whole_program_test",
    ]
]
