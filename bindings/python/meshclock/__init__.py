# SPDX-License-Identifier: MIT OR GPL-2.0
"""Reads the clock that meshclockd publishes: the time, a bound that holds it, and fleet time.

Times are integer nanoseconds since 1970, like time.time_ns(). Timeouts are seconds.
"""

from __future__ import annotations

import asyncio
import enum
import errno
import os
import time
from ctypes import c_int64, c_uint64
from typing import Callable, NamedTuple

from ._library import Handle, Time, library

__all__ = ["Clock", "Error", "FleetChangedError", "FleetReading", "NoTimeError", "Reading",
           "Status"]

# A wait looks this often for a signal, an error, or a bound that has narrowed.
_LONGEST_SLEEP = 0.05


class Status(enum.IntEnum):
    """Where C says "unsynchronized", Python raises NoTimeError."""

    SYNCHRONIZED = 1  # A reference is in reach.
    HOLDOVER = 2  # None is, or the agent has stopped. The bound still holds, and grows.


class Reading(NamedTuple):
    """The best estimate, and a bound that holds true time."""

    time_ns: int
    earliest_ns: int
    latest_ns: int
    status: Status


class FleetReading(NamedTuple):
    """A reading of fleet time. Only those with the same id are ordered."""

    time_ns: int
    earliest_ns: int
    latest_ns: int
    status: Status
    fleet_id: int


class Error(Exception):
    """A read or a wait failed."""


class NoTimeError(Error):
    """The clock is unsynchronized, or this host has no fleet time."""


class FleetChangedError(Error):
    """The fleet id is not the one that was asked for."""


class Clock:
    """An agent's published clock. Threads may share one, and it outlasts the agent's restarts."""

    def __init__(self, run_dir: str | os.PathLike[str] | None = None) -> None:
        """None means $MESHCLOCK_RUN_DIR, or else /run/meshclock.

        Raises FileNotFoundError where no agent has run, and OSError for a damaged page.
        """
        self._handle: Handle | None = Handle(run_dir)

    def close(self) -> None:
        """Later calls raise ValueError, and so do waits that are under way."""
        self._handle = None

    def __enter__(self) -> Clock:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def now(self) -> Reading:
        """Reads UTC."""
        now = Time()
        _check(library().meshclock_now(self._open_handle(), now))
        return Reading(now.time_ns, now.earliest_ns, now.latest_ns, Status(now.status))

    def now_fleet(self) -> FleetReading:
        """Reads fleet time, and never gives UTC in its place.

        If a reading A on any host ends before a reading B on any host begins, and both have the
        same id, then A.earliest_ns <= B.latest_ns.
        """
        now, fleet_id = Time(), c_uint64()
        _check(library().meshclock_now_fleet_with_id(self._open_handle(), now, fleet_id))
        return FleetReading(now.time_ns, now.earliest_ns, now.latest_ns, Status(now.status),
                            fleet_id.value)

    def time_until_past(self, ns: int) -> int:
        """0 if true time is certainly after `ns`, or else about how many nanoseconds that takes."""
        left = c_int64()
        _check(library().meshclock_time_until_past(self._open_handle(), _int64(ns), left))
        return left.value

    def time_until_past_fleet(self, ns: int, fleet_id: int) -> int:
        """The same, in the fleet time that has the given id."""
        left = c_int64()
        _check(library().meshclock_time_until_past_fleet(self._open_handle(), _int64(ns), fleet_id,
                                                         left))
        return left.value

    def wait_until_past(self, ns: int, *, timeout: float | None = None) -> None:
        """Commit-wait: blocks until true time is certainly after `ns`, or raises TimeoutError."""
        _wait(lambda: self.time_until_past(ns),
              lambda limit: library().meshclock_wait_until_past(self._open_handle(), ns, limit),
              timeout)

    def wait_until_past_fleet(self, ns: int, fleet_id: int, *,
                              timeout: float | None = None) -> None:
        """The same, in the fleet time that has the given id."""
        block = library().meshclock_wait_until_past_fleet
        _wait(lambda: self.time_until_past_fleet(ns, fleet_id),
              lambda limit: block(self._open_handle(), ns, limit), timeout)

    async def async_wait_until_past(self, ns: int) -> None:
        """Commit-wait for asyncio. For a timeout, use asyncio.wait_for()."""
        await _async_wait(lambda: self.time_until_past(ns))

    async def async_wait_until_past_fleet(self, ns: int, fleet_id: int) -> None:
        """The same, in the fleet time that has the given id."""
        await _async_wait(lambda: self.time_until_past_fleet(ns, fleet_id))

    def _open_handle(self) -> Handle:
        handle = self._handle
        if handle is None:
            raise ValueError("the clock is closed")
        return handle


def _check(result: int) -> None:
    if result == -errno.ESTALE:
        raise FleetChangedError("the fleet id has changed; take a new reading")
    if result != 0:
        raise NoTimeError("there is no time to give; see `meshclock status`")


def _int64(ns: int) -> int:
    """ctypes would drop the upper bits, and could turn a time far ahead into a past one."""
    if not -2**63 <= ns < 2**63:
        raise OverflowError(f"{ns} ns does not fit in 64 bits")
    return ns


def _wait(left: Callable[[], int], block: Callable[[int], object], timeout: float | None) -> None:
    """The library's wait, which signals do not end, only passes the time. `left` decides."""
    start = time.monotonic()
    while left() > 0:
        allowed = _LONGEST_SLEEP if timeout is None else timeout - (time.monotonic() - start)
        if allowed <= 0:
            raise TimeoutError("the time had not certainly passed at the timeout")
        block(round(min(allowed, _LONGEST_SLEEP) * 1e9))


async def _async_wait(left: Callable[[], int]) -> None:
    while (ns := left()) > 0:
        await asyncio.sleep(min(ns / 1e9, _LONGEST_SLEEP))
