load("//tests/support:heap_test.bzl", "heap_test")

heap_test(
    name = "process_test",
    srcs = ["process_test.cc"],
    page_sizes = [
        16,
        64,
    ],
)

heap_test(
    name = "fault_test",
    srcs = ["fault_test.cc"],
)

heap_test(
    name = "damage_test",
    srcs = ["damage_test.cc"],
    deps = ["//tests/support:levels"],
)
