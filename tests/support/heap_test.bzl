"""Tests of the private heap's layers, over the fake kernel."""

load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")
load("//tools/bazel:copts.bzl", "TEST_COPTS")

def heap_test(name, srcs, deps = [], page_sizes = []):
    """A test at the machine's page size, and NAME_16k and so on at each simulated one.

    Args:
      name: the first test's.
      srcs: GoogleTest cases, which are compiled once.
      deps: beyond the heap and the test support.
      page_sizes: in KiB.
    """
    cc_library(
        name = name + "_cases",
        testonly = True,
        srcs = srcs,
        copts = TEST_COPTS,
        linkstatic = True,
        deps = deps + ["//tests/support"],
        alwayslink = True,
    )
    for size in [None] + page_sizes:
        cc_test(
            name = "%s_%dk" % (name, size) if size else name,
            args = ["--page_kib=%d" % size] if size else [],
            linkstatic = True,
            deps = [name + "_cases"],
        )
