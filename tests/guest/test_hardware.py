# SPDX-License-Identifier: MIT OR GPL-2.0
"""Hardware stamps, from the test driver's NICs. Their clocks are off in time and in rate."""

import json
import re

import pytest

from conftest import source_of, wait_for_stamps
from guest.machine import wait_for

WITHOUT_BPF = "/usr/bin/setpriv --bounding-set -bpf,-sys_admin"
GRANT = 'hardware_interfaces = ["nic0"]'
PTP4L = ("ptp4l -m -q -H -4 --logAnnounceInterval -2 --logSyncInterval -3 --summary_interval -3 "
         "--logMinDelayReqInterval -3 --tx_timestamp_timeout 1000 --uds_address ptp4l")


def phc_of(agent):
    return re.findall(r"on nic0, with (/dev/ptp\d+)", agent.log())[-1]


def follow_in_hardware(bench, agent, exchanges=6):
    """Waits for a run of exchanges with no stamp missed. The clock must be truthful all along."""
    wait_for_stamps(agent, "hardware")
    start = source_of(agent)

    def unbroken(reading):
        nonlocal start
        now = source_of(agent)
        if now["missed_stamps"] != start["missed_stamps"]:
            start = now
        return (now["received"] >= start["received"] + exchanges
                and now["tx_timestamps"] == now["rx_timestamps"] == "hardware"
                and reading.status == "synchronized")
    return bench.watch(agent.folder, "a run of hardware stamps", unbroken)


@pytest.fixture(scope="class")
def agent(shared_bench):
    shared_bench.load_module()
    shared_bench.connect_nics(shared_bench.client, shared_bench.upstream)
    started = shared_bench.follow_upstream(config=[GRANT])
    shared_bench.settle(started.folder)
    return started


class TestWithAStampingNic:
    def test_hardware_stamps_are_the_ones_in_use(self, shared_bench, agent):
        assert "by PTP_SYS_OFFSET_EXTENDED" in agent.log()
        follow_in_hardware(shared_bench, agent)
        assert agent.ask("status")["timestamps"] == "hardware"
        assert shared_bench.sysfs()["timestamp_source"] == "hardware"

    def test_the_clock_stays_inside_its_bound_through_phc_steps(self, shared_bench, guest, agent):
        for step in ("0.003", "-0.003", "-500"):
            guest.run(f"phc_ctl {phc_of(agent)} -- adj {step}")
            follow_in_hardware(shared_bench, agent, exchanges=4)
        assert "the clock of nic0 has jumped" in agent.log()
        assert "contradicts" not in agent.log()

    def test_lost_stamps_are_counted(self, shared_bench, guest, agent):
        before = source_of(agent)["missed_stamps"]
        guest.run("echo 3 >/sys/module/testnic/parameters/lose_every")
        shared_bench.watch(agent.folder, "stamps to be missed",
                           lambda _: source_of(agent)["missed_stamps"] >= before + 2)
        guest.run("echo 0 >/sys/module/testnic/parameters/lose_every")
        assert "Missed stamps" in guest.run(f"meshclock sources --wide --run-dir {agent.folder}")

    def test_a_link_flap_that_resets_the_nic_is_survived(self, shared_bench, agent):
        shared_bench.configure(shared_bench.client, ["link set nic0 down", "link set nic0 up"])
        follow_in_hardware(shared_bench, agent)
        assert "contradicts" not in agent.log()

    def test_it_shares_the_nic_with_a_ptp4l_that_steers_the_phc(self, shared_bench, agent):
        shared_bench.start_on(shared_bench.upstream, "ptp4l", f"{PTP4L} -i nic1")
        ptp4l = shared_bench.start_on(shared_bench.client, "ptp4l", f"{PTP4L} -i nic0 -s")
        # ptp4l narrows the filter to PTP as it starts.
        shared_bench.watch(agent.folder, "the filter to be widened",
                           lambda _: "turned that on again" in agent.log())
        locked = ptp4l.log().count(" s2 ")
        shared_bench.watch(agent.folder, "ptp4l to go on steering",
                           lambda _: ptp4l.log().count(" s2 ") >= locked + 8)
        follow_in_hardware(shared_bench, agent)
        assert agent.stop() == 0
        locked = ptp4l.log().count(" s2 ")
        wait_for("ptp4l to outlast the agent", lambda: ptp4l.log().count(" s2 ") >= locked + 4)
        assert "FAULTY" not in ptp4l.log()


def test_without_bpf_the_socket_brings_the_stamps_of_a_nic_that_appears_later(bench):
    agent = bench.follow_upstream(server=f"[{bench.upstream.ipv6}]", config=[GRANT],
                                  wrapper=WITHOUT_BPF)
    assert "not bpf" in agent.log()
    bench.connect_nics(bench.client, bench.upstream, "precise=1")
    follow_in_hardware(bench, agent)
    assert "by PTP_SYS_OFFSET_PRECISE" in agent.log()

    agent.stop()
    bench.run_on(bench.client, "hwstamp_ctl -i nic0 -t 0 -r 0")
    refused = bench.start_agent(bench.client, "--reference --timestamps hardware",
                                wrapper=f"{WITHOUT_BPF},-net_admin")
    assert refused.wait() == 1
    assert "CAP_NET_ADMIN" in refused.log()


def count_of(guest, name):
    return int(guest.run(f"cat /sys/module/testnic/parameters/{name}"))


def wait_for_exchanges(agent, count):
    enough = source_of(agent)["received"] + count
    wait_for(f"{count} exchanges", lambda: source_of(agent)["received"] >= enough)


class TestLeftToItself:
    def test_it_sets_no_nic_and_uses_one_that_somebody_else_has_set(self, bench, guest):
        bench.connect_nics(bench.client, bench.upstream)
        agent = bench.follow_upstream()
        wait_for_stamps(agent, "bpf")
        bench.settle(agent.folder)
        assert "name it in `hardware_interfaces`" in agent.log()
        doctor = bench.run_on(bench.client, f"meshclock doctor --json --run-dir {agent.folder}")
        gain, = (each for each in json.loads(doctor)["findings"] if each["check"] == "nic")
        assert gain["level"] == "note" and "hardware_interfaces" in gain["cure"]
        assert count_of(guest, "reconfigurations") == 0

        bench.run_on(bench.client, "hwstamp_ctl -i nic0 -t 1 -r 1")
        follow_in_hardware(bench, agent, exchanges=3)
        bench.configure(bench.client, ["link set nic0 down", "link set nic0 up"])
        wait_for_stamps(agent, "bpf")
        assert count_of(guest, "reconfigurations") == 1

    def test_it_follows_no_clock_of_a_nic_that_carries_none_of_its_packets(self, bench, guest):
        bench.connect_nics(bench.client, bench.upstream)
        bench.run_on(bench.client, "hwstamp_ctl -i nic0 -t 1 -r 1")
        bench.configure(bench.client, ["link set lo up"])
        agent = bench.start_agent(bench.client, "--server 127.0.0.1:124 --poll 0.25")
        agent.wait_until_started()
        assert "hardware on nic0" in agent.log()
        on_opening, sent = count_of(guest, "clock_reads"), source_of(agent)["sent"]
        wait_for("two seconds of polls", lambda: source_of(agent)["sent"] >= sent + 8)
        assert count_of(guest, "clock_reads") == on_opening

    @pytest.mark.parametrize("transport", ["-4", "-2"])
    def test_ptp4l_keeps_the_only_transmit_slot(self, bench, guest, transport):
        bench.connect_nics(bench.client, bench.upstream, "slot_ms=200")
        ptp4l = bench.start_on(bench.client, "ptp4l", f"{PTP4L} {transport} -i nic0")
        ptp4l.wait_for_log("to MASTER")
        agent = bench.follow_upstream()
        wait_for("arrivals in hardware", lambda: source_of(agent)["rx_timestamps"] == "hardware")
        wait_for_exchanges(agent, 8)
        bench.settle(agent.folder)
        assert source_of(agent)["tx_timestamps"] == "bpf"
        assert "FAULTY" not in ptp4l.log()
        assert count_of(guest, "reconfigurations") == 1

        # It does fault if the agent is told to share the slot.
        agent.stop()
        bench.follow_upstream(config=[GRANT])
        ptp4l.wait_for_log("FAULTY")


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_bpf_stamps_what_a_driver_hands_over_in_pages(bench, family):
    bench.connect_nics(bench.client, bench.upstream, "frags=1")
    server = f"[{bench.upstream.ipv6}]" if family == "ipv6" else None
    agent = bench.follow_upstream(server=server)
    wait_for_stamps(agent, "bpf")
    bench.settle(agent.folder)
