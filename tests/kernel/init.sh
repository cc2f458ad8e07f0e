#!/bin/sh
# The first process of the guest. Puts conditions/$GUEST_CONDITION.sh in force, runs its share of
# the tests that it names, or of the filter $GUEST_TESTS, and powers off. An error panics the kernel.
#
# A condition sets PROOF, to a test that passes only if it is in force, and TESTS, to a filter.
set -eu

if [ $$ != 1 ]; then
  echo "This changes the kernel's settings, and is for the guest of tools/check-kernel alone." >&2
  exit 1
fi

/bin/busybox --install -s /bin
export PATH=/bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t cgroup2 cgroup /sys/fs/cgroup
cd /work

# Each test that has a process of its own gets a cgroup too, which says what it really holds.
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
# Debian's default is "always", which is a condition of its own.
echo madvise >/sys/kernel/mm/transparent_hugepage/enabled

# So that a verdict can be repeated. Repetitions are for trying other layouts.
[ "$GTEST_REPEAT" != 1 ] || echo 0 >/proc/sys/kernel/randomize_va_space

# shellcheck source=/dev/null
. "tests/kernel/conditions/$GUEST_CONDITION.sh"
echo "guest: Linux $(uname -r) under $GUEST_CONDITION"

run_tests() { "$1" --gtest_color=no --gtest_filter="$2" || echo "guest: $1 ended with status $?"; }

echo "guest: the proof is $PROOF"
run_tests tests/kernel/kernel_test "$PROOF"
export GTEST_TOTAL_SHARDS="$GUEST_COUNT" GTEST_SHARD_INDEX="$GUEST_INDEX"
for program in tests/*/*_test; do run_tests "$program" "${GUEST_TESTS:-$TESTS}"; done

echo "guest: done"
poweroff -f
