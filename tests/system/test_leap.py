# SPDX-License-Identifier: MIT OR GPL-2.0
"""A real agent and its readers, across a leap second that a server on this host announces."""

import socket
import struct
import threading

import pytest

from harness import NTP_EPOCH, PATIENCE, Truth, raw_ns, wait_for

SECOND = 10**9
MIDNIGHT = 1_909_094_400 * SECOND  # The end of June 2030.


class LeapingServer(threading.Thread):
    """Its `truth` counts on through an inserted second."""

    def __init__(self, truth):
        super().__init__(daemon=True)
        self.truth = truth
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.address = "127.0.0.1:%d" % self.socket.getsockname()[1]

    def run(self):
        while True:
            request, client = self.socket.recvfrom(1024)
            counted = self.truth.at(raw_ns())
            warning = counted < MIDNIGHT
            stamp = ((counted - (0 if warning else SECOND) + NTP_EPOCH * SECOND) << 32) // SECOND
            self.socket.sendto(struct.pack("!BBbb12xQ8sQQ", warning << 6 | 0x24, 1, 0, -20, stamp,
                                           request[40:48], stamp, stamp), client)


def agent_that_awaits_the_leap(lab, *flags):
    """A busy host needs longer to be synchronized, so each try puts the leap further off."""
    for lead in (5, 10, 20, 40):
        lab.truth = Truth(base_time=MIDNIGHT - lead * SECOND)
        server = LeapingServer(lab.truth)
        server.start()
        agent = lab.agent(*flags, "--server", server.address, poll=0.25)
        agent.synchronized()
        status = agent.status()
        if lab.truth.at(raw_ns()) < MIDNIGHT - 2 * SECOND:
            assert (status["leap"], status["leap_ns"]) == (1, MIDNIGHT)
            return agent, lead
        agent.stop()
    pytest.fail("the agent was never synchronized before the leap")


def test_an_agent_with_an_expired_list_takes_the_leap_second_from_its_server(lab):
    (lab.folder / "leaps").write_text("#@ 3991593600\n3692217600 37\n#h 0\n")
    (lab.folder / "config").write_text(f'leap_list = "{lab.folder}/leaps"\n')
    agent, lead = agent_that_awaits_the_leap(lab, "--config", lab.folder / "config")

    def is_past():
        reading = agent.now()
        counted = lab.truth.at(reading["monotonic_raw_ns"])
        utc = counted if counted < MIDNIGHT else max(counted - SECOND, MIDNIGHT - 1)
        assert reading["earliest_ns"] <= utc <= reading["latest_ns"]
        assert abs(reading["time_ns"] - utc) < SECOND / 10
        return utc > MIDNIGHT + 2.5 * SECOND and reading["status"] == "synchronized"

    wait_for(is_past, "the leap to pass", lead + PATIENCE)
    assert agent.status()["leap"] == 0
    assert "leaps expired on 2026-06-28" in agent.log()
    assert "warning" not in agent.log()


def test_a_named_list_that_is_damaged_is_refused(lab):
    (lab.folder / "leaps").write_text("#@ 3991593600\n3692217600 37\n")
    (lab.folder / "config").write_text(f'leap_list = "{lab.folder}/leaps"\n')
    assert "leaps: it lacks" in lab.refusal("--config", lab.folder / "config").stderr
