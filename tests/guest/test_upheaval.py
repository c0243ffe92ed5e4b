# SPDX-License-Identifier: MIT OR GPL-2.0
"""The counter fails under running agents. A TSC stays unstable, so this file must run last."""

import os
import time
from contextlib import contextmanager

import pytest

from conftest import counter_of, source_of
from guest.machine import wait_for

# The guest's kernel, which QEMU loads as a ROM, would not survive a real sleep. So it goes as far
# as freezing every task, and its timekeeping is then told of a sleep as it is at a resume.
FREEZE = """echo 0 >/sys/module/suspend/parameters/pm_test_delay
    echo freezer >/sys/power/pm_test; echo freeze >/sys/power/state"""
TELL_OF_SLEEP = """inject=$(grep -m 1 ' timekeeping_inject_sleeptime64$' /proc/kallsyms)
    insmod /upset.ko inject=0x${inject%% *}; rmmod upset"""


@pytest.fixture(scope="class")
def agents(shared_bench):
    """One feeds the module. The other does without, and has given up root."""
    bench = shared_bench
    bench.load_module()
    bench.connect(bench.client, bench.upstream)
    host = bench.add_host("confined")
    bench.connect(host, bench.upstream)
    confined = bench.start_agent(
        host, f"--server {bench.upstream.ipv4} --poll 0.25 --timestamps socket --user nobody "
        "--seccomp strict", ['module = "off"'])
    feeder = bench.follow_upstream("--timestamps socket")
    confined.wait_until_started()
    for agent in feeder, confined:
        bench.settle(agent.folder)
    return feeder, confined


@contextmanager
def outage(bench, agents, cause):
    """True time runs on through what the caller does. The upstream is down until the agents have
    noticed, so only their host can have told them. Then they must be right within 10 polls."""
    bench.chronyd.stop()
    start = time.monotonic_ns()
    yield
    bench.guest.run(f"echo $(($(cat /run/lab/time-lost 2>/dev/null) + "
                    f"{time.monotonic_ns() - start})) >/run/lab/time-lost")
    for agent in agents:
        agent.wait_for_log(f"starting afresh: {cause}")
        assert bench.read(agent.folder)[0].status == "unsynchronized"

    replies_before = [source_of(agent)["received"] for agent in agents]
    bench.chronyd = bench.start_upstream(bench.upstream)
    for agent, before in zip(agents, replies_before):
        def is_right():
            replies = source_of(agent)["received"] - before
            reading, = bench.read(agent.folder)
            assert reading.truthful and (reading.status == "synchronized" or replies < 10)
            return reading.status == "synchronized"
        wait_for("the time to be right again", is_right)


class TestUpheaval:
    def test_a_paused_machine_has_no_time_until_it_is_told(self, shared_bench, guest, agents):
        with outage(shared_bench, agents, "the machine was paused for about"):
            guest.tell_qemu("stop")
            time.sleep(3)
            guest.tell_qemu("cont")

    def test_a_suspended_machine_has_no_time_until_it_is_told(self, shared_bench, guest, agents):
        with outage(shared_bench, agents, "the system was suspended for 60.0 s"):
            # An agent names only the first sign that it sees, so they are given one at a time.
            guest.run(FREEZE)
            agents[0].wait_for_log("starting afresh: the module has seen a suspend")
            guest.run(TELL_OF_SLEEP)
        assert shared_bench.sysfs()["counter"] == counter_of(guest)[0]

    def test_an_unstable_tsc_is_given_up(self, shared_bench, guest, agents):
        if guest.arm64:
            pytest.skip("only a TSC can be marked unstable")
        feeder, confined = agents
        # With its agent held, it is the module that must notice.
        feeder.signal("STOP")
        guest.run("insmod /upset.ko tsc=1; rmmod upset")
        try:
            wait_for("the page to lose its time",
                     lambda: shared_bench.read(feeder.folder)[0].status == "unsynchronized")
        finally:
            feeder.signal("CONT")
        feeder.wait_for_log("started: counter monotonic-raw")
        shared_bench.settle(feeder.folder)
        assert shared_bench.sysfs()["counter"] == "monotonic-raw"

        assert confined.wait() == os.EX_TEMPFAIL
        assert shared_bench.read(confined.folder)[0].status == "unsynchronized"
