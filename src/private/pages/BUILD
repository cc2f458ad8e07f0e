# The system's memory as runs of pages.

load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = [
    "//src/inspect:__pkg__",
    "//src/private/api:__pkg__",
    "//src/private/blocks:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/process:__pkg__",
    "//src/private/thread:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
)

cc_library(
    name = "pages",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        "//src/base",
        "//src/os",
        "//src/private:tuning",
    ],
)
