load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

package(
    default_testonly = True,
    default_visibility = ["//tests:__subpackages__"],
)

cc_library(
    name = "churn",
    srcs = ["churn.cc"],
    hdrs = [
        "churn.h",
        "resident.h",
    ],
    copts = TEST_COPTS,
    linkopts = ["-pthread"],
    linkstatic = True,
    deps = ["//src/private/entry"],
)

cc_library(
    name = "levels",
    hdrs = ["levels.h"],
    deps = [
        "//src/base",
        "//tools/bazel/system:gtest",
    ],
)

cc_library(
    name = "support",
    srcs = [
        "fake_kernel.cc",
        "main.cc",
        "validator.cc",
    ],
    hdrs = [
        "fake_kernel.h",
        "free_runs.h",
        "fresh_process.h",
        "supplier.h",
        "validator.h",
    ],
    copts = TEST_COPTS,
    linkopts = ["-Wl,--wrap=" + call for call in [
        "__getpagesize",
        "madvise",
        "mmap",
        "mremap",
        "munmap",
        "pthread_create",
        "pthread_key_create",
        "pthread_setspecific",
        "symalloc_now_ms",
        "symalloc_system_call",
    ]],
    linkstatic = True,
    deps = [
        ":churn",
        "//src/private/entry",
        "//src/private/user_heaps",
        "//tools/bazel/system:gtest",
    ],
    alwayslink = True,
)
