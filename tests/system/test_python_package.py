# SPDX-License-Identifier: MIT OR GPL-2.0
"""What only the Python package has: asyncio, signals, closing, and integers without a limit."""

import asyncio
import ctypes
import importlib
import sys
from pathlib import Path

import pytest

from harness import BUILD, PATIENCE, ROOT, run
from languages import FLEET_BLOCK
from test_languages import (FLEET_ID, MIDNIGHT, NOON, SECOND, counter, installer,  # noqa: F401
                            page, stopped)

PACKAGE = ROOT / "bindings/python"


@pytest.fixture
def meshclock(monkeypatch):
    ctypes.CDLL(str(BUILD / "libmeshclock.so.1"))  # The package then finds it by its soname.
    monkeypatch.syspath_prepend(PACKAGE)
    return importlib.import_module("meshclock")


@pytest.fixture
def noon(page):  # noqa: F811
    page.publish(**stopped(NOON))
    page.publish(FLEET_BLOCK, **stopped(NOON, fleet_id=FLEET_ID))
    return page


@pytest.fixture
def clock(meshclock, noon):
    return meshclock.Clock(noon.path.parent)


def test_async_waits_leave_the_loop_free_and_end_as_the_blocking_ones_do(meshclock, noon, clock):
    async def scenario():
        utc = asyncio.create_task(clock.async_wait_until_past(MIDNIGHT))
        fleet = asyncio.create_task(clock.async_wait_until_past_fleet(MIDNIGHT, FLEET_ID))
        await clock.async_wait_until_past_fleet(NOON - SECOND, FLEET_ID)
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(clock.async_wait_until_past(MIDNIGHT), 0.1)
        assert not utc.done() and not fleet.done()
        noon.publish(**stopped(MIDNIGHT + SECOND))
        await utc
        noon.publish(FLEET_BLOCK, **stopped(MIDNIGHT + SECOND, fleet_id=5))
        with pytest.raises(meshclock.FleetChangedError):
            await fleet

    asyncio.run(asyncio.wait_for(scenario(), PATIENCE))


def test_a_signal_s_handler_can_end_a_wait(lab, noon):
    waiter = lab.start(
        "env", f"LD_LIBRARY_PATH={BUILD}", f"PYTHONPATH={PACKAGE}", sys.executable, "-B", "-c",
        "import meshclock, signal, sys; signal.signal(signal.SIGALRM, lambda *_: sys.exit(7)); "
        "clock = meshclock.Clock(sys.argv[1]); signal.setitimer(signal.ITIMER_REAL, 0.1); "
        f"clock.wait_until_past({MIDNIGHT})", noon.path.parent)
    assert waiter.process.wait(PATIENCE) == 7


def test_a_time_beyond_64_bits_is_refused_and_not_taken_for_a_past_one(clock):
    with pytest.raises(OverflowError):
        clock.wait_until_past(2**64 + 1)


def test_closing_unmaps_the_page_and_fails_later_reads(noon, clock):
    with clock:
        assert str(noon.path) in Path("/proc/self/maps").read_text()
    assert str(noon.path) not in Path("/proc/self/maps").read_text()
    with pytest.raises(ValueError, match="closed"):
        clock.now()


def test_a_missing_library_is_named_with_its_cure(tmp_path):
    (tmp_path / "libmeshclock.so.1").write_text("not a library")
    result = run("env", f"LD_LIBRARY_PATH={tmp_path}", f"PYTHONPATH={PACKAGE}", sys.executable,
                 "-B", "-c", "import meshclock; print('imported'); meshclock.Clock()")
    assert result.stdout == "imported\n" and "install libmeshclock" in result.stderr
