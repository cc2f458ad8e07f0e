load("@rules_cc//cc:defs.bzl", "cc_binary")

cc_binary(
    name = "which_malloc",
    srcs = ["which_malloc.c"],
    malloc = "@symalloc//:proxy",  # Replaces malloc, new and delete.
    deps = ["@symalloc"],  # Gives scalable_* and symalloc_*.
)
