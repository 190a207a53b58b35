#!/bin/sh
# Runs a command in a new network namespace that has loopback alone. Linux only.
exec unshare --net --map-root-user sh -c 'PATH="$PATH:/usr/sbin" ip link set lo up && exec "$@"' offline "$@"
