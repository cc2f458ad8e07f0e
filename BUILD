package(default_visibility = ["//visibility:public"])

exports_files(["LICENSE"])

# scalable_* and symalloc_*, for `deps`. Leaves malloc alone.
alias(
    name = "symalloc",
    actual = "//src/api:symalloc",
)

# The same, and the malloc family with new and delete, for `malloc =`.
alias(
    name = "proxy",
    actual = "//src/api:proxy",
)

exports_files(
    ["docs/process.md"],
    visibility = ["//tests/drop_in:__pkg__"],
)

exports_files(
    ["docs/symmetric-heap.md"],
    visibility = ["//tests/shmem:__pkg__"],
)
