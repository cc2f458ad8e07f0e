load("//tests/support:heap_test.bzl", "heap_test")

heap_test(
    name = "blocks_test",
    srcs = glob([
        "*.h",
        "*_test.cc",
    ]),
)
