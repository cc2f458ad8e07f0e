# shellcheck shell=bash
# A forked child saves the data while its parent overwrites and frees it. A second server must then
# load exactly what there was at the fork.

ask() { redis-cli -e -s redis.sock "$@"; }

# Ends with the server, if that dies first.
wait_until() {
  until "$@" >/dev/null 2>&1; do
    kill -0 "$server"
    sleep 0.05
  done
}

has_status() { [[ $(ask info persistence) == *"$1"* ]]; }

start_server() {
  redis-server --port 0 --unixsocket redis.sock --save '' --enable-debug-command yes \
    --logfile redis.log &
  server=$!
  wait_until has_status $'\nloading:0'
}

stop_server() {
  ask shutdown nosave
  wait "$server"
}

trap 'if (($? != 0)); then cat redis.log; kill "$server"; fi' EXIT

start_server
ask eval "for i = 1, 30000 do
  redis.call('set', 'text' .. i, string.rep('v', i % 700))
  redis.call('hset', 'hash' .. i % 50, i, i * i)
  redis.call('rpush', 'list' .. i % 20, i)
  redis.call('zadd', 'ranks', i * 7919 % 1009, i)
end return redis.call('dbsize')" 0
at_fork=$(ask debug digest)
echo "$at_fork"

ask bgsave
ask eval "for i = 1, 30000 do redis.call('append', 'text' .. i, i) end
  return redis.call('unlink', 'ranks', 'hash1', 'list1')" 0
ask debug digest
ask flushdb async
wait_until has_status rdb_bgsave_in_progress:0
has_status rdb_last_bgsave_status:ok
stop_server

start_server
[[ $(ask debug digest) == "$at_fork" ]]
stop_server
