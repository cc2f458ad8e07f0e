#!/usr/bin/env bash
# Usage: same_output.sh PROXY SCRIPT PROCESS...
#
# Runs SCRIPT in an empty folder on glibc's malloc and on the proxy, and compares what it prints.
# The dynamic loader's own log says whose malloc each PROCESS got.
set -euo pipefail

proxy=$PWD/$1 script=$PWD/$2 processes=("${@:3}")

# Not TEST_TMPDIR, whose name is too long for the path of a socket.
scratch=$(mktemp -d /tmp/symalloc.XXXXXX)
trap 'rm -rf "$scratch"' EXIT

fail() {
  echo "$*" >&2
  exit 1
}

# run_on NAME LIBRARY
run_on() {
  local folder=$scratch/$1 library=${2##*/} process bound
  mkdir -p "$folder/work"
  (cd "$folder/work" && HOME=$PWD LC_ALL=C LD_PRELOAD=$2 LD_DEBUG=bindings \
    LD_DEBUG_OUTPUT=$folder/loader bash -euo pipefail "$script") >"$folder/output" 2>&1 ||
    fail "failed on $1 with status $?: $(tail -n 30 "$folder/output")"

  # One line for each file that calls malloc: its name, and the name of the file that provides it.
  bound=$(grep -h "normal symbol \`malloc'" "$folder"/loader.* |
    sed -E 's/.*binding file (\S*\/)?(\S+) \S+ to (\S*\/)?(\S+) .*/\2 \4/' | sort -u)
  for process in "${processes[@]}"; do
    grep -qxF "$process $library" <<<"$bound" || fail "$process did not run on $1: $bound"
  done
}

# glibc is preloaded too, because Debian links redis to jemalloc.
run_on glibc libc.so.6
run_on symalloc "$proxy"

[[ -s $scratch/glibc/output ]] || fail "the script printed nothing"
diff -u "$scratch/glibc/output" "$scratch/symalloc/output"
cat "$scratch/symalloc/output"
