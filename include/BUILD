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
