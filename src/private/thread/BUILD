# What one thread keeps to itself.

load("//src/private:layer.bzl", "layer")

package(default_visibility = [
    "//src/inspect:__pkg__",
    "//src/private/api:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/process:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

layer(
    name = "thread",
    deps = [
        "//src/base",
        "//src/private/blocks",
        "//src/private/pages",
    ],
)
