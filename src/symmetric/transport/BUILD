load("//tools/bazel/mpi:copts.bzl", "SHMEM_COPTS")

cc_library(
    name = "transport",
    srcs = glob(["*.cc"]),
    hdrs = glob(["*.h"]),
    copts = SHMEM_COPTS,
    linkopts = ["-pthread"],
    linkstatic = True,
    tags = ["mpi"],
    visibility = [
        "//src/symmetric/api:__pkg__",
        "//src/symmetric/heap:__pkg__",
        "//tests/transport:__pkg__",
    ],
    deps = [
        "//src/base",
        "//src/os",
        "@mpi",
    ],
)
