"""Finds MPI by asking its compiler wrapper: `mpicc`, or `--repo_env=MPICC=mpicc.mpich`.

Bazel runs this only for targets that depend on MPI, so the private heap builds without one.
"""

_BUILD = """
load("@rules_cc//cc:defs.bzl", "cc_library")

cc_library(
    name = "mpi",
    hdrs = glob(["include/*.h"]),
    includes = ["include"],
    defines = ["OMPI_SKIP_MPICXX", "MPICH_SKIP_MPICXX"],
    linkopts = {linkopts},
    visibility = ["//visibility:public"],
)

filegroup(
    name = "libraries",
    srcs = glob(["lib/*.so"]),
    visibility = ["//visibility:public"],
)

exports_files(["mpicc", "mpirun"])
"""

def _local_mpi(context):
    name = context.os.environ.get("MPICC", "mpicc")
    mpicc = context.path(name) if "/" in name else context.which(name)
    if not mpicc or not mpicc.exists:
        fail("The symmetric heap needs MPI, but there is no %s. Install libopenmpi-dev." % name)
    flags = context.execute([mpicc, "-show"]).stdout.strip().split(" ")

    # Only MPI's own headers: Open MPI keeps its shmem.h in the same folder.
    for flag in flags:
        if flag.startswith("-I") and context.path(flag[2:] + "/mpi.h").exists:
            for header in context.path(flag[2:]).readdir():
                if header.basename.startswith("mpi") and header.basename.endswith(".h"):
                    context.symlink(header, "include/" + header.basename)
            break

    # Scripts rather than links, since Open MPI's programs act on the name that they are called by.
    for tool in ["mpicc", "mpirun"]:
        path = mpicc.dirname.get_child(mpicc.basename.replace("mpicc", tool))
        context.file(tool, '#!/bin/sh\nexec "%s" "$@"\n' % path, executable = True)

    # The files themselves, for the rule that links what ships.
    for library in ["lib%s.so" % flag[2:] for flag in flags if flag.startswith("-l")]:
        for folder in [flag[2:] for flag in flags if flag.startswith("-L")]:
            if context.path(folder + "/" + library).exists:
                context.symlink(folder + "/" + library, "lib/" + library)
                break

    linkopts = [flag for flag in flags if flag[:2] in ["-L", "-l"] or "-rpath," in flag]
    context.file("BUILD", _BUILD.format(linkopts = linkopts))

local_mpi = repository_rule(implementation = _local_mpi, environ = ["MPICC"], local = True)
