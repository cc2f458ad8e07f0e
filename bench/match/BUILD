load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tools/bazel:copts.bzl", "CXX_COPTS")

cc_binary(
    name = "match",
    srcs = [
        "main.cc",
        "turns.cc",
        "turns.h",
    ],
    copts = CXX_COPTS + ["-O0"],  # It only waits for others, and the JSON library compiles slowly.
    visibility = [
        "//bench:__pkg__",
        "//tests/bench:__pkg__",
    ],
    deps = ["//src/cli:commands"],
)
