load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")
load("//tools/bazel:copts.bzl", "C_COPTS", "TEST_COPTS")

package(default_testonly = True)

cc_library(
    name = "observe",
    srcs = ["observe.cc"],
    hdrs = [
        "blocks.h",
        "observe.h",
        "sleepers.h",
    ],
    copts = TEST_COPTS,
    linkstatic = True,
    visibility = ["//tests:__subpackages__"],
    deps = ["//src/base"],
)

cc_library(
    name = "own_process",
    srcs = [
        "cgroup.cc",
        "main.cc",
        "own_process.cc",
    ],
    hdrs = [
        "cgroup.h",
        "fails_with.h",
        "footprint.h",
        "own_process.h",
    ],
    copts = TEST_COPTS,
    data = [
        "//src/api:libsymalloc.so.0",
        "//src/api:libsymalloc_proxy.so.0",
        "//src/api:libtbbmalloc.so.2",
        "//src/api:libtbbmalloc_proxy.so.2",
    ],
    linkstatic = True,
    visibility = ["//tests:__subpackages__"],
    deps = [
        ":observe",
        "//src/base",
        "//tests/kernel:expected_failures",
        "//tools/bazel/system:gtest",
    ],
)

cc_test(
    name = "api_test",
    srcs = [
        "cxx_test.cc",
        "heaps_test.cc",
        "proxy_test.cc",
        "scalable_test.cc",
        "settings_test.cc",
        "//src/api:libsymalloc.so.0",
    ],
    copts = TEST_COPTS + [
        "-DSYMALLOC_WITHOUT_ONETBB",
        "-fsized-deallocation",
    ],
    data = [
        ":cgroup_probe",
        ":limit_probe",
        ":thread_probe",
    ],
    visibility = ["//tests/kernel:__pkg__"],
    deps = [
        ":observe",
        ":own_process",
        "//include",
    ],
)

cc_test(
    name = "linking_test",
    srcs = ["linking_test.cc"],
    copts = TEST_COPTS,
    data = [
        ":bazel_malloc",
        ":link_inputs",
        ":one_heap",
    ],
    deps = [
        ":own_process",
        "//src/base",
    ],
)

filegroup(
    name = "link_inputs",
    srcs = glob(["programs/*"]) + [
        "//include:headers",
        "//tools/packaging:libsymalloc.a",
        "//tools/packaging:libsymalloc_proxy.a",
    ],
)

cc_binary(
    name = "bazel_malloc",
    srcs = ["programs/uses_new.cc"],
    copts = TEST_COPTS,
    malloc = "//:proxy",
)

cc_binary(
    name = "cgroup_probe",
    srcs = ["programs/cgroup_probe.cc"],
    copts = TEST_COPTS,
    deps = [":observe"],
)

cc_binary(
    name = "limit_probe",
    srcs = ["programs/limit_probe.c"],
    copts = C_COPTS,
    deps = ["//:symalloc"],
)

cc_binary(
    name = "one_heap",
    srcs = ["programs/one_heap.c"],
    copts = C_COPTS,
)

cc_binary(
    name = "thread_probe",
    srcs = ["programs/thread_probe.cc"],
    copts = TEST_COPTS,
    deps = [":observe"],
)

exports_files(
    ["programs/failing_new.cc"],
    visibility = ["//tests/field:__pkg__"],
)
