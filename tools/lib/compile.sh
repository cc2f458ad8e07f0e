# shellcheck shell=bash
# For the checks that build with a compiler or with sources that Bazel does not know. Sourced.

# in_parallel COMMAND...: starts it in the background once a core is free. Its status is lost.
in_parallel() {
  while (($(jobs -pr | wc -l) >= $(nproc))); do wait -n || true; done
  "$@" &
}

# compile_into FOLDER SOURCE... -- COMPILER FLAG...: a/b.cc becomes FOLDER/a_b.o.
compile_into() {
  local folder=$1 source arguments=()
  shift
  while source=$1 && shift && [[ $source != -- ]]; do
    arguments+=("$source" -o "$folder/$(tr / _ <<<"${source%.cc}").o")
  done
  printf '%s\0' "${arguments[@]}" | xargs -0 -n 3 -P "$(nproc)" "$@" -std=c++20 -I. -Iinclude -c
}
