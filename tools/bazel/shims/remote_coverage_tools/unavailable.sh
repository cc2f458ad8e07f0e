#!/bin/sh
echo "bazel coverage needs tools that Debian's Bazel does not ship" >&2
exit 1
