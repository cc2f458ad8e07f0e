# shellcheck shell=bash
# sort starts threads only past 128 Ki lines a buffer. The smaller buffer makes it merge files too.

awk 'BEGIN { for (i = 1; i <= 600000; i++) print i * 7919 % 1000003, "line", i }' >lines
sort --parallel=4 --buffer-size=200M lines | sha256sum
sort --parallel=4 --buffer-size=25M --temporary-directory=. --numeric-sort lines | sha256sum
