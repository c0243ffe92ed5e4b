# SPDX-License-Identifier: MIT OR GPL-2.0
"""Cloud clocks and pulses, from the test driver that knows true time."""

import pytest

from conftest import MILLISECOND
from guest.machine import wait_for

PHC = 'phc_name = "testclock"'
SENTENCES = f'{{ {PHC}, timescale = "utc", error = 0.25, name = "NMEA"'


def start(bench, guest, parameters, *clocks, more=()):
    guest.run(f"insmod /testclock.ko {parameters}")
    agent = bench.start_agent(bench.client, "--timestamps socket --user nobody --seccomp strict",
                              [f"refclocks = [{', '.join(clocks)}]", *more])
    agent.wait_until_started()
    return agent


def set_parameter(guest, name, value):
    guest.run(f"echo {value} >/sys/module/testclock/parameters/{name}")


def wait_for_clock(agent, reason):
    def found():
        return [source for source in agent.ask("sources")["sources"]
                if source["kind"] == "refclock" and source["reason"] == reason]
    return wait_for(f"a clock with the reason {reason}", found)[0]


def test_a_hypervisor_s_clock_leads_the_estimate_and_gives_no_bound(bench, guest):
    bench.connect(bench.client, bench.upstream, delay_us=10_000)
    agent = start(bench, guest, f"wrong_by={5 * MILLISECOND}",
                  f'{{ {PHC}, timescale = "utc", poll = 0.25 }}',
                  more=[f'servers = ["{bench.upstream.ipv4}"]', "poll = 0.25"])
    wait_for_clock(agent, "estimate_only")
    reading = bench.watch(agent.folder, "the clock to lead", lambda now: now.status != (
        "unsynchronized") and abs(now.error - 5 * MILLISECOND) < MILLISECOND)
    assert reading.bound > 9 * MILLISECOND


def test_ena_s_error_is_in_the_bound_and_its_limit_is_kept(bench, guest):
    agent = start(bench, guest, f"ena=1 wrong_by={20 * MILLISECOND} error_bound={30 * MILLISECOND}",
                  '{ phc_name = "ena-ptp-05", timescale = "utc", poll = 0.015625 }')
    reading = bench.watch(agent.folder, "a time", lambda now: (
        now.status == "synchronized" and now.bound < 45 * MILLISECOND))
    assert reading.bound > 29 * MILLISECOND
    set_parameter(guest, "error_bound", 90 * MILLISECOND)
    bench.watch(agent.folder, "the bound to follow", lambda now: now.bound > 89 * MILLISECOND)
    set_parameter(guest, "error_bound", -1)
    agent.wait_for_log("does not say how wrong it is")
    bench.watch(agent.folder, "holdover", lambda now: now.status == "holdover")
    assert guest.run("cat /sys/module/testclock/parameters/refused") == "0"


def test_a_tai_clock_outlasts_the_list_of_leap_seconds(bench, guest):
    guest.run(r"printf '#@ 3991593600\n3644697600 36\n3692217600 37\n#h 0\n' >/run/lab/leaps")
    agent = start(bench, guest, "wrong_by=37000000000",
                  f'{{ {PHC}, timescale = "tai", error = 0.001, poll = 0.25 }}',
                  more=['leap_list = "/run/lab/leaps"'])
    bench.settle(agent.folder)
    assert agent.log().count("TAI is taken to be 37 s ahead of UTC still") == 1


@pytest.mark.parametrize("clocks", [
    (f"{SENTENCES}, noselect = true }}",
     '{ pps = "/dev/pps0", error = 1e-5, numbered_by = "NMEA" }'),
    (f"{SENTENCES} }}", f"{{ {PHC}, channel = 0, width = 0.1, error = 1e-5 }}")],
    ids=["pps", "phc"])
def test_a_pulse_beside_a_coarse_clock_gives_the_pulse_s_accuracy(bench, guest, clocks):
    agent = start(bench, guest, f"wrong_by={2 * MILLISECOND}", *clocks)
    bench.watch(agent.folder, "the pulse's accuracy", lambda now: (
        now.status == "synchronized" and now.bound < MILLISECOND and abs(now.error) < 200_000))


def test_the_rtc_is_set_once_the_system_clock_is(bench, guest):
    """Before Linux 6.12 this would wait 11 minutes, since the kernel had set it a moment ago."""
    bench.connect(bench.client, bench.upstream)
    bench.follow_upstream("--steer")
    bench.settle("system")
    wait_for("the RTC to be set", lambda: abs(int(guest.run(
        "echo $(($(cat /sys/class/rtc/rtc0/since_epoch) - $(date +%s)))"))) <= 2, timeout=30)
