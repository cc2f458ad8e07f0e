package(default_visibility = ["//visibility:public"])

filegroup(
    name = "headers",
    srcs = glob([
        "**/*.fh",
        "**/*.h",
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
