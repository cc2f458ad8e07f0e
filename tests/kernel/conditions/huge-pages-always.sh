# shellcheck shell=sh disable=SC2034 # init.sh reads the variables.
# Every mapping gets transparent huge pages, unless it declines them.

echo always >/sys/kernel/mm/transparent_hugepage/enabled

PROOF=InForce.HugePagesAlways
TESTS='Idle.*:Trim.*:Peak.*:Footprint.*:LostBets.*:Layouts.*:HeapObject.*:Settings.*'
# The controls decline huge pages, and address space does not depend on them.
TESTS=$TESTS'-*SetUid*:*OnGlibc:*InAddressSpace*'
