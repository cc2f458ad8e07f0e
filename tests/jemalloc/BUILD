load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

package(default_testonly = True)

# A program that links Debian's jemalloc, which is also the control.
cc_test(
    name = "calls_test",
    srcs = [
        "blocks_test.cc",
        "controls_test.cc",
        "on_twin.h",
    ],
    copts = TEST_COPTS,
    data = ["//src/api:symalloc/jemalloc/libsymalloc_proxy.so.0"],
    linkopts = ["-ljemalloc"],
    deps = [
        "//include",
        "//tests/api:observe",
        "//tests/api:own_process",
    ],
)

cc_binary(
    name = "weak_user",
    srcs = ["weak_user.c"],
    copts = C_COPTS + ["-fno-builtin"],
)

sh_test(
    name = "programs_test",
    srcs = ["programs_test.py"],
    data = [
        ":weak_user",
        "//src/api:libsymalloc_proxy.so.0",
        "//src/api:libtbbmalloc_proxy.so.2",
        "//src/api:symalloc/libsymalloc_proxy.so.0",
        "//src/cli:symalloc",
    ],
)
