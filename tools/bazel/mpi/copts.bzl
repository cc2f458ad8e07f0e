"""Compiler flags for the code that ships in libsymalloc_shmem."""

load("//tools/bazel:copts.bzl", "CXX_COPTS")

SHMEM_COPTS = CXX_COPTS + [
    "-Wconversion",
    "-fvisibility=hidden",
    "-fno-plt",
    "-fomit-frame-pointer",
    "-fno-stack-protector",
]
