load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

package(default_testonly = True)

LIBRARY = "//src/api:libsymalloc.so.0"

# The profiler must do without frame pointers. Go's pprof takes names from debug information only.
SUBJECT_COPTS = [
    "-DSYMALLOC_WITHOUT_ONETBB",
    "-fno-builtin",
    "-fno-optimize-sibling-calls",
    "-fomit-frame-pointer",
    "-g1",
]

[
    cc_binary(
        name = source.split(".")[0],
        srcs = [
            source,
            LIBRARY,
        ],
        copts = SUBJECT_COPTS + (C_COPTS if source.endswith(".c") else TEST_COPTS),
        linkopts = ["-pthread"],
        deps = ["//include"],
    )
    for source in [
        "busy.cc",
        "in_heaps.c",
        "leaky.cc",
        "misuse.cc",
        "odd_frames.c",
        "polled.c",
        "profiled.cc",
        "registers_frames.cc",
        "under_tools.c",
    ]
]

[
    cc_binary(
        name = "static_" + name,
        srcs = [name + ".cc"],
        copts = SUBJECT_COPTS + TEST_COPTS,
        features = ["fully_static_link"],
        linkopts = ["-no-pie"],
        malloc = "//:proxy",
        deps = ["//:symalloc"],
    )
    for name in [
        "busy",
        "leaky",
        "profiled",
    ]
]

[
    cc_binary(
        name = name + ".so",
        srcs = [name + ".c"],
        copts = C_COPTS,
        linkshared = True,
        deps = ["//include"],
    )
    for name in [
        "deep_plugin",
        "symmetric_library",
    ]
]

filegroup(
    name = "archive",
    srcs = ["//tools/packaging:libsymalloc.a"],
)

# Each script, and what it runs.
SCRIPTS = {
    "check_test": [
        ":busy",
        ":deep_plugin.so",
        ":in_heaps",
        ":misuse",
        ":odd_frames",
        "//docs/examples/debugging:overrun",
    ],
    "leaks_test": [
        ":busy",
        ":leaky",
        ":static_leaky",
        "//src/cli:symalloc",
    ],
    "profile_test": [
        ":busy",
        ":profiled",
        ":registers_frames",
        ":static_busy",
        ":static_profiled",
    ],
    "stats_test": [
        ":polled",
        ":symmetric_library.so",
    ],
    "tools_test": [
        "in_heaps.c",
        "under_tools.c",
        ":archive",
        ":in_heaps",
        ":under_tools",
        "//include:headers",
    ],
}

[
    sh_test(
        name = name,
        size = "medium",
        srcs = [name + ".py"],
        data = subjects + [
            "subjects.py",
            "//src/api:libsymalloc_proxy.so.0",
        ],
    )
    for name, subjects in SCRIPTS.items()
]
