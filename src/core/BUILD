load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = [
    "//src/heap:__pkg__",
    "//src/inspect:__pkg__",
    "//tests:__subpackages__",
])

filegroup(
    name = "headers",
    srcs = glob(["*.h"]),
)

cc_library(
    name = "core",
    srcs = glob(["*.cc"]),
    hdrs = [":headers"],
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        "//src/base",
        "//src/cache",
        "//src/central",
        "//src/os",
    ],
)
