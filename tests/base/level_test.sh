#!/usr/bin/env bash
# Usage: level_test.sh FILE:LEVEL...
#
# Requires that the build is at $EXPECTED_ASSERTION_LEVEL, or else at that of a plain `bazel test`.
# Each file must hold the checks up to that level or its own LEVEL, and none beyond.
set -euo pipefail

status=0
for argument; do
  file=${argument%:*} most=${argument##*:} expected=${EXPECTED_ASSERTION_LEVEL:-1} found=0
  [[ -s $file ]]
  if ((expected > most)); then expected=$most; fi
  if grep -qa ': assertion failed: ' "$file"; then found=1; fi
  if grep -qa ': validation failed: ' "$file"; then found=2; fi
  if ((found != expected)); then
    echo "$file is at level $found, not $expected"
    status=1
  fi
done
exit $status
