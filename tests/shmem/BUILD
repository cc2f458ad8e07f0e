load("//tools/bazel:copts.bzl", "TEST_COPTS")
load(":launch.bzl", "job_test")

exports_files([
    "launch.sh",
    "two_hosts.sh",
])

cc_library(
    name = "job",
    testonly = True,
    hdrs = ["job.h"],
    tags = ["mpi"],
    visibility = [
        "//tests/symmetric:__pkg__",
        "//tests/transport:__pkg__",
    ],
    deps = [
        "//src/base",
        "//src/shmem",
        "//tools/bazel/system:gtest",
    ],
)

cc_library(
    name = "cases",
    testonly = True,
    srcs = [
        "suite_main.cc",
        "synchronization_cases.cc",
    ],
    copts = TEST_COPTS,
    linkstatic = True,
    tags = ["mpi"],
    deps = [
        ":job",
        "//tests/symmetric:cases",
        "//tests/transport:cases",
    ],
    alwayslink = True,
)

cc_binary(
    name = "suite",
    testonly = True,
    tags = ["mpi"],
    deps = [":cases"],
)

cc_binary(
    name = "suite_with_static_proxy",
    testonly = True,
    malloc = "//src/api:proxy",
    tags = ["mpi"],
    deps = [":cases"],
)

[
    job_test(
        name = "suite_%s_test" % layout,
        layout = layout,
        program = ":suite",
    )
    for layout in [
        "1",
        "2",
        "3",
        "8",
        "2x2",
    ]
]

sh_test(
    name = "level_test",
    size = "small",
    srcs = ["//tests/base:level_test.sh"],
    args = ["$(rootpath //src/shmem:libsymalloc_shmem.so.0):2"],
    data = ["//src/shmem:libsymalloc_shmem.so.0"],
    tags = ["mpi"],
)

job_test(
    name = "static_proxy_test",
    layout = "2x1",
    program = ":suite_with_static_proxy",
)

[
    job_test(
        name = "suite_%s_test" % layout,
        size = "large",
        layout = layout,
        program = ":suite",
        tags = ["slow"] + tags,
    )
    for layout, tags in [
        ("2_hosts_of_2", []),
        ("3x3", []),
        (
            "64",
            ["many_pes"],
        ),
    ]
]

[
    sh_test(
        name = name,
        size = "medium",
        srcs = [script],
        args = classes,
        data = glob(["programs/*"]) + [
            "jobs.py",
            "launch.sh",
            "two_hosts.sh",
            "//docs/examples/shmem:sources",
            "//include:headers",
            "//src/api:libsymalloc_proxy.so.0",
            "//src/shmem:libsymalloc_shmem.so.0",
            "//src/shmem:wrappers",
            "@mpi//:mpirun",
        ],
        tags = ["mpi"] + tags,
    )
    for name, script, classes, tags in [
        ("toolchain_test", "toolchain_test.py", [], []),
        (
            "start_and_end_test",
            "job_test.py",
            ["StartAndEnd"],
            [],
        ),
        (
            "limits_test",
            "job_test.py",
            ["Limits"],
            [],
        ),
        (
            "slow_job_test",
            "job_test.py",
            ["Slow"],
            ["slow"],
        ),
    ]
]
