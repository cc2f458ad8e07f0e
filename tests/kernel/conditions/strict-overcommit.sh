# shellcheck shell=sh disable=SC2034 # init.sh reads the variables.
# Every writable private mapping counts against a limit, whether it is touched or not.

echo $((512 * 1024)) >/proc/sys/vm/overcommit_kbytes
echo 2 >/proc/sys/vm/overcommit_memory

PROOF=InForce.StrictOvercommit
TESTS='StrictOvercommit.*:Limits.*:Footprint.UnderAnAddressLimit*-*PartOfABlockIsLocked'
