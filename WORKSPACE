workspace(name = "symalloc")

# Debian's Bazel would download these three. The shims forward to its built-in rules, so the build
# needs no network. Other workspaces never see them.
local_repository(
    name = "rules_cc",
    path = "tools/bazel/shims/rules_cc",
)

local_repository(
    name = "rules_java",
    path = "tools/bazel/shims/rules_java",
)

local_repository(
    name = "remote_coverage_tools",
    path = "tools/bazel/shims/remote_coverage_tools",
)

load("//tools/bazel/mpi:local_mpi.bzl", "local_mpi")

local_mpi(name = "mpi")
