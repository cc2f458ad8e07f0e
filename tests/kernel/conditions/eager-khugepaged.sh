# shellcheck shell=sh disable=SC2034 # init.sh reads the variables.
# khugepaged does in a second what it does to a server in hours: it turns every range that has one
# small page into a huge one.

echo always >/sys/kernel/mm/transparent_hugepage/enabled
echo 1000000 >/sys/kernel/mm/transparent_hugepage/khugepaged/pages_to_scan
echo 100 >/sys/kernel/mm/transparent_hugepage/khugepaged/scan_sleep_millisecs

PROOF=InForce.EagerKhugepaged
TESTS='EagerKhugepaged.*'
