# Heaps of the program's own, and TBB's pools.

load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = [
    "//src/api:__pkg__",
    "//src/private/api:__pkg__",
    "//tests:__subpackages__",
])

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
)

cc_library(
    name = "user_heaps",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        "//src/base",
        "//src/os",
        "//src/private/blocks",
        "//src/private/entry",
        "//src/private/pages",
    ],
    alwayslink = True,
)
