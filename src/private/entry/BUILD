# The ways into the private heap: the inline fast paths, and the controls.

load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = [
    "//bench:__subpackages__",
    "//src/api:__pkg__",
    "//src/private/api:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
)

cc_library(
    name = "entry",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        "//include",
        "//src/base",
        "//src/inspect",
        "//src/os",
        "//src/private/blocks",
        "//src/private/pages",
        "//src/private/process",
        "//src/private/thread",
    ],
    alwayslink = True,
)
