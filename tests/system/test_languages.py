# SPDX-License-Identifier: MIT OR GPL-2.0
"""One set of pages, which every language must read as C does.

`make test` runs it for Python, in place. `make test-languages` runs it for every installed package.
"""

import os
import signal
import struct
import time
from contextlib import ExitStack, closing

import pytest

from harness import PATIENCE, raw_ns, run, wait_for
from languages import (CNTVCT, CNTVCT_BLOCK, CPU_COUNTER, FLEET_BLOCK, MONOTONIC_RAW, TSC,
                       UTC_BLOCK, Installer, Page, Probe)

LANGUAGES = os.environ.get("MESHCLOCK_LANGUAGES", "python-in-place").split()
SYNCHRONIZED, HOLDOVER = 1, 2
FLAG_CNTVCT, FLAG_VMCLOCK = 1, 2
MS, SECOND = 10**6, 10**9
MIDNIGHT = 1798761600 * SECOND
NOON = MIDNIGHT - 43200 * SECOND
FLEET_ID = 0xfedcba9876543210  # The top bit is set, which Java takes for a sign.
LONG = PATIENCE * SECOND

each_language = pytest.mark.parametrize("language", LANGUAGES)
with_c = pytest.mark.parametrize("language", ["c", *LANGUAGES])
each_counter = pytest.mark.parametrize("counter", [CPU_COUNTER, MONOTONIC_RAW], ids=["cpu", "raw"])


def stopped(ns, error=MS, **more):
    """An update whose clock does not advance, so that all readers must give the same nanosecond."""
    return {"time_ns": ns, "earliest_ns": ns - error, "latest_ns": ns + error, "period": 1, **more}


def running(ns, counter, **more):
    """On a TSC it has shortcuts, as it claims 3 GHz."""
    period = 2**56 // (3 if counter == TSC else 1)
    return stopped(ns, **{"period": period, "min_period": period - period // 10**4,
                          "max_period": period + period // 10**4, **more})


def reading(ns, status=SYNCHRONIZED, fleet_id=0):
    """Of a stopped clock. The bound is rounded outward."""
    return [ns, ns - MS - 1, ns + MS + 2, status, fleet_id]


@pytest.fixture(scope="session")
def installer(tmp_path_factory):
    return Installer(tmp_path_factory.mktemp("languages"))


@pytest.fixture
def counter():
    return MONOTONIC_RAW


@pytest.fixture
def page(installer, tmp_path, counter):
    return Page(tmp_path / "run/page", installer.c_program("write_page"), counter)


@pytest.fixture
def start(installer, language, counter):
    """Starts the probe of this language, or of another."""
    if language == "go-arm64" and counter == TSC:
        pytest.skip("arm64 has no TSC")
    with ExitStack() as stack:
        yield lambda *arguments, language=language, prefix=(): stack.enter_context(
            closing(Probe(*prefix, *installer.probe(language), *arguments)))


@pytest.fixture
def probe(start, page):
    return start(page.path.parent)


def inserted(ns):
    return stopped(MIDNIGHT + ns, leap=1, leap_ns=MIDNIGHT)


def deleted(ns):
    return stopped(MIDNIGHT + ns, leap=-1, leap_ns=MIDNIGHT)


UTC_PAGES = {
    "synchronized": (stopped(NOON), reading(NOON)),
    "unsynchronized": (stopped(NOON, status=0), "ENODATA"),
    "holdover": (stopped(NOON, status=HOLDOVER), reading(NOON, HOLDOVER)),
    "an update that has expired": (stopped(NOON, age=2000, fresh_cycles=1000),
                                   reading(NOON, HOLDOVER)),
    "a counter that was reset": (stopped(NOON, age=-2**50), "ENODATA"),
    "an unknown counter": (stopped(NOON, counter=9), "ENODATA"),
    "before an inserted second": (inserted(-SECOND // 2), reading(MIDNIGHT - SECOND // 2)),
    "at the start of an inserted second": (
        inserted(-MS // 2), [MIDNIGHT - MS // 2, MIDNIGHT - SECOND, MIDNIGHT - 1, SYNCHRONIZED, 0]),
    "in an inserted second": (
        inserted(SECOND // 2),
        [MIDNIGHT - 1, MIDNIGHT - SECOND // 2 - MS - 1, MIDNIGHT - 1, SYNCHRONIZED, 0]),
    "after an inserted second": (inserted(3 * SECOND), reading(MIDNIGHT + 2 * SECOND)),
    "at a deleted second": (
        deleted(-SECOND),
        [MIDNIGHT, MIDNIGHT - SECOND - MS - 1, MIDNIGHT + MS + 2, SYNCHRONIZED, 0]),
    "after a deleted second": (deleted(SECOND), reading(MIDNIGHT + 2 * SECOND)),
}


@with_c
@each_counter
def test_each_page_gives_the_same_answer_in_every_language(page, probe):
    for name, (update, expected) in UTC_PAGES.items():
        page.publish(**update)
        assert (name, probe.ask("now"), probe.ask("fleet")) == (name, expected, "ENODATA")


@with_c
@each_counter
def test_fleet_time_has_its_own_time_status_and_id(page, probe):
    page.publish(FLEET_BLOCK, **stopped(NOON, fleet_id=FLEET_ID))
    assert (probe.ask("now"), probe.ask("fleet")) == ("ENODATA", reading(NOON, fleet_id=FLEET_ID))
    page.publish(**stopped(MIDNIGHT))
    page.publish(FLEET_BLOCK, **stopped(NOON, fleet_id=5, age=2000, fresh_cycles=1000))
    assert (probe.ask("now"), probe.ask("fleet")) == (reading(MIDNIGHT), reading(NOON, HOLDOVER, 5))


def assert_between_two_of_c(probe, c, command):
    for _ in range(20):
        before, own, after = c.ask(command), probe.ask(command), c.ask(command)
        assert before[0] < after[0]
        assert all(low <= ns <= high for low, ns, high in zip(before, own, after, strict=True))
    return own


@each_language
@each_counter
@pytest.mark.parametrize("block, command, fleet_id",
                         [(UTC_BLOCK, "now", 0), (FLEET_BLOCK, "fleet", FLEET_ID)])
def test_a_running_clock_reads_between_two_readings_by_c(page, probe, start, counter, block,
                                                         command, fleet_id):
    c = start(page.path.parent, language="c")
    page.publish(block, **running(NOON, counter, fleet_id=fleet_id))
    assert assert_between_two_of_c(probe, c, command)[3] == SYNCHRONIZED

    slew = running(NOON + 5 * SECOND, counter, error=100 * SECOND, flags=0, slew_shift=40)
    page.publish(block, **slew, fleet_id=fleet_id)
    ns, earliest, latest, *_ = assert_between_two_of_c(probe, c, command)
    assert abs(ns - (earliest + latest) // 2) > MS

    page.publish(block, **running(NOON, counter, age=10**12, fresh_cycles=10**9), fleet_id=fleet_id)
    _, earliest, latest, status, _ = assert_between_two_of_c(probe, c, command)
    assert status == HOLDOVER and latest - earliest > (SECOND if fleet_id else 50 * MS)


@with_c
@each_counter
def test_a_writer_that_died_in_a_write_leaves_the_formula_before_it(page, probe, counter):
    for ns in (NOON, MIDNIGHT):  # Each slot has its turn.
        page.publish(**running(ns, counter))
        page.publish(FLEET_BLOCK, **stopped(ns, fleet_id=FLEET_ID))
        page.tear(UTC_BLOCK)
        page.tear(FLEET_BLOCK)
        assert 0 < probe.ask("now")[0] - ns < 3600 * SECOND
        assert probe.ask("fleet") == reading(ns, fleet_id=FLEET_ID)


@with_c
@each_counter
def test_no_reading_mixes_two_writes(lab, page, probe, counter):
    update = running(NOON, counter)
    lab.start(*page.command(FLEET_BLOCK, period=update["period"], race=1))
    wait_for(lambda: probe.ask("fleet") != "ENODATA", "the writer")
    began, changes = time.monotonic(), 0
    while time.monotonic() < began + 1 or changes < 100:
        assert time.monotonic() < began + PATIENCE
        torn, news = probe.ask("race", 50_000)
        assert torn == 0
        changes += news - 1


@with_c
@each_counter
def test_a_page_from_another_boot_has_no_time(page, probe, counter):
    page.publish(**running(NOON, counter))
    assert probe.ask("now")[3] == SYNCHRONIZED
    page.set(boot_id=tuple(range(16)))
    assert probe.ask("now") == "ENODATA"


@with_c
def test_a_flag_sends_readers_to_utc_s_own_block(page, probe):
    page.publish(**stopped(NOON))
    page.publish(CNTVCT_BLOCK, **stopped(MIDNIGHT))
    assert probe.ask("now") == reading(NOON)
    page.set(flags=FLAG_CNTVCT)
    assert probe.ask("now") == reading(MIDNIGHT)


@with_c
def test_only_this_processor_s_counter_gives_a_time(page, probe, language):
    own = CNTVCT if language == "go-arm64" else CPU_COUNTER
    page.publish(**stopped(NOON, counter=TSC + CNTVCT - own, anchor=0))
    assert probe.ask("now") == "ENODATA"
    page.publish(**running(NOON, own, anchor=0), counter=own)
    assert NOON < probe.ask("now")[0] < probe.ask("now")[0]


@pytest.fixture
def devices(tmp_path):
    """A folder, and the prefix of a command that sees it as /dev."""
    folder = tmp_path / "dev"
    folder.mkdir()
    for name in ("random", "urandom"):  # Java starts slowly without them.
        (folder / name).write_bytes(os.urandom(4096))
    unshare = ["unshare", "--map-root-user", "--mount"]
    if run(*unshare, "true").returncode != 0 and not os.environ.get("CI"):
        pytest.skip("user namespaces are not allowed here")
    return folder, [*unshare, "sh", "-c", 'mount --bind "$0" /dev && exec "$@"', folder]


@with_c
@each_counter
def test_the_module_s_page_is_read_only_while_the_agent_feeds_it(page, start, devices, counter):
    folder, prefix = devices
    module = Page(folder / "meshclock", page.writer, counter)
    module.set(ptp_index=0, boot_id=())
    module.publish(**running(MIDNIGHT, counter))
    page.publish(**running(NOON, counter))
    page.set(in_module=1)
    probe = start(page.path.parent, prefix=prefix)
    assert probe.ask("now")[0] > MIDNIGHT
    page.set(in_module=0)
    assert NOON < probe.ask("now")[0] < MIDNIGHT


@with_c
@each_counter
def test_a_migration_withdraws_the_time_until_the_agent_has_seen_it(page, start, devices, counter):
    folder, prefix = devices

    def migrate(marker):
        with open(folder / "vmclock0", "r+b") as file:
            file.write(struct.pack("<IIH6xQ", 0x4b4c4356, 4096, 1, marker))

    (folder / "vmclock0").write_bytes(bytes(4096))
    migrate(1)
    page.publish(**running(NOON, counter))
    page.publish(FLEET_BLOCK, **running(NOON, counter, fleet_id=FLEET_ID))
    probe = start(page.path.parent, prefix=prefix)
    assert probe.ask("now")[3] == SYNCHRONIZED, "this agent does not watch the marker"
    page.set(flags=FLAG_VMCLOCK, disruption_marker=1)
    assert probe.ask("now")[3] == SYNCHRONIZED
    migrate(2)
    assert (probe.ask("now"), probe.ask("fleet")) == ("ENODATA", "ENODATA")
    page.set(disruption_marker=2)
    assert probe.ask("now")[3] == probe.ask("fleet")[3] == SYNCHRONIZED


@with_c
def test_opening_tells_a_missing_page_from_a_damaged_one(page, start, tmp_path):
    assert start(prefix=["env", f"MESHCLOCK_RUN_DIR={page.path.parent}"]).opened == "ok"
    assert start(tmp_path).opened == "ENOENT"
    page.set(version=2)
    assert start(page.path.parent).opened == "EPROTO"
    page.set(version=1)
    os.truncate(page.path, 100)
    assert start(page.path.parent).opened == "EPROTO"


each_timescale = pytest.mark.parametrize(
    "block, fleet_id", [(UTC_BLOCK, 0), (FLEET_BLOCK, FLEET_ID)], ids=["utc", "fleet"])


@with_c
@each_timescale
def test_the_time_left_is_zero_only_once_the_bound_has_passed(page, probe, block, fleet_id):
    assert probe.ask("left", NOON, fleet_id) == probe.ask("wait", NOON, fleet_id, LONG) == "ENODATA"
    page.publish(block, **stopped(NOON, fleet_id=fleet_id))
    earliest = reading(NOON)[1]
    for ns, left in [(-2**63, 0), (earliest - 1, 0), (earliest, 1), (earliest + MS, MS + 1)]:
        assert probe.ask("left", ns, fleet_id) == [left]
        assert probe.ask("wait", ns, fleet_id, 0) == ("ETIMEDOUT" if left else "ok")
    page.publish(block, **stopped(0, fleet_id=fleet_id))
    assert probe.ask("left", 2**63 - 1, fleet_id) == [2**63 - 1]


@with_c
@each_timescale
def test_a_wait_ends_when_the_time_has_passed_or_at_its_timeout(page, probe, block, fleet_id):
    page.publish(block, **running(NOON, MONOTONIC_RAW, fleet_id=fleet_id))
    command = "fleet" if fleet_id else "now"
    goal = probe.ask(command)[2] + 120 * MS
    assert probe.ask("wait", goal, fleet_id, LONG) == "ok"
    assert probe.ask(command)[1] > goal
    began = raw_ns()
    assert probe.ask("wait", MIDNIGHT, fleet_id, 120 * MS) == "ETIMEDOUT"
    assert raw_ns() - began > 119 * MS


@with_c
@pytest.mark.parametrize("update, outcome", [
    (stopped(MIDNIGHT + SECOND, fleet_id=FLEET_ID), "ok"),
    (stopped(MIDNIGHT + SECOND, fleet_id=5), "ESTALE"),
    (stopped(MIDNIGHT + SECOND, status=0), "ENODATA")], ids=["passed", "new id", "withdrawn"])
def test_a_long_wait_notices_an_update(page, probe, update, outcome):
    page.publish(FLEET_BLOCK, **stopped(NOON, fleet_id=FLEET_ID))
    probe.send("wait", MIDNIGHT, FLEET_ID, 2 * LONG)
    assert not probe.has_answered(within=0.1)
    page.publish(FLEET_BLOCK, **update)
    assert probe.answer() == outcome
    assert probe.ask("left", MIDNIGHT, FLEET_ID) == ([0] if outcome == "ok" else outcome)


@each_language
def test_an_open_reader_carries_on_through_an_agent_s_restart(lab, start, language):
    flags = ["--counter", "monotonic-raw"] if language == "go-arm64" else []
    agent = lab.agent("--server", lab.reference().address, *flags)
    agent.synchronized()
    probe, c = start(agent.run_dir), start(agent.run_dir, language="c")

    def width():
        before, own, after = c.ask("now"), probe.ask("now"), c.ask("now")
        assert before[0] <= own[0] <= after[0]
        began, (_, earliest, latest, *_), ended = raw_ns(), probe.ask("now"), raw_ns()
        assert earliest <= lab.truth.at(ended) and lab.truth.at(began) <= latest
        return latest - earliest

    width()
    agent.stop(signal.SIGKILL)
    first = width()
    wait_for(lambda: probe.ask("now")[3] == HOLDOVER, "holdover")
    assert width() > first
    agent.start()
    wait_for(lambda: width() and probe.ask("now")[3] == SYNCHRONIZED, "the new agent's time")
