#!/bin/sh
# Fills Redis and empties it, on each allocator. Options such as -n 20 go to the command.
fill='redis-benchmark -s redis.sock -t set -n 300000 -r 300000 -d 300 -P 16 --csv'
exec symalloc compare "$@" \
  --ready 'redis-cli -s redis.sock ping' \
  --drive "$fill && redis-cli -s redis.sock flushall" \
  --metric 'requests/s="SET","([0-9.]+)"' \
  --metric 'p99, ms=^"SET".*"([0-9.]+)","[0-9.]+"$' \
  --peer tuned=jemalloc --env tuned:MALLOC_CONF=background_thread:true,dirty_decay_ms:1000 \
  --env symalloc:SYMALLOC_HELPER_THREAD=on \
  --only glibc,jemalloc,tuned,symalloc --json redis.json --html redis.html \
  -- redis-server --port 0 --unixsocket redis.sock --save ''
