load("//src/api:shared_library.bzl", "shared_library")
load("//tools/bazel/mpi:copts.bzl", "SHMEM_COPTS")

cc_library(
    name = "front_ends",
    srcs = glob([
        "*.cc",
        "*.h",
    ]),
    copts = SHMEM_COPTS,
    linkstatic = True,
    tags = ["mpi"],
    deps = [
        "//include",
        "//src/base",
        "//src/symmetric",
        "//src/transport",
    ],
)

shared_library(
    name = "libsymalloc_shmem.so.0",
    linkopts = [
        "-Wl,--enable-new-dtags",
        "-Wl,-rpath,$ORIGIN",
        "-Wl,--gc-sections",
        "-Wl,--no-as-needed",
        "-lstdc++",
    ],
    # libsymalloc warns about bad settings, and prints the statistics of both heaps.
    needs = [
        "//src/api:libsymalloc.so.0",
        "@mpi//:libraries",
    ],
    tags = ["mpi"],
    version_script = "libsymalloc_shmem.map",
    visibility = ["//visibility:public"],
    deps = [":front_ends"],
)

# For Bazel targets to depend on.
cc_library(
    name = "shmem",
    srcs = [
        ":libsymalloc_shmem.so.0",
        "//src/api:libsymalloc.so.0",
    ],
    tags = ["mpi"],
    visibility = ["//visibility:public"],
    deps = ["//include"],
)

WRAPPERS = [
    "symalloc-oshc++",
    "symalloc-oshcc",
    "symalloc-oshfort",
]

genrule(
    name = "wrappers",
    srcs = ["wrappers/" + name for name in WRAPPERS],
    outs = WRAPPERS,
    cmd = "cp $(SRCS) $(RULEDIR)",
    visibility = ["//visibility:public"],
)
