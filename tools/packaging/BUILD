load("//tools/bazel:static_archive.bzl", "static_archive")

package(default_visibility = ["//tests:__subpackages__"])

static_archive(
    name = "libsymalloc.a",
    members = ["//:symalloc"],
)

# Holds the heap too, so that it links alone. Beside libsymalloc.a, in either order, the linker
# takes the heap from one of the two.
static_archive(
    name = "libsymalloc_proxy.a",
    members = [
        "//:symalloc",
        "//:proxy",
    ],
)
