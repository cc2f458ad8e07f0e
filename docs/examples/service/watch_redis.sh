#!/bin/sh -e
symalloc run --profile exit.heap -- redis-server --port 0 --unixsocket redis.sock --save '' &
server=$!
trap 'kill $server && wait' EXIT
until redis-cli -s redis.sock ping; do sleep 0.1; done
redis-benchmark -s redis.sock -t set -n 100000 -r 100000 -d 1000 -P 16 -q

symalloc stats $server
symalloc stats $server --prometheus >symalloc.prom
symalloc profile $server now.heap
