# SPDX-License-Identifier: MIT OR GPL-2.0
"""Source ports, hosts with several interfaces, NAT, older versions of NTP, and floods."""

import os
import select
import signal
import socket
import struct
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from flood import UDP_SEGMENT, flooding, follower_of, polls_of
from harness import (NTP_EPOCH, PATIENCE, free_port, ntp_request, ntp_transmit_ns, output_of,
                     raw_ns, wait_for)


class Responder:
    """A thread with UDP sockets on loopback. The first is at `address`."""

    def __init__(self):
        self.sockets = []
        self.address = "{}:{}".format(*self.open("127.0.0.1").getsockname())
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def open(self, host):
        self.sockets.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self.sockets[-1].bind((host, 0))
        return self.sockets[-1]

    def _run(self):
        while not self._stopped.is_set():
            for ready in select.select(self.sockets, [], [], 0.05)[0]:
                self.on_packet(ready, *ready.recvfrom(2048))

    def close(self):
        self._stopped.set()
        self._thread.join()
        for opened in self.sockets:
            opened.close()


class OldServer(Responder):
    """Answers in version 3 whatever it is asked in, and notes the ports that ask."""

    def __init__(self, truth):
        self.truth = truth
        self.ports = set()
        super().__init__()

    def on_packet(self, ready, request, sender):
        self.ports.add(sender[1])
        now = struct.pack("!Q", (self.truth.at(raw_ns()) + NTP_EPOCH * 10**9 << 32) // 10**9
                          % 2**64)
        header = struct.pack("!BBbbII4s", 3 << 3 | 4, 1, 0, -20, 0, 1, b"GPS")
        ready.sendto(header + now + request[40:48] + now + now, sender)


class Nat(Responder):
    """Passes packets on to a server from another address, with a new port for each inner one."""

    OUTER = "127.0.9.1"

    def __init__(self, port):
        self.server = ("127.0.0.1", port)
        self.outer = {}
        self.inner = {}
        super().__init__()

    def on_packet(self, ready, packet, sender):
        if ready in self.inner:
            self.sockets[0].sendto(packet, self.inner[ready])
            return
        if sender not in self.outer:
            self.outer[sender] = self.open(self.OUTER)
            self.inner[self.outer[sender]] = sender
        self.outer[sender].sendto(packet, self.server)


class Jammer(Nat):
    """Once it has a victim, it fills that agent's listener just before passing on each reply."""

    victim = None

    def on_packet(self, ready, packet, sender):
        victim = self.victim if ready in self.inner else None
        if victim:
            victim.process.send_signal(signal.SIGSTOP)
            for _ in range(1000):
                self.sockets[0].sendto(bytes(48), ("127.0.0.1", victim.port))
        super().on_packet(ready, packet, sender)
        if victim:
            victim.process.send_signal(signal.SIGCONT)


def descriptors_of(agent):
    return len(os.listdir(f"/proc/{agent.process.pid}/fd"))


def servers_at(port, count):
    return [f"--server=127.1.{number >> 7}.{number % 128 + 1}:{port}" for number in range(count)]


def test_each_server_sees_ports_of_its_own_and_they_change(lab):
    with ExitStack() as stack:
        first, second = (stack.enter_context(closing(OldServer(lab.truth))) for _ in range(2))
        client = lab.agent("--server", first.address, "--server", second.address)
        wait_for(lambda: first.ports and second.ports, "requests")
        held = descriptors_of(client)
        wait_for(lambda: len(first.ports) > 1 and len(second.ports) > 1, "new ports")
        assert first.ports != second.ports
        wait_for(lambda: descriptors_of(client) <= held, "the old ports to be closed")


def test_each_of_256_servers_has_a_socket(lab):
    client = lab.agent(*servers_at(lab.reference(host="0.0.0.0").port, 256), poll=1)
    wait_for(lambda: all(source["reach"] for source in client.sources()), "every server")
    wait_for(lambda: descriptors_of(client) > 256, "a socket for each")


def test_servers_share_a_port_when_sockets_run_out(lab):
    port = lab.reference(host="0.0.0.0").port
    lab.prefix = ["prlimit", "--nofile=24", *lab.prefix]
    client = lab.agent(*servers_at(port, 30), poll=0.25)
    client.wait_for_log("some servers share a source port")
    assert lab.truth.is_inside(client.synchronized())
    wait_for(lambda: all(source["reach"] for source in client.sources()), "every server")


def test_a_closed_port_does_not_make_the_agent_spin(lab):
    def cpu_ns():
        return time.clock_gettime_ns(~client.process.pid << 3 | 2)

    client = lab.agent("--server", f"127.0.0.1:{free_port()}")
    client.wait_for_log("is unreachable")
    used, sent = cpu_ns(), polls_of(client)[0]
    wait_for(lambda: polls_of(client)[0] >= sent + 10, "half a second of polls")
    assert cpu_ns() - used < 50e6
    assert "cannot send" not in client.log()


def test_time_is_taken_from_a_server_of_version_3(lab):
    with closing(OldServer(lab.truth)) as server:
        assert lab.truth.is_inside(lab.agent("--server", server.address).synchronized())


@pytest.mark.parametrize("kind", ["server", "peer"])
def test_time_is_served_and_taken_through_a_nat(lab, kind):
    with closing(Nat(lab.reference(allow=[Nat.OUTER]).port)) as nat:
        client = lab.agent(f"--{kind}", nat.address, port=free_port())
        assert lab.truth.is_inside(client.synchronized())


@pytest.mark.usefixtures("hosts_file")
def test_a_multihomed_host_replies_from_the_address_asked_to_those_that_its_rules_allow(lab):
    def configure(prefix, commands):
        output_of(*prefix, "/bin/ip", "-batch", "-", input="\n".join(commands))

    def addresses(host):
        return [command for net in (1, 2) for command in (
            f"address add 10.0.{net}.{host}/24 dev wire{net}",
            f"address add fd00:{net}::{host}/64 dev wire{net} nodad", f"link set wire{net} up")]

    holder = lab.start(*lab.prefix, "unshare", "--net", "sh", "-c", "echo ready; exec sleep 600")
    holder.wait_for_log("ready")
    far = ["nsenter", "--target", holder.process.pid, *lab.prefix[3:]]
    configure(lab.prefix, [f"link add wire{net} type veth peer wire{net} netns {holder.process.pid}"
                           for net in (1, 2)] + addresses(1))
    # The client reaches the server's second interface by way of its first.
    configure(far, [*addresses(2), "route add 10.0.2.1 via 10.0.1.1",
                    "route add fd00:2::1 via fd00:1::1 src fd00:1::2"])
    server = lab.reference(host="[::]", allow=["10.0.1.0/24", "fd00:1::/64"])
    lab.prefix = far
    for host in "10.0.2.1", "[fd00:2::1]":
        assert lab.truth.is_inside(lab.agent("--server", f"{host}:{server.port}").synchronized())
    assert server.status()["packets"]["denied"] == 0

    configure(far, ["route del 10.0.2.1"])
    stranger = lab.agent("--server", f"10.0.2.1:{server.port}")
    wait_for(lambda: server.status()["packets"]["denied"] >= 3, "denied requests")
    assert stranger.now()["status"] == "unsynchronized"


@pytest.mark.parametrize("kind", ["server", "peer"])
def test_a_source_is_heard_though_the_listener_s_queue_is_full(lab, kind):
    with closing(Jammer(lab.reference().port)) as jammer:
        jammer.victim = agent = follower_of(lab, kind, jammer)
        answered = polls_of(agent)[1]
        wait_for(lambda: polls_of(agent)[1] >= answered + 6, "replies")


@pytest.mark.parametrize("kind", ["server", "peer"])
def test_a_flood_does_not_drown_the_replies_of_a_source(lab, kind):
    agent = follower_of(lab, kind, lab.reference())
    with flooding(agent.port):
        wait_for(lambda: agent.status()["packets"]["malformed"] > 1000, "the flood")
        sent, answered = polls_of(agent)
        wait_for(lambda: polls_of(agent)[0] >= sent + 20, "more polls")
        sent_after, answered_after = polls_of(agent)
        reading = agent.now()
    assert answered_after - answered >= 0.85 * (sent_after - sent)
    assert reading["status"] == "synchronized"
    assert lab.truth.is_inside(reading)


def ask_in_bursts(lab, address, bursts):
    """Checks that every request gets its own reply, from the address asked, with true times."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.settimeout(PATIENCE)
        client.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 48)
        for _ in range(bursts):
            requests = [ntp_request() for _ in range(50)]
            before = lab.truth.at(raw_ns())
            client.sendto(b"".join(requests), address)
            replies, senders = zip(*(client.recvfrom(2048) for _ in requests))
            assert set(senders) == {address}
            assert [reply[24:32] for reply in replies] == [request[40:] for request in requests]
            assert all(reply[32:40] <= reply[40:48] for reply in replies)
            assert before < ntp_transmit_ns(replies[-1]) < lab.truth.at(raw_ns())


def queues_of(port):
    """The bytes that wait at each UDP socket of a port, by its address as the kernel shows it."""
    rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()]
    return {row[1][:8]: int(row[4][9:], 16) for row in rows if row[1].endswith(f":{port:04X}")}


def test_a_busy_listener_gives_one_address_a_socket_and_goes_on_serving_all(lab):
    server = lab.reference(host="0.0.0.0")
    ask_in_bursts(lab, ("127.0.0.9", server.port), 50)
    # On a busy host, a client that waited for its replies would not ask often enough.
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 48)

        def has_a_socket():
            for _ in range(2000):
                client.sendto(50 * ntp_request(), ("127.0.0.9", server.port))
            return "0900007F" in queues_of(server.port)
        wait_for(has_a_socket, "a socket for 127.0.0.9", 4 * PATIENCE)
    wait_for(lambda: not any(queues_of(server.port).values()), "room for more requests")
    for host in "127.0.0.9", "127.0.0.8":
        ask_in_bursts(lab, (host, server.port), 50)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as rival:
        rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with pytest.raises(OSError, match="in use"):
            rival.bind(("127.0.0.8", server.port))
