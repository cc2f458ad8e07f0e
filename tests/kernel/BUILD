load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

package(default_testonly = True)

# The files of tools/check-kernel's guest, which runs every program here that is named *_test.
sh_binary(
    name = "guest",
    srcs = ["init.sh"],
    data = [":guest_files"],
)

filegroup(
    name = "guest_files",
    srcs = glob(["conditions/*.sh"]),
    data = [
        ":kernel_test",
        "//tests/api:api_test",
        "//tests/field:field_test",
    ],
)

# The tests that mean something only in the guest.
cc_binary(
    name = "kernel_test",
    srcs = [
        "cgroup_limit_test.cc",
        "huge_pages_test.cc",
        "only_in_guest.cc",
        "outside_heap.h",
        "strict_overcommit_test.cc",
    ],
    copts = TEST_COPTS,
    deps = [
        ":expected_failures",
        "//tests/api:observe",
        "//tests/api:own_process",
    ],
)

cc_library(
    name = "expected_failures",
    srcs = ["expected_failures.cc"],
    hdrs = [
        "expected_failures.h",
        "guest.h",
    ],
    copts = TEST_COPTS,
    data = ["expected_failures.txt"],
    linkstatic = True,
    visibility = ["//tests:__subpackages__"],
    deps = ["//tools/bazel/system:gtest"],
)

cc_test(
    name = "expected_failures_test",
    size = "small",
    srcs = ["expected_failures_test.cc"],
    copts = TEST_COPTS,
    data = [
        ":guest_files",
        ":judged_program",
    ],
    deps = [
        ":expected_failures",
        "//tests/api:own_process",
    ],
)

cc_binary(
    name = "judged_program",
    srcs = ["judged_program.cc"],
    copts = TEST_COPTS,
    deps = ["//tests/api:own_process"],
)
