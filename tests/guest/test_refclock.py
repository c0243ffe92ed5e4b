# SPDX-License-Identifier: MIT OR GPL-2.0
"""A PHC as a reference clock. It is the test driver's, set to TAI as ptp4l would set it."""

import re

from conftest import MILLISECOND, source_of
from guest.machine import wait_for

TAI_OFFSET = 37
# The guest lives in 2030, and its list of leap seconds must reach that far.
LEAP_LIST = r"#@ 4300000000\n3644697600 36\n3692217600 37\n#h 0\n"
# The emulator takes a while between reading true time and setting the PHC.
ERROR = 0.25
CLOCK = f'timescale = "tai", error = {ERROR}, poll = 0.25'


def set_phc(bench, agent):
    """The agent is held, since it would believe the clock between the two steps."""
    def is_within_its_error():
        bench.run_on(bench.client, "env LD_PRELOAD=/build/guest/true-clock.so "
                                   f"phc_ctl nic0 -- set adj {TAI_OFFSET}")
        output = bench.run_on(bench.client, "phc_ctl nic0 cmp")
        behind_system = int(re.search(r"offset from CLOCK_REALTIME is (\S+)ns", output)[1])
        error = (bench.read("system")[0].error - behind_system) / 1e9 - TAI_OFFSET
        return abs(error) < 0.8 * ERROR

    agent.signal("STOP")
    try:
        wait_for("the PHC to be set", is_within_its_error)
    finally:
        agent.signal("CONT")


def follow(bench, guest, clock):
    guest.run(f"printf '{LEAP_LIST}' >/run/lab/leaps")
    agent = bench.start_agent(bench.client, "--timestamps socket", [
        f"refclocks = [{{ {clock}, {CLOCK} }}]", 'leap_list = "/run/lab/leaps"',
        'user = "nobody"', 'seccomp = "strict"'])
    agent.wait_until_started()
    return agent


def wait_for_time(bench, agent):
    wait_for("the clock to be in use", lambda: source_of(agent)["state"] == "upstream")
    reading = bench.watch(agent.folder, "a time", lambda now: now.status == "synchronized")
    assert 249 * MILLISECOND < reading.bound < 600 * MILLISECOND


def test_a_phc_gives_the_time_and_is_found_again_under_another_number(bench, guest):
    bench.connect_nics(bench.client, bench.upstream)
    agent = follow(bench, guest, 'phc_interface = "nic0"')
    wait_for("a complaint", lambda: "the clock has not been set" in agent.log())
    set_phc(bench, agent)
    wait_for_time(bench, agent)
    assert "reading /dev/ptp0, by PTP_SYS_OFFSET_EXTENDED" in agent.log()

    guest.run("rmmod testnic")
    wait_for("the clock to be missed", lambda: source_of(agent)["state"] == "unreachable")
    bench.load_module()
    bench.connect_nics(bench.client, bench.upstream, "precise=1")
    guest.run("chmod a+r /dev/ptp*")  # As the udev rule does.
    set_phc(bench, agent)
    wait_for_time(bench, agent)
    assert "reading /dev/ptp1, by PTP_SYS_OFFSET_PRECISE" in agent.log()


def test_the_agent_s_own_phc_and_a_name_that_two_clocks_share_are_refused(bench):
    bench.load_module()
    bench.connect_nics(bench.client, bench.upstream)
    agent = bench.start_agent(bench.client, "--timestamps socket", [
        "refclocks = [", f'{{ phc = "/dev/ptp0", {CLOCK} }},',
        f'{{ phc_name = "testnic", {CLOCK} }}]'])
    agent.wait_until_started()
    assert "/dev/ptp0 is meshclock's own clock" in agent.log()
    assert "several PTP clocks have that name" in agent.log()
    assert [source["state"] for source in agent.ask("sources")["sources"]] == 2 * ["unreachable"]
