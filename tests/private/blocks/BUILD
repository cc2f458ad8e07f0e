load("//tests/support:heap_test.bzl", "heap_test")

heap_test(
    name = "cache_test",
    srcs = glob(["*_test.cc"]),
)
