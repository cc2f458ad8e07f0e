load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = [
    "//bench:__subpackages__",
    "//src/api:__pkg__",
    "//tests:__subpackages__",
])

# For libraries that find the heap itself in libsymalloc.
cc_library(
    name = "headers",
    hdrs = glob(["*.h"]) + [
        "//src/base:headers",
        "//src/cache:headers",
        "//src/central:headers",
        "//src/core:headers",
        "//src/os:headers",
    ],
    deps = [
        "//include",
        "//src/base:assertion_level",
    ],
)

cc_library(
    name = "heap",
    srcs = glob(["*.cc"]),
    hdrs = glob(["*.h"]),
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        "//include",
        "//src/base",
        "//src/cache",
        "//src/central",
        "//src/core",
        "//src/inspect",
        "//src/os",
    ],
    alwayslink = True,
)
