# SPDX-License-Identifier: MIT OR GPL-2.0
"""Python's probe. probe.c describes the commands."""

import errno
import sys
import time

import meshclock

ERRNO_NAMES = {meshclock.NoTimeError: "ENODATA", meshclock.FleetChangedError: "ESTALE",
               TimeoutError: "ETIMEDOUT"}


def race(clock, count):
    torn = news = last = 0
    for _ in range(count):
        now = clock.now_fleet()
        torn += (not now.earliest_ns < now.time_ns < now.latest_ns
                 or (now.latest_ns - now.earliest_ns) // 10**9 != now.fleet_id)
        news += now.fleet_id != last
        last = now.fleet_id
    return torn, news


def cost(read, count):
    start = time.monotonic_ns()
    for _ in range(count):
        read()
    return [time.monotonic_ns() - start]


def serve(clock, word, ns=0, fleet_id=0, timeout=0):
    if word == "now":
        return *map(int, clock.now()), 0
    if word == "fleet":
        return map(int, clock.now_fleet())
    if word == "left":
        return [clock.time_until_past_fleet(ns, fleet_id) if fleet_id
                else clock.time_until_past(ns)]
    if word == "race":
        return race(clock, ns)
    if word == "cost":
        return cost(clock.now_fleet if fleet_id else clock.now, ns)
    if fleet_id:
        clock.wait_until_past_fleet(ns, fleet_id, timeout=timeout / 1e9)
    else:
        clock.wait_until_past(ns, timeout=timeout / 1e9)
    return ["ok"]


def main():
    try:
        clock = meshclock.Clock(*sys.argv[1:])
    except OSError as error:
        print(errno.errorcode[error.errno])
        return
    print("ok", flush=True)
    for word, *numbers in map(str.split, sys.stdin):
        try:
            print(*serve(clock, word, *map(int, numbers)), flush=True)
        except tuple(ERRNO_NAMES) as error:
            print(ERRNO_NAMES[type(error)], flush=True)


main()
