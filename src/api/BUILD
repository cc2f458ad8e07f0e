# Links the private heap's libraries. Users name these labels, so they stay where they are.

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
    # A static link would leave out bad_alloc if the program never names it.
    linkopts = ["-Wl,-u,_ZSt17__throw_bad_allocv"],
    visibility = ["//visibility:public"],
    deps = [
        ":symalloc",
        "//src/private/api:replacements",
    ],
)

# What ships. Only libsymalloc holds a heap, so a process has one whichever of these it loads.

shared_library(
    name = "libsymalloc.so.0",
    linkopts = ["-Wl,-Bsymbolic"],
    version_script = "libsymalloc.map",
    visibility = ["//visibility:public"],
    deps = [
        ":symalloc",
        "//src/private/api:libtbb_on_load",
    ],
)

# The others have nothing to destroy, and look for libsymalloc beside themselves.
# They do without -Bsymbolic because operator new must see a program's replacements.
FRONT_END_LINKOPTS = [
    "-nostartfiles",
    "-Wl,--enable-new-dtags",
    "-Wl,-rpath,$ORIGIN",
]

# The stand-ins are installed two folders further down.
STAND_IN_LINKOPTS = FRONT_END_LINKOPTS + ["-Wl,-rpath,$ORIGIN/../.."]

shared_library(
    name = "libsymalloc_proxy.so.0",
    linkopts = FRONT_END_LINKOPTS,
    needs = [":libsymalloc.so.0"],
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:replacements"],
)

# The proxy's twin, which `symalloc run` preloads and the proxy's flags put on the run path. By its
# soname it is the libtbbmalloc of every libtbb, however late that comes, and of a program that links
# one. dlsym and the loader then find those names in libsymalloc.
shared_library(
    name = "symalloc/libsymalloc_proxy.so.0",
    linkopts = FRONT_END_LINKOPTS + ["-Wl,-rpath,$ORIGIN/.."],
    needs = [":libsymalloc.so.0"],
    soname = "libtbbmalloc.so.2",
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:replacements"],
)

shared_library(
    name = "libtbbmalloc.so.2",
    installed_run_path = ["lib"],
    linkopts = STAND_IN_LINKOPTS + ["-Wl,-Bsymbolic"],
    needs = [":libsymalloc.so.0"],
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
    linkopts = STAND_IN_LINKOPTS,
    # libtbb takes the first as its allocator if it is already loaded.
    needs = [
        ":libtbbmalloc.so.2",
        ":libsymalloc.so.0",
    ],
    version_script = "proxy.map",
    visibility = ["//visibility:public"],
    deps = ["//src/private/api:tbbmalloc_proxy"],
)
