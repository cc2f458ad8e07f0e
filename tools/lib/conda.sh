# shellcheck shell=bash
# Toolchains that Debian 12 lacks, from conda-forge. Sourced after common.sh.

declare -rA CONDA_PACKAGES=(
  [bazel]="bazel=7.7.1"
  [clang]="clangxx=21.1.8 libcxx-devel=21 sysroot_linux-64=2.28"
  [gcc]="gxx_impl_linux-64=15 sysroot_linux-64=2.28 openmpi=4.1"
  [zig]="zig=0.15.2"
)

# conda_environment NAME: sets CONDA to its folder, which is made once. Without micromamba, or on
# another processor, it says so and returns 1.
conda_environment() {
  local packages
  read -ra packages <<<"${CONDA_PACKAGES[$1]}"
  CONDA=$CACHE/conda/$1-$(sha256sum <<<"${packages[*]}" | cut -c 1-8)
  [[ ! -e $CONDA/.is_whole ]] || return 0
  if ! command -v micromamba >/dev/null || [[ $(uname -m) != x86_64 ]]; then
    say "it takes micromamba, on x86-64, to get conda-forge's ${packages[*]}"
    return 1
  fi
  say "installing ${packages[*]} into $CONDA"
  rm -rf "$CONDA"
  micromamba create --quiet --yes --prefix "$CONDA" --channel conda-forge "${packages[@]}" >&2 ||
    die "could not install: ${packages[*]}"
  # With this file gcc would put the environment on the run path of all that it links.
  rm -f "$CONDA"/lib/gcc/*/*/specs
  touch "$CONDA/.is_whole"
}

# For a check, which without its environment ends as one case that was skipped.
conda_environment_or_skip() {
  conda_environment "$1" && return
  print_count 0 0 1
  exit
}
