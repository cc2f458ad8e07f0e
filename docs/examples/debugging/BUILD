load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS")

cc_test(
    name = "snapshot",
    size = "small",
    srcs = ["snapshot.c"],
    args = ["/dev/null"],
    copts = C_COPTS,
    deps = ["//:symalloc"],
)

# tests/inspect runs it in checked mode.
cc_binary(
    name = "overrun",
    srcs = ["overrun.c"],
    copts = C_COPTS + [
        "-fno-builtin",
        "-g1",
        "-U_FORTIFY_SOURCE",
    ],
    visibility = ["//tests/inspect:__pkg__"],
)
