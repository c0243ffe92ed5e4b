# SPDX-License-Identifier: MIT OR GPL-2.0
"""Prints the time, and then commits in fleet time."""

import meshclock

with meshclock.Clock() as clock:
    now = clock.now()
    print(f"{now.time_ns} is within {now.earliest_ns} and {now.latest_ns}")

    commit = clock.now_fleet()
    # Write and replicate the commit here, since that time counts towards the wait.
    clock.wait_until_past_fleet(commit.latest_ns, commit.fleet_id, timeout=1)
    print(f"committed at {commit.latest_ns} in {commit.fleet_id:016x}")
