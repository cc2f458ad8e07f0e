# The system's memory as runs of pages.

load("//src/private:layer.bzl", "layer")

package(default_visibility = [
    "//src/inspect:__pkg__",
    "//src/private/api:__pkg__",
    "//src/private/blocks:__pkg__",
    "//src/private/entry:__pkg__",
    "//src/private/process:__pkg__",
    "//src/private/thread:__pkg__",
    "//src/private/user_heaps:__pkg__",
    "//tests:__subpackages__",
])

layer(
    name = "pages",
    deps = [
        "//src/base",
        "//src/os",
        "//src/policy",
        "//src/private:tuning",
    ],
)
