load("//tests/support:heap_test.bzl", "heap_test")

heap_test(
    name = "user_heap_test",
    srcs = ["user_heap_test.cc"],
)
