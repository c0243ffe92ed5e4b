# SPDX-License-Identifier: MIT OR GPL-2.0
"""ClockBound's segments, read as its protocol document says. The guest adds a slew."""

import mmap
import signal
import struct
import time
from collections import namedtuple

import pytest

from harness import free_port, raw_ns, wait_for

CLOCK_MONOTONIC_COARSE = 6
UNKNOWN, SYNCHRONIZED = 0, 1
HEADER = "=8sIHH"
# Each file's version, and where it has as_of, void_after, the bound, the drift and the status.
LAYOUTS = {"shm": (1, "=qqqqqI4xi4x"), "shm0": (2, "=qqqqq8xIi8x")}
Reading = namedtuple("Reading", "status earliest latest raw_before raw_after age")


class Client:
    def __init__(self, path):
        self._version, self._layout = LAYOUTS[path.name]
        with open(path, "rb") as file:
            self._map = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)

    def generation(self):
        magic, size, version, generation = struct.unpack_from(HEADER, self._map)
        assert (magic, size, version) == (struct.pack("=II", 0x414d5a4e, 0x43420200),
                                          16 + struct.calcsize(self._layout), self._version)
        return generation

    def read(self):
        while True:
            generation = self.generation()
            as_of, as_of_ns, void, void_ns, bound, ppb, status = struct.unpack_from(
                self._layout, self._map, 16)
            if generation % 2 == 0 and generation == self.generation():
                break
        before, now = raw_ns(), time.time_ns()
        coarse, after = time.clock_gettime_ns(CLOCK_MONOTONIC_COARSE), raw_ns()
        age = coarse - as_of * 10**9 - as_of_ns
        bound += age * ppb // 10**9
        return Reading(status if coarse < void * 10**9 + void_ns else UNKNOWN,
                       now - bound, now + bound, before, after, age)


def is_true(reading, truth):
    return (reading.status != UNKNOWN and reading.earliest <= truth.at(reading.raw_after)
            and truth.at(reading.raw_before) <= reading.latest)


def start(lab, *flags, more=()):
    return lab.agent(*lab.config(f'clockbound_dir = "{lab.folder}/clockbound"', *more), *flags)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_bound_takes_in_the_system_clock_s_offset_and_outlasts_the_agent(lab, name):
    agent = start(lab, "--server", lab.reference().address)
    client = Client(lab.folder / "clockbound" / name)
    agent.synchronized()
    reading = client.read()
    assert reading.status == SYNCHRONIZED and is_true(reading, lab.truth)
    assert (reading.latest - reading.earliest) / 2e9 == pytest.approx(
        lab.truth.ahead_of_host(), abs=0.02)

    agent.stop(signal.SIGKILL)
    time.sleep(1)
    later = client.read()
    assert is_true(later, lab.truth)
    assert later.latest - later.earliest > reading.latest - reading.earliest

    generation = client.generation()
    agent.start()
    agent.synchronized()
    assert client.generation() > generation and is_true(client.read(), lab.truth)


def test_a_coarse_clock_that_steering_sets_back_does_not_come_before_the_segment(lab):
    start(lab, "--reference").synchronized()
    client = Client(lab.folder / "clockbound" / "shm0")
    last = client.generation() + 20
    while client.generation() < last:
        assert client.read().age >= 10**7 / 6  # A tick at 100 Hz, and a slew that turns round.


def test_without_a_time_the_status_is_unknown(lab):
    start(lab)
    assert {Client(lab.folder / "clockbound" / name).read().status for name in LAYOUTS} == {UNKNOWN}


def test_a_segment_that_is_removed_comes_back(lab):
    start(lab, "--reference").synchronized()
    path = lab.folder / "clockbound" / "shm0"
    path.unlink()
    wait_for(lambda: path.exists() and path.stat().st_size == 80, "a new segment")
    assert Client(path).read().status == SYNCHRONIZED


def test_the_fleet_s_bound_is_given_in_place_of_utc_s(lab):
    """The only anchor may be a second from UTC, which fleet time need not allow for."""
    port = free_port()
    (lab.folder / "key").touch(0o600)
    (lab.folder / "key").write_text("ab" * 32 + "\n")
    agent = lab.agent(*lab.config(
        f'clockbound_dir = "{lab.folder}/clockbound"', 'clockbound_time = "fleet"',
        f'anchors = ["127.0.0.1:{port}"]', f'mesh_key_file = "{lab.folder}/key"',
        "reference = true", "reference_error = 1"), port=port)
    agent.text("wait", "--fleet", "--timeout", 60)
    reading = Client(lab.folder / "clockbound" / "shm0").read()
    assert reading.status == SYNCHRONIZED
    assert reading.latest - reading.earliest < 10**8
    assert agent.status()["bound_ns"] >= 10**9
