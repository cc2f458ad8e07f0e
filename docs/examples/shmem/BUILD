# //tests/shmem:toolchain_test builds these with the wrappers, as a user would, and runs them.
filegroup(
    name = "sources",
    srcs = glob([
        "*.c",
        "*.f90",
    ]),
    visibility = ["//tests/shmem:__pkg__"],
)
