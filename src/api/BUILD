# Links the private heap's libraries. Users name these labels, so they stay where they are.

load("@rules_cc//cc:defs.bzl", "cc_library")
load(
    "//tools/bazel:libraries.bzl",
    "BESIDE_RUN_PATH",
    "HEAP_LINKOPTS",
    "JEMALLOC_TWIN_RUN_PATH",
    "KEEP_BAD_ALLOC_LINKOPTS",
    "PROXY_LINKOPTS",
    "STAND_IN_RUN_PATH",
    "TBBMALLOC_LINKOPTS",
    "TWIN_RUN_PATH",
)
load(":shared_library.bzl", "shared_library")

# For Bazel targets, linked statically.

cc_library(
    name = "symalloc",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:symalloc"],
)

# Use as a dependency or as `malloc =`.
cc_library(
    name = "proxy",
    linkopts = KEEP_BAD_ALLOC_LINKOPTS,
    visibility = ["//visibility:public"],
    deps = [
        ":symalloc",
        "//src/private/api:replacements",
    ],
)

# What ships. Only libsymalloc holds a heap, so a process has one whichever of these it loads.

shared_library(
    name = "libsymalloc.so.0",
    linkopts = HEAP_LINKOPTS,
    version_script = "libsymalloc.map",
    visibility = ["//visibility:public"],
    deps = [
        ":symalloc",
        "//src/private/api:libtbb_on_load",
    ],
)

shared_library(
    name = "libsymalloc_proxy.so.0",
    linkopts = PROXY_LINKOPTS,
    needs = [":libsymalloc.so.0"],
    run_path = BESIDE_RUN_PATH,
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:replacements"],
)

# The proxy's twin, which the proxy's flags put on the run path. By its soname it is the libtbbmalloc
# of every libtbb, however late that comes, and of a program that links one. dlsym and the loader
# then find those names in libsymalloc.
shared_library(
    name = "symalloc/libsymalloc_proxy.so.0",
    linkopts = PROXY_LINKOPTS,
    needs = [":libsymalloc.so.0"],
    run_path = TWIN_RUN_PATH,
    soname = "libtbbmalloc.so.2",
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:replacements"],
)

# What `symalloc run` preloads: the twin with jemalloc's own calls. The others lack those, because
# libraries take them for a sign of jemalloc.
shared_library(
    name = "symalloc/jemalloc/libsymalloc_proxy.so.0",
    linkopts = PROXY_LINKOPTS,
    needs = [":libsymalloc.so.0"],
    run_path = JEMALLOC_TWIN_RUN_PATH,
    soname = "libtbbmalloc.so.2",
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:jemalloc"],
)

shared_library(
    name = "libtbbmalloc.so.2",
    installed_run_path = ["lib"],
    linkopts = TBBMALLOC_LINKOPTS,
    needs = [":libsymalloc.so.0"],
    run_path = STAND_IN_RUN_PATH,
    version_script = "libtbbmalloc.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:tbbmalloc"],
)

shared_library(
    name = "libtbbmalloc_proxy.so.2",
    installed_run_path = [
        "lib/symalloc/tbb",
        "lib",
    ],
    linkopts = PROXY_LINKOPTS,
    # libtbb takes the first as its allocator if it is already loaded.
    needs = [
        ":libtbbmalloc.so.2",
        ":libsymalloc.so.0",
    ],
    run_path = STAND_IN_RUN_PATH,
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:tbbmalloc_proxy"],
)

shared_library(
    name = "symalloc/compare/libtbbmalloc.so.2",
    linkopts = TBBMALLOC_LINKOPTS,
    soname = "libtbbmalloc.so.2",
    version_script = "libtbbmalloc.map",
    visibility = ["//src/cli:__pkg__"],
    deps = ["//src/private/api:tbb_adapter"],
)
