# What one thread keeps to itself.

load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = [
    "//src/inspect:__pkg__",
    "//src/private/api:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/process:__pkg__",
    "//tests:__subpackages__",
])

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
)

cc_library(
    name = "thread",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        "//src/base",
        "//src/private/blocks",
        "//src/private/pages",
    ],
)
