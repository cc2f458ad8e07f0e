load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//tools/bazel:copts.bzl", "COMMAND_COPTS")

exports_files([
    "scatter.py",
    "symalloc.1",
])

genrule(
    name = "scatter_script",
    srcs = ["scatter.py"],
    outs = ["scatter_script.cc"],
    cmd = """(
        echo 'namespace symalloc::cli { extern const char* const kScatterScript = R"python('
        cat $<
        echo ')python"; }'
    ) > $@""",
)

cc_library(
    name = "statistics",
    srcs = ["statistics.cc"],
    hdrs = ["statistics.h"],
    copts = COMMAND_COPTS,
    linkstatic = True,
    visibility = ["//bench:__pkg__"],
)

cc_library(
    name = "commands",
    srcs = glob(
        ["*.cc"],
        exclude = [
            "main.cc",
            "statistics.cc",
        ],
    ) + ["scatter_script.cc"],
    hdrs = glob(["*.h"]),
    copts = COMMAND_COPTS,
    linkstatic = True,
    visibility = [
        "//bench/match:__pkg__",
        "//tests/cli:__pkg__",
    ],
    deps = [
        ":statistics",
        "//src/base",
        "//src/inspect:report",
        "//src/private/api:engine_headers",
        "//src/symmetric/heap:usage",
    ],
)

cc_binary(
    name = "symalloc",
    srcs = ["main.cc"],
    copts = COMMAND_COPTS,
    data = [
        "//src/api:symalloc/compare/libtbbmalloc.so.2",
        "//src/api:symalloc/jemalloc/libsymalloc_proxy.so.0",
    ],
    visibility = ["//visibility:public"],
    deps = [
        ":commands",
        "//include",
    ],
)
