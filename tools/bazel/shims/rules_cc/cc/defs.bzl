"""Forwards to the built-in C++ rules."""

def cc_binary(**attributes):
    native.cc_binary(**attributes)  # buildifier: disable=native-cc-binary

def cc_library(**attributes):
    native.cc_library(**attributes)  # buildifier: disable=native-cc-library

def cc_test(**attributes):
    native.cc_test(**attributes)  # buildifier: disable=native-cc-test

def cc_toolchain(**attributes):
    native.cc_toolchain(**attributes)

def cc_toolchain_suite(**attributes):
    native.cc_toolchain_suite(**attributes)
