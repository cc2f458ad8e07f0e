#!/bin/sh
# Becomes a Redis server, so that the time and memory measured are the server's. A client beside it
# sends redis.commands from the current folder, and then stops it.
set -eu

socket=redis.socket
rm -f "$socket"
(
  unset LD_PRELOAD
  until [ -S "$socket" ]; do kill -0 $$; done
  redis-cli -s "$socket" --pipe <redis.commands || true
  redis-cli -s "$socket" shutdown nosave
) &
exec redis-server --port 0 --unixsocket "$socket" --save '' --logfile /dev/null
