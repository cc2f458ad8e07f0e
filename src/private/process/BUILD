# The one private heap of the process.

load("//src/private:layer.bzl", "layer")

package(default_visibility = [
    "//src/inspect:__pkg__",
    "//src/private/api:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

layer(
    name = "process",
    deps = [
        "//src/base",
        "//src/os",
        "//src/private/blocks",
        "//src/private/pages",
        "//src/private/thread",
    ],
)
