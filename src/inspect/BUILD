load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

package(default_visibility = [
    "//src/private/api:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

# AddressSanitizer follows frame pointers from its malloc, through this, to the program.
cc_library(
    name = "tool_heap",
    srcs = ["tool_heap.cc"],
    hdrs = [
        "layer.h",
        "tool_heap.h",
    ],
    copts = LIBC_ONLY_COPTS + ["-fno-omit-frame-pointer"],
    linkstatic = True,
    visibility = ["//visibility:private"],
    deps = [
        "//src/os",
        "//src/private/pages",
        "//src/private/process",
    ],
)

cc_library(
    name = "inspect",
    srcs = glob(
        ["*.cc"],
        exclude = ["tool_heap.cc"],
    ),
    hdrs = glob(["*.h"]),
    copts = LIBC_ONLY_COPTS,
    linkstatic = True,
    deps = [
        ":tool_heap",
        "//include",
        "//src/base",
        "//src/os",
        "//src/private/blocks",
        "//src/private/pages",
        "//src/private/process",
    ],
)
