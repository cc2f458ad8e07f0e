# shellcheck shell=bash
# What every script in tools/ and .ci/ starts with. Sourced, not run.

set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

# What is slow to fetch or build, and outlives a run. Deleting it is safe.
# shellcheck disable=SC2034 # The scripts use it.
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/symalloc

# shellcheck source=tools/lib/packages.sh
source "$ROOT/tools/lib/packages.sh"

say() { printf '%s: %s\n' "${0##*/}" "$*" >&2; }

die() {
  say "$@"
  exit 1
}

# The comment at the top of the calling script is its help text.
usage() { sed -n '2,/^[^#]\|^$/s/^# \?//p' "$0"; }

bad_usage() {
  say "$@"
  usage >&2
  exit 2
}

# Sets SCRATCH to a new folder that goes away when the script ends.
make_scratch() {
  SCRATCH=$(mktemp -d -t symalloc.XXXXXX)
  trap 'rm -rf "$SCRATCH"' EXIT
}

# Runs Bazel in the checkout, from any folder. $BAZEL names another Bazel than the one on PATH.
run_bazel() { (cd "$ROOT" && "${BAZEL:-bazel}" "$@"); }

# The folder of build outputs. The bazel-bin link can be renamed or turned off, so ask.
bazel_bin() { run_bazel info bazel-bin; }

# commit_of REV: its full hash.
commit_of() {
  git -C "$ROOT" rev-parse --verify --quiet --end-of-options "$1^{commit}" ||
    die "git knows no commit '$1' here; a shallow clone needs: git fetch --unshallow"
}

# export_commit COMMIT FOLDER: its files, which leaves the checkout and its index alone.
export_commit() {
  mkdir -p "$2"
  git -C "$ROOT" archive "$1" | tar --extract --touch --directory "$2"
}

# Open MPI refuses root, and more processes than cores, unless it is told that both are meant.
allow_local_mpi_jobs() {
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
  export OMPI_MCA_rmaps_base_oversubscribe=1
  export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo
}

project_version() {
  sed -n 's/^#define SYMALLOC_VERSION "\(.*\)"$/\1/p' "$ROOT/include/symalloc/symalloc.h" | grep . ||
    die "include/symalloc/symalloc.h does not define SYMALLOC_VERSION"
}

# print_count PASSED FAILED [SKIPPED]: the closing line of a run. Fails if a case did.
print_count() {
  local skipped=''
  ((${3:-0} == 0)) || skipped=", $3 skipped"
  echo "$1 passed, $2 failed$skipped"
  (($2 == 0))
}
