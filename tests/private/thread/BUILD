load("//tests/support:heap_test.bzl", "heap_test")

heap_test(
    name = "thread_test",
    srcs = ["thread_test.cc"],
)
