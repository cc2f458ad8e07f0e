load("//tools/bazel:copts.bzl", "CXX_COPTS")

# The command spends its time waiting for others, and optimising CLI11 and the JSON library would
# triple the time that it takes to compile.
COPTS = CXX_COPTS + ["-O0"]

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
    name = "commands",
    srcs = glob(
        ["*.cc"],
        exclude = ["main.cc"],
    ) + ["scatter_script.cc"],
    hdrs = glob(["*.h"]),
    copts = COPTS,
    linkstatic = True,
    visibility = [
        "//bench/match:__pkg__",
        "//tests/cli:__pkg__",
    ],
    deps = ["//src/base"],
)

cc_binary(
    name = "symalloc",
    srcs = ["main.cc"],
    copts = COPTS,
    data = ["//src/api:symalloc/libsymalloc_proxy.so.0"],
    visibility = ["//visibility:public"],
    deps = [
        ":commands",
        "//include",
    ],
)
