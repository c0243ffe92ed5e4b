# SPDX-License-Identifier: MIT OR GPL-2.0
"""The agent with the module and the BPF programs, judged by true time and by outside programs."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

from conftest import MILLISECOND, counter_of, wait_for_stamps
from guest.lab import SYSFS, true_time
from guest.machine import wait_for

ABI = Path(__file__).parents[2] / "docs/ABI/sysfs-class-misc-meshclock"
AS_NOBODY = "/usr/bin/setpriv --reuid nobody --regid nogroup --clear-groups"


def nanoseconds(pattern, text):
    match = re.search(pattern, text)
    assert match, text
    return int(Decimal(match[1]) * 10**9)


@pytest.fixture(scope="class")
def agent(shared_bench):
    """It is left to choose its counter and its stamps."""
    shared_bench.load_module()
    shared_bench.connect(shared_bench.client, shared_bench.upstream)
    started = shared_bench.follow_upstream()
    shared_bench.settle(started.folder)
    return started


@pytest.mark.usefixtures("two_cpus")
class TestFeedingTheModule:
    def test_the_stamps_in_use_come_from_bpf_with_the_cpu_s_counter(self, shared_bench, agent):
        name, title = counter_of(shared_bench.guest)
        assert f"{title}, through the module" in agent.log()
        assert agent.ask("status")["counter"] == shared_bench.sysfs()["counter"] == name
        wait_for_stamps(agent, "bpf")
        wait_for("sysfs to agree", lambda: shared_bench.sysfs()["timestamp_source"] == "bpf")

    def test_the_library_s_clockid_reads_true_time(self, shared_bench, agent):
        reading, = shared_bench.read(f"clockid:{agent.folder}")
        assert reading.truthful
        assert reading.earliest <= reading.time <= reading.latest
        assert reading.bound < 50 * MILLISECOND

    def test_a_program_of_the_first_release_reads_true_time(self, shared_bench, guest, agent):
        """On arm64 it knows only CLOCK_MONOTONIC_RAW, and reads a copy of the clock on that."""
        before, = shared_bench.read(agent.folder)
        lines = guest.run(f"released-reader {agent.folder}").splitlines()
        said = {name: list(map(int, numbers)) for name, *numbers in map(str.split, lines)}
        after, = shared_bench.read(agent.folder)
        result, status, earliest, time, latest = said["inlined"]
        assert (result, status) == (0, 1)
        assert earliest <= true_time(said["raw"][1]) and true_time(said["raw"][0]) <= latest
        assert before.earliest < time < after.latest
        assert latest - earliest < 4 * max(before.bound, after.bound)

    def test_a_user_without_privilege_reads_the_page(self, guest, agent):
        assert '"synchronized"' in guest.run(
            f"{AS_NOBODY} meshclock now --json --run-dir {agent.folder}")

    def test_sysfs_has_the_documented_files_and_the_agent_s_values(self, shared_bench, agent):
        files = shared_bench.sysfs()
        assert set(files) == set(re.findall(rf"What:\s+{SYSFS}/(\w+)\n", ABI.read_text()))
        assert (files["status"], files["hops"], files["sources"]) == ("synchronized", "1", "1")
        system, = shared_bench.read("system")
        assert abs(int(files["system_offset_ns"]) + system.error) < 50 * MILLISECOND

    def test_phc_ctl_reads_the_clock_and_cannot_move_it(self, shared_bench, guest, agent):
        device = agent.ask("status")["ptp_device"]
        for command in ("set 1", "adj 100"):
            assert "not supported" in guest.attempt(f"phc_ctl {device} {command}").output
        before, = shared_bench.read(agent.folder)
        time = nanoseconds(r"clock time is (\S+)", guest.run(f"phc_ctl {device} get"))
        after, = shared_bench.read(agent.folder)
        assert before.time < time < after.time
        assert after.truthful

    def test_chronyd_uses_it_as_a_reference_clock(self, shared_bench, guest, agent):
        device = agent.ask("status")["ptp_device"]

        def ahead_of_system():
            system, published = shared_bench.read("system", agent.folder)
            assert published.truthful
            return published.error - system.error

        before = ahead_of_system()
        output = guest.run(f"chronyd -Q -u root -t 60 'refclock PHC {device} poll -2 dpoll -4'")
        least, most = sorted((before, ahead_of_system()))
        measured = nanoseconds(r"System clock wrong by (\S+) seconds", output)
        assert least - 5 * MILLISECOND < measured < most + 5 * MILLISECOND

    def test_a_second_agent_cannot_take_the_module(self, shared_bench, agent):
        rival = shared_bench.start_agent(shared_bench.add_host("rival"), "--reference",
                                         ['module = "required"'])
        assert rival.wait() == 1
        assert "/dev/meshclock" in rival.log()
        shared_bench.settle(agent.folder)

    def test_without_steer_the_system_clock_is_left_alone(self, shared_bench, agent):
        system, = shared_bench.read("system")
        assert system.error < -5000 * MILLISECOND


def test_a_link_that_appears_later_is_stamped_by_programs_that_hold_the_module(bench, guest):
    bench.load_module()
    agent = bench.follow_upstream("--timestamps bpf", ['module = "off"'],
                                  server=f"[{bench.upstream.ipv6}]")
    bench.connect(bench.client, bench.upstream)
    wait_for_stamps(agent, "bpf")
    bench.settle(agent.folder)
    # The device is not open, so only callers of the kfunc can be holding it.
    assert int(guest.run("cat /sys/module/meshclock/refcnt")) > 0
    assert guest.run("clock-probe bpf") != "0"
    agent.stop("KILL")
    wait_for("the programs to go", lambda: guest.run("clock-probe bpf") == "0")
    guest.run("unload-meshclock")


def test_without_the_module_bpf_stamps_with_the_kernel_s_clock(bench):
    bench.connect(bench.client, bench.upstream)
    agent = bench.follow_upstream()
    assert "bpf_ktime_get_ns, since the module is not loaded" in agent.log()
    wait_for_stamps(agent, "bpf")
    bench.settle(agent.folder)


def test_cap_sys_time_alone_feeds_the_module_and_the_clock_outlives_the_agent(bench, guest):
    bench.load_module()
    bench.connect(bench.client, bench.upstream)
    guest.run("mkdir -m 777 /run/lab/client")
    agent = bench.follow_upstream(
        "--counter monotonic-raw", ['module = "required"'],
        f"{AS_NOBODY} --inh-caps +sys_time --ambient-caps +sys_time")
    assert "CAP_BPF" in agent.log()
    bench.settle(agent.folder)
    assert bench.sysfs()["counter"] == "monotonic-raw"

    agent.stop("KILL")
    last, = bench.read(agent.folder)
    later = bench.watch(f"clockid:{agent.folder}", "holdover", lambda r: r.status == "holdover")
    assert later.latest - later.earliest > last.latest - last.earliest
    assert bench.sysfs()["status"] == "holdover"
