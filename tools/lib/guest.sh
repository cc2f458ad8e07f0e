# shellcheck shell=bash
# A small QEMU guest on Debian's kernel. Sourced after common.sh, and needs SCRATCH.

readonly KERNEL_PACKAGE=linux-image-cloud-amd64
readonly KERNEL=$CACHE/$KERNEL_PACKAGE/vmlinuz

# Unpacks the image and installs nothing. With lists of its own, apt needs no root, and does not
# care how old the system's are.
fetch_kernel() {
  [[ ! -s $KERNEL ]] || return 0
  local folder=$SCRATCH/apt package
  local options=(--quiet -o "Dir::State::Lists=$folder/lists" -o "Dir::Cache=$folder/cache"
    -o "APT::Sandbox::User=$(id -un)" -o Acquire::Retries=3 -o Acquire::Languages=none)
  say "downloading $KERNEL_PACKAGE into ${KERNEL%/*}"
  mkdir -p "$folder"/{lists/partial,cache/archives/partial} "${KERNEL%/*}"
  apt-get "${options[@]}" update >&2 || say "apt-get update failed; trying with the lists that came"
  package=$(LC_ALL=C apt-cache "${options[@]}" depends $KERNEL_PACKAGE |
    sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p') || true
  [[ -n $package ]] || die "apt knows no $KERNEL_PACKAGE; put a kernel image at $KERNEL"
  (cd "$folder" && apt-get "${options[@]}" download "$package" >&2) ||
    die "could not download $package"
  # Renamed once it is whole, so that an interrupted run leaves no broken image.
  dpkg-deb --fsys-tarfile "$folder"/*.deb |
    tar --extract --to-stdout --wildcards './boot/vmlinuz-*' >"$KERNEL.$$"
  mv "$KERNEL.$$" "$KERNEL"
}

# pack_guest FOLDER INIT [COMMAND...]: makes the guest's files from FOLDER, which becomes /work, the
# script INIT, busybox, these commands of the host's, and the system's libraries that they all need.
pack_guest() {
  local folder=$1 init=$2 root=$SCRATCH/root command
  mkdir -p "$root"/{bin,dev,proc,sys,tmp}
  cp --recursive --dereference "$folder" "$root/work"
  chmod -R u+w "$root"
  install "$init" "$root/init"
  for command in busybox "${@:3}"; do cp "$(command -v "$command")" "$root/bin"; done
  ln -s busybox "$root/bin/sh"
  # ldd fails on scripts and static programs, which need nothing.
  { find "$root" -type f -executable -exec ldd {} + 2>/dev/null || true; } |
    sed -n 's|^\t\(.* => \)\?\(/.*\) (0x.*|\2|p' | grep -vF "$root/" | sort -u |
    xargs cp --parents --dereference --target-directory="$root"
  (cd "$root" && find . | cpio --create --quiet --format=newc --owner=0:0) >"$SCRATCH/initramfs"
}

# boot_guest SECONDS CONSOLE [VARIABLE=VALUE...]: returns when the guest powers off or panics, or
# with status 124 when the time is up. INIT gets the variables.
#
# The processor is always emulated, and its clock counts instructions, 1 ns each, and jumps over
# sleep. So a test sees the same times on any host under any load, and waiting costs nothing.
boot_guest() {
  local saves_time='cryptomgr.notests init_on_alloc=0 mitigations=off'
  timeout --foreground --kill-after=10 "$1" qemu-system-x86_64 \
    -accel tcg -icount shift=0,sleep=off -m 2G \
    -nodefaults -no-user-config -nic none -display none -no-reboot -serial "file:$2" \
    -kernel "$KERNEL" -initrd "$SCRATCH/initramfs" \
    -append "console=ttyS0 quiet panic=-1 oops=panic $saves_time ${*:3}" \
    </dev/null
}
