load("@rules_cc//cc:defs.bzl", "cc_library")

package(default_visibility = ["//visibility:public"])

filegroup(
    name = "headers",
    srcs = glob([
        "**/*.fh",
        "**/*.h",
        "**/*.hpp",
    ]),
)

cc_library(
    name = "include",
    hdrs = [":headers"],
    includes = [
        ".",
        "symalloc/compat",
    ],
)
