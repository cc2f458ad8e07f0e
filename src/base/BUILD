load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
    visibility = ["//src/private/api:__pkg__"],
)

config_setting(
    name = "asserting",
    define_values = {"symalloc_assertion_level": "1"},
)

config_setting(
    name = "validating",
    define_values = {"symalloc_assertion_level": "2"},
)

# Reaches all that includes our headers, so that every copy of an inline function agrees.
cc_library(
    name = "assertion_level",
    defines = select({
        ":asserting": ["SYMALLOC_ASSERTION_LEVEL=1"],
        ":validating": ["SYMALLOC_ASSERTION_LEVEL=2"],
        "//conditions:default": [],
    }),
    visibility = ["//src/private/api:__pkg__"],
)

cc_library(
    name = "base",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    visibility = [
        "//bench:__subpackages__",
        "//src:__subpackages__",
        "//tests:__subpackages__",
    ],
    deps = [":assertion_level"],
)
