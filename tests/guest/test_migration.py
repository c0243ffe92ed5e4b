# SPDX-License-Identifier: MIT OR GPL-2.0
"""The machine is migrated: true time leaps ahead of the counter, and VMClock's marker changes."""

import pytest

from guest.lab import SYSFS
from guest.machine import wait_for

# Far more than any bound here, and too little for the RTC to show.
LOST_NS = 500_000_000


@pytest.fixture
def agent(bench, guest, request):
    guest.run("insmod /testvmclock.ko")
    if request.param == "module":
        bench.load_module()
    bench.connect(bench.client, bench.upstream)
    started = bench.follow_upstream("--timestamps socket --user nobody --seccomp strict")
    bench.settle(started.folder)
    return started


def migrate(bench):
    bench.chronyd.stop()
    bench.guest.run(f"echo 1 >/sys/module/testvmclock/parameters/migrate; "
                    f"echo {LOST_NS} >/run/lab/time-lost")


def released_result(guest, agent):
    return guest.run(f"released-reader {agent.folder} | awk '$1 == \"inlined\" {{ print $2 }}'")


@pytest.mark.parametrize("agent", ["module", "file"], indirect=True)
def test_no_read_after_a_migration_has_a_time_though_the_agent_has_not_run(bench, guest, agent):
    device = agent.ask("status")["ptp_device"]
    assert released_result(guest, agent) == "0"
    agent.signal("STOP")
    try:
        # In one command, so that the reads come before the module's own check, as a rule.
        assert guest.run(f"""echo 1 >/sys/module/testvmclock/parameters/migrate
            cat {SYSFS}/status 2>/dev/null || echo unsynchronized""") == "unsynchronized"
        migrate(bench)
        assert bench.read(agent.folder)[0].status == "unsynchronized"
        if device:
            assert "clock time is" not in guest.attempt(f"phc_ctl {device} get").output
            wait_for("older readers to lose the time", lambda: released_result(guest, agent) != "0")
    finally:
        agent.signal("CONT")
    agent.wait_for_log("starting afresh: the machine has been migrated")
    assert released_result(guest, agent) != "0"
    bench.chronyd = bench.start_upstream(bench.upstream)
    bench.settle(agent.folder)
    assert released_result(guest, agent) == "0"


@pytest.mark.parametrize("agent", ["file"], indirect=True)
def test_an_agent_does_not_carry_on_from_before_a_migration(bench, agent):
    agent.stop()
    assert bench.read(agent.folder)[0].status != "unsynchronized"
    migrate(bench)
    again = bench.follow_upstream("--timestamps socket")
    assert "has been migrated" in again.log() and "carrying on" not in again.log()
    assert bench.read(agent.folder)[0].status == "unsynchronized"
