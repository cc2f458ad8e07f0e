# The ways into the private heap: the inline fast paths, and the controls.

load("//src/private:layer.bzl", "layer")

package(default_visibility = [
    "//bench:__subpackages__",
    "//src/api:__pkg__",
    "//src/private/api:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

layer(
    name = "entry",
    deps = [
        "//include",
        "//src/base",
        "//src/inspect",
        "//src/os",
        "//src/policy",
        "//src/private/blocks",
        "//src/private/pages",
        "//src/private/process",
        "//src/private/thread",
    ],
    alwayslink = True,
)
