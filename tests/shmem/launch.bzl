"""Tests that are MPI jobs."""

def job_test(name, program, layout, args = [], env = {}, tags = [], size = "medium"):
    """Runs `program` in a layout that launch.sh knows, and passes if every PE exits with 0."""
    native.sh_test(
        name = name,
        size = size,
        srcs = ["//tests/shmem:launch.sh"],
        args = ["$(rootpath @mpi//:mpirun)", layout, "$(rootpath %s)" % program] + args,
        data = [program, "//tests/shmem:two_hosts.sh", "@mpi//:mpirun"],
        env = env,
        tags = ["mpi"] + tags,
    )
