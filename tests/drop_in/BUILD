load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

package(default_testonly = True)

# The allocator in a program that has sandboxed, locked, tuned or hooked its process.
# Each case runs in a process of its own.
cc_test(
    name = "drop_in_test",
    srcs = glob(["*_test.cc"]) + ["children.h"],
    copts = TEST_COPTS + [
        "-DSYMALLOC_WITHOUT_ONETBB",
        "-fsized-deallocation",
    ],
    data = [
        ":host",
        ":libearly_new.so",
        ":libhooks.so",
        ":libmodule.so",
        ":libmodule_with_proxy.so",
        ":libown_runtime.so",
        ":libthread_local.so",
        ":locks",
        ":locks_with_runtime",
        ":own_malloc",
        ":under_filter",
        ":workload",
        ":workload_with_hooks",
    ],
    linkopts = ["-lseccomp"],
    shard_count = 2,
    deps = [
        "//include",
        "//src/base",
        "//tests/api:observe",
        "//tests/api:own_process",
    ],
)

sh_test(
    name = "manual_test",
    srcs = ["manual_test.py"],
    data = [
        ":every_call",
        "//:docs/process.md",
        "//src/api:libsymalloc.so.0",
        "//src/api:libsymalloc_proxy.so.0",
    ],
)

# --as-needed keeps the C++ runtime out of a C program.
C_LINKOPTS = [
    "-pthread",
    "-Wl,--as-needed",
]

[cc_binary(
    name = name,
    srcs = ["programs/%s.c" % name],
    copts = C_COPTS + ["-fno-builtin"],
    linkopts = C_LINKOPTS,
) for name in [
    "every_call",
    "host",
    "locks",
    "workload",
]]

cc_binary(
    name = "locks_with_runtime",
    srcs = ["programs/locks.c"],
    copts = C_COPTS + ["-fno-builtin"],
    linkopts = C_LINKOPTS + ["-Wl,--no-as-needed,-lstdc++,--as-needed"],
)

cc_binary(
    name = "under_filter",
    srcs = ["programs/under_filter.c"],
    copts = C_COPTS,
    linkopts = C_LINKOPTS + ["-lseccomp"],
)

cc_binary(
    name = "workload_with_hooks",
    srcs = [
        "programs/hooks.c",
        "programs/workload.c",
    ],
    copts = C_COPTS + ["-fno-builtin"],
    linkopts = C_LINKOPTS + ["-rdynamic"],
)

[cc_binary(
    name = "lib%s.so" % name,
    srcs = ["programs/%s.c" % name],
    copts = C_COPTS + ["-fno-builtin"],
    linkopts = C_LINKOPTS,
    linkshared = True,
) for name in [
    "hooks",
    "thread_local",
]]

cc_binary(
    name = "own_malloc",
    srcs = ["programs/own_malloc.cc"],
    copts = TEST_COPTS + ["-fsized-deallocation"],
    linkopts = ["-rdynamic"],
)

cc_binary(
    name = "libearly_new.so",
    srcs = ["programs/early_new.cc"],
    copts = TEST_COPTS + ["-fsized-deallocation"],
    linkshared = True,
)

cc_binary(
    name = "libmodule.so",
    srcs = ["programs/module.cc"],
    copts = TEST_COPTS,
    linkshared = True,
)

cc_binary(
    name = "libmodule_with_proxy.so",
    srcs = [
        "programs/module.cc",
        "//src/api:libsymalloc_proxy.so.0",
    ],
    copts = TEST_COPTS,
    linkshared = True,
)

# Bazel links with gcc, on which -static-libstdc++ has no effect.
cc_binary(
    name = "libown_runtime.so",
    srcs = ["programs/own_runtime.cc"],
    copts = TEST_COPTS,
    linkopts = [
        "-l:libstdc++.a",
        "-Wl,--as-needed",
    ],
    linkshared = True,
)
