"""The targets that each layer of the private heap has."""

load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tools/bazel:copts.bzl", "LIBC_ONLY_COPTS")

def layer(name, deps, alwayslink = False):
    """A library of the package's sources, and `headers` for the front ends.

    Args:
      name: the library's.
      deps: the layers below it.
      alwayslink: as for cc_library.
    """
    native.filegroup(
        name = "headers",
        srcs = native.glob(["*.h"]),
    )
    cc_library(
        name = name,
        srcs = native.glob(["*.cc"]),
        hdrs = [":headers"],
        copts = LIBC_ONLY_COPTS,
        linkstatic = True,
        deps = deps,
        alwayslink = alwayslink,
    )
