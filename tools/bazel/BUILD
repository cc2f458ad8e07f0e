# Makes this folder a package, so that copts.bzl can be loaded.
