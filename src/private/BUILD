# The private heap. Each folder is a layer, and sees only those after it:
# api, user_heaps, entry, (//src/inspect,) process, thread, blocks, pages.

load("@rules_cc//cc:defs.bzl", "cc_library")

package(default_visibility = ["//src/private:__subpackages__"])

filegroup(
    name = "headers",
    srcs = ["tuning.h"],
)

cc_library(
    name = "tuning",
    hdrs = [":headers"],
    deps = [
        "//src/base",
        "//src/policy",
    ],
)
