load("//tests/support:heap_test.bzl", "heap_test")

heap_test(
    name = "parts_test",
    srcs = ["parts_test.cc"],
)

heap_test(
    name = "central_pool_test",
    srcs = ["central_pool_test.cc"],
    page_sizes = [
        16,
        64,
    ],
)
