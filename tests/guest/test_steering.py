# SPDX-License-Identifier: MIT OR GPL-2.0
"""--steer, on the guest's system clock. It starts 5 s behind, off frequency, and under a PLL."""

import json
import re

import pytest

from conftest import MILLISECOND
from guest.machine import wait_for

SECOND = 1000 * MILLISECOND


def discipline(guest):
    return json.loads(guest.run("clock-probe discipline"))


def test_the_clock_is_stepped_at_start_up_and_back_from_another_program_s_step(bench, guest):
    # However slow the guest is, the step back must fall within start-up.
    agent = bench.follow_upstream("--steer", ["step_window = 3600"])
    # With no link yet there is no time, and the kernel must not claim one.
    waiting, = bench.read("system")
    assert waiting.status == "unsynchronized"
    assert waiting.error < -5000 * MILLISECOND
    assert not discipline(guest)["pll"]

    wrong = discipline(guest)["origin"]
    bench.connect(bench.client, bench.upstream)
    settled = bench.settle("system")
    assert abs(discipline(guest)["origin"] - wrong + waiting.error) < 100 * MILLISECOND
    assert 0 < settled.estimated_error <= settled.bound

    bench.upset_system_clock(3_600_000)
    bench.watch(agent.folder, "the system clock to be brought back",
                lambda _: bench.system_clock_follows(agent))
    assert not discipline(guest)["pll"]
    assert agent.log().count("another program") == 1
    assert "contradicts" not in agent.log() and "unsynchronized" not in agent.log()


def test_an_agent_that_stops_during_a_slew_leaves_the_clock_at_a_sane_rate(bench, guest):
    bench.connect(bench.client, bench.upstream)
    origin = discipline(guest)["origin"]
    agent = bench.follow_upstream("--steer", ['step = "never"'])
    wait_for("the slew to start", lambda: discipline(guest)["ppm"] > 50_000)
    assert agent.stop() == 0
    left = discipline(guest)
    assert abs(left["ppm"]) < 1000
    assert left["origin"] == origin
    assert bench.read("system")[0].status == "unsynchronized"


def test_clockbound_s_bound_is_true_through_a_slew_and_after_the_agent_is_killed(bench, guest):
    bench.connect(bench.client, bench.upstream)
    bench.upset_system_clock(300)
    agent = bench.follow_upstream("--steer", ['step = "never"', 'clockbound_dir = "/run/cb"'])
    segments = "clockbound:/run/cb/shm0", "clockbound:/run/cb/shm1"
    assert bench.watch(segments[0], "a bound", lambda reading: (
        reading.status == "synchronized")).bound > 10 * MILLISECOND
    for segment in segments:
        bench.settle(segment)
    agent.stop()

    # The slew runs on with nobody to end it.
    bench.upset_system_clock(-400)
    agent = bench.follow_upstream("--steer", ['step = "never"', 'clockbound_dir = "/run/cb"'])
    wait_for("the slew to start", lambda: discipline(guest)["ppm"] > 50_000)
    agent.stop("KILL")
    bench.watch(segments[0], "the clock to overshoot", lambda reading: (
        reading.status == "synchronized" and reading.error > 100 * MILLISECOND))
    bench.settle(segments[1])


def test_a_host_that_boots_in_1970_gets_its_time_and_its_leap_seconds(bench, guest):
    bench.connect(bench.client, bench.upstream)
    # The kernel refuses a time before its uptime.
    guest.run("date -s @$(($(cut -d. -f1 /proc/uptime) + 60)); "
              "printf '#@ 4133635200\\n3692217600 37\\n4118083200 38\\n#h 0\\n' >/tmp/leaps")
    agent = bench.follow_upstream("--steer", ['leap_list = "/tmp/leaps"'])
    bench.settle("system")
    assert discipline(guest)["tai"] == 37
    assert "inserted at the end of 2030-06-30 UTC" in agent.log()


@pytest.mark.parametrize("end", [2**32 - 2_208_988_800, 2**31], ids=["2036", "2038"])
def test_the_end_of_an_era_has_no_effect(bench, guest, end):
    bench.connect(bench.client, bench.upstream)
    bench.load_module()
    try:
        for lead in (4, 8, 16, 32, 64):  # A busy host may need longer to be synchronized in time.
            for daemon in bench.daemons:
                daemon.stop()
            agent = bench.follow_upstream("--steer")
            guest.run("rm -f /run/true-time-shift")
            shift = end - lead - bench.read("system")[0].true_after // SECOND
            guest.run(f"echo {shift} >/run/true-time-shift")
            bench.start_upstream(bench.upstream)
            if bench.settle("system").true_after < end * SECOND:
                break
        else:
            pytest.fail("the agent was never synchronized before the end")
        said = len(agent.log())
        bench.watch(f"clockid:{agent.folder}", "the end to pass",
                    lambda reading: reading.true_before > (end + 1) * SECOND)
        bench.settle("system")
        assert not re.search("unsynchronized|stepped|contradicts", agent.log()[said:])
    finally:
        guest.run("rm /run/true-time-shift")


def test_steering_without_cap_sys_time_is_an_error(bench):
    agent = bench.start_agent(bench.client, f"--steer --server {bench.upstream.ipv4}",
                              wrapper="/usr/bin/setpriv --bounding-set -sys_time")
    assert agent.wait() == 1
    assert "CAP_SYS_TIME is missing" in agent.log()
