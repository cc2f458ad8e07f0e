# shellcheck shell=sh disable=SC2034 # init.sh reads the variables.
# Each test runs under a memory.max, with no swap, as in a container.

export GUEST_MEMORY_LIMIT=560M

PROOF=InForce.CgroupLimit
# The test that is left out needs more, and at the limit the kernel finishes what a trim began.
TESTS='CgroupLimit.*:Trim.*:Footprint.AfterATrim*-*ScatteredSurvivors'
