# shellcheck shell=bash
# Builds tests/platforms with the compilers that CC and CXX name, and runs it. Sourced after
# common.sh, and needs SCRATCH.

# shellcheck source=tools/lib/compile.sh
source "$ROOT/tools/lib/compile.sh"

# Only a libc that says when there is one thread lets the heap begin with small tables.
# shellcheck disable=SC2034 # The scripts use it.
readonly NEED_A_NEWER_LIBC='FirstWindow.*'

# build_tests CMAKE_OPTION...
build_tests() {
  say "compiling"
  {
    cmake -S "$ROOT/tests/platforms" -B "$SCRATCH/build" -G Ninja "$@" &&
      cmake --build "$SCRATCH/build" --parallel "$(nproc)" -- --quiet
  } >"$SCRATCH/build.txt" 2>&1 || die "the build failed: $(tail -n 50 "$SCRATCH/build.txt")"
  cd "$SCRATCH/build" || return
  say "running"
}

run_tests() {
  timeout --kill-after=10 600 "${@:2}" >"$SCRATCH/$1.log" 2>&1 || {
    touch "$SCRATCH/$1.failed"
    grep -vE '^(\[ +OK \]|\[-+\]|$)' "$SCRATCH/$1.log" | head -n 200
  }
}

# start_tests NAME COMMAND...: starts a GoogleTest program once a core is free.
start_tests() { in_parallel run_tests "$@"; }

count_tests() {
  wait
  print_count "$(cat "$SCRATCH"/*.log | grep -c '^\[ *OK \]')" \
    "$(find "$SCRATCH" -maxdepth 1 -name '*.failed' | wc -l)"
}
