# Heaps of the program's own, and TBB's pools.

load("//src/private:layer.bzl", "layer")

package(default_visibility = [
    "//src/api:__pkg__",
    "//src/private/api:__pkg__",
    "//tests:__subpackages__",
])

layer(
    name = "user_heaps",
    deps = [
        "//include",
        "//src/base",
        "//src/inspect",
        "//src/os",
        "//src/policy",
        "//src/private:tuning",
        "//src/private/blocks",
        "//src/private/entry",
        "//src/private/pages",
        "//src/private/process",
        "//src/private/thread",
    ],
    alwayslink = True,
)
