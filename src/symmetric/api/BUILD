load("//tools/bazel/mpi:copts.bzl", "SHMEM_COPTS")

cc_library(
    name = "api",
    srcs = glob([
        "*.cc",
        "*.h",
    ]),
    copts = SHMEM_COPTS,
    linkstatic = True,
    tags = ["mpi"],
    visibility = ["//src/shmem:__pkg__"],
    deps = [
        "//include",
        "//src/base",
        "//src/os",
        "//src/symmetric/heap",
        "//src/symmetric/transport",
    ],
)
