load("//tests/support:heap_test.bzl", "heap_test")

heap_test(
    name = "parts_test",
    srcs = [
        "budget_test.cc",
        "parts_test.cc",
    ],
)

heap_test(
    name = "central_pool_test",
    srcs = ["central_pool_test.cc"],
    page_sizes = [
        16,
        64,
    ],
)

heap_test(
    name = "evidence_test",
    srcs = ["evidence_test.cc"],
)

heap_test(
    name = "sparse_size_test",
    srcs = ["sparse_size_test.cc"],
    page_sizes = [64],
)
