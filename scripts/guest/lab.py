# SPDX-License-Identifier: MIT OR GPL-2.0
"""Hosts, links and time daemons inside a guest, and readings of their clocks against true time."""

from __future__ import annotations

import json
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from guest.machine import Guest, GuestError, wait_for

WIRE = "/usr/bin/python3 -IS /build/guest/wire.py"
SYSFS = "/sys/class/misc/meshclock"
# Without ARP an interface sends to its own address, so both ends of a cable have the same one.
POINT_TO_POINT = "address 02:00:00:00:00:01 arp off"
STATUSES = ("unsynchronized", "synchronized", "holdover")


def true_time(raw: int) -> int:
    """For a reading of CLOCK_MONOTONIC_RAW, as in tests/guest/true_time.hpp."""
    return 1_893_456_000 * 10**9 + raw + raw * 70 // 10**6


@dataclass(frozen=True)
class Reading:
    """A clock, read between two readings of true time. All are in nanoseconds."""

    true_before: int
    true_after: int
    time: int
    earliest: int
    latest: int
    estimated_error: int
    status_code: int

    @property
    def status(self) -> str:
        return STATUSES[self.status_code]

    @property
    def error(self) -> int:
        return self.time - (self.true_before + self.true_after) // 2

    @property
    def bound(self) -> int:
        return max(self.time - self.earliest, self.latest - self.time)

    @property
    def truthful(self) -> bool:
        """Whether the truth is inside the bound, or else the status promises nothing."""
        return self.status == "unsynchronized" or (
            self.earliest <= self.true_after and self.true_before <= self.latest)


@dataclass(frozen=True)
class Host:
    """A network namespace, with the same two addresses on each of its links."""

    name: str
    number: int

    @property
    def ipv4(self) -> str:
        return f"10.0.0.{self.number}"

    @property
    def ipv6(self) -> str:
        return f"fd00::{self.number}"


class Daemon:
    """A process in the background, with a folder of its own."""

    def __init__(self, guest: Guest, folder: str, command: str) -> None:
        self.guest = guest
        self.folder = folder
        script = shlex.quote(f"echo $$ >pid; exec {command}")
        guest.run(f"mkdir -p {folder}; cd {folder}; rm -f pid exit; "
                  f"(set +e; /bin/sh -c {script}; echo $? >exit) >log 2>&1 &\n"
                  "until [ -s pid ]; do sleep 0.05; done")

    def log(self) -> str:
        return self.guest.run(f"cat {self.folder}/log")

    def wait_for_log(self, text: str) -> None:
        wait_for(f"{self.folder} to log '{text}'", lambda: text in self.log())

    def wait(self) -> int:
        """Waits for it to end, and returns its exit status."""
        return int(self.guest.run(
            f"cd {self.folder}; until [ -s exit ]; do sleep 0.05; done; cat exit"))

    def signal(self, name: str) -> None:
        self.guest.attempt(f"cd {self.folder}; [ -e exit ] || kill -{name} $(cat pid)")

    def stop(self, signal: str = "TERM") -> int:
        self.signal(signal)
        return self.wait()


class Agent(Daemon):
    """A meshclockd. Its folder is its run folder."""

    def wait_until_started(self) -> None:
        wait_for("the agent to start", lambda: self.guest.attempt(
            f"cd {self.folder}; [ -e exit ] || grep -q started log").status == 0)
        if self.guest.attempt(f"[ -e {self.folder}/exit ]").status == 0:
            raise GuestError(f"the agent did not start:\n{self.log()}")

    def ask(self, command: str) -> Any:
        return json.loads(self.guest.run(f"meshclock {command} --json --run-dir {self.folder}"))


class Lab:
    """Closing it ends what it started and removes its hosts."""

    def __init__(self, guest: Guest) -> None:
        self.guest = guest
        self.hosts: list[Host] = []
        self.daemons: list[Daemon] = []

    def print_logs(self) -> None:
        for daemon in self.daemons:
            print(f"{daemon.folder}/log:\n{daemon.log()}")

    def close(self) -> None:
        for daemon in self.daemons:
            daemon.stop()
        self.guest.run("ip -all netns delete; rm -rf /run/lab; unload-meshclock; "
                       "for name in testclock testnic testvmclock; do "
                       "[ ! -d /sys/module/$name ] || rmmod $name; done")

    def load_module(self) -> None:
        self.guest.run("insmod /meshclock.ko")

    def sysfs(self, folder: str = ".") -> dict[str, str]:
        """The module's files. It must have a time."""
        lines = self.guest.run(
            f"cd {SYSFS}/{folder}; for f in *; do [ ! -f $f ] || grep -H . $f; done")
        files = dict(line.split(":", 1) for line in lines.splitlines())
        return {name: text for name, text in files.items() if name not in ("dev", "uevent")}

    def add_host(self, name: str) -> Host:
        self.guest.run(f"ip netns add {name}")
        self.hosts.append(Host(name, len(self.hosts) + 1))
        return self.hosts[-1]

    def connect(self, a: Host, b: Host, delay_us: int = 1000, jitter_us: int = 200) -> None:
        """Joins two hosts by a link that delays each direction alike.

        The delay is on a router in a namespace between them. In a host's own queue it would come
        before the transmit stamp, and be no part of the path. A bridge would not do either: a
        bridged packet still belongs to its socket, which would get a second transmit stamp as the
        packet left the far port, after the delay. Routing parts a packet from its socket.
        """
        router = f"link{a.number}-{b.number}"
        cabling = []
        delays = []
        addressing = []
        for here, there in ((a, b), (b, a)):
            port, link = f"port{here.number}", f"to-{there.name}"
            cabling += [f"link add {port} {POINT_TO_POINT} up type veth "
                        f"peer name {link} netns {here.name}",
                        f"route add {here.ipv4} dev {port}",
                        f"route add {here.ipv6} dev {port}"]
            delays.append(f"qdisc add dev {port} root netem delay {delay_us}us {jitter_us}us")
            addressing.append(_batch("ip", here.name, [
                f"addr add {here.ipv4} peer {there.ipv4} dev {link}",
                f"addr add {here.ipv6} dev {link} nodad",
                f"link set {link} {POINT_TO_POINT} up",
                f"route add {there.ipv6} dev {link}"]))
        forward = "for ip in ipv4 ipv6; do echo 1 >/proc/sys/net/$ip/conf/all/forwarding; done"
        self.guest.run("; ".join([f"ip netns add {router}", f"{_inside(router)} sh -c '{forward}'",
                                  _batch("ip", router, cabling), _batch("tc", router, delays),
                                  *addressing]))

    def connect_nics(self, a: Host, b: Host, parameters: str = "") -> None:
        """Joins two hosts by the test driver's NICs: nic0 and nic1, which stamp in "hardware"."""
        self.guest.run(f"insmod /testnic.ko {parameters}; ip link set nic0 netns {a.name}; "
                       f"ip link set nic1 netns {b.name}")
        for host, link in ((a, "nic0"), (b, "nic1")):
            self.configure(host, [f"addr add {host.ipv4}/24 dev {link}",
                                  f"addr add {host.ipv6}/64 dev {link} nodad",
                                  f"link set {link} up"])

    def connect_for_xdp(self, server: Host, client: Host, link: str, number: int,
                        queues: int = 1) -> None:
        """Joins two hosts by a bare veth, on which they are 10.NUMBER.0.1 and .2, and fd0NUMBER::1
        and ::2. Each end has this name.
        """
        sizes = f"numrxqueues {queues} numtxqueues {queues}"
        self.guest.run(f"ip link add {link} netns {server.name} {sizes} type veth "
                       f"peer name {link} netns {client.name} {sizes}")
        for host, end in ((server, 1), (client, 2)):
            self.configure(host, [
                f"link set {link} address 02:00:00:00:00:0{end} addrgenmode none up",
                f"addr add 10.{number}.0.{end}/16 dev {link}",
                f"addr add fd0{number}::{end}/16 dev {link} nodad",
                *(f"neigh add {address}{3 - end} lladdr 02:00:00:00:00:0{3 - end} dev {link}"
                  for address in (f"10.{number}.0.", f"fd0{number}::"))])
            self.run_on(host, f"{WIRE} prepare {link}")

    def configure(self, host: Host, commands: Sequence[str]) -> None:
        """Gives these commands to `ip`."""
        self.guest.run(_batch("ip", host.name, commands))

    def run_on(self, host: Host, command: str) -> str:
        return self.guest.run(f"{_inside(host.name)} {command}")

    def start_on(self, host: Host, name: str, command: str) -> Daemon:
        self.daemons.append(Daemon(self.guest, f"/run/lab/{host.name}-{name}",
                                   f"{_inside(host.name)} {command}"))
        return self.daemons[-1]

    def start_upstream(self, host: Host) -> Daemon:
        """Starts a stock chronyd, on a host whose system clock seems to it to be true time."""
        settings = ["local stratum 1", "allow all", "cmdport 0", "bindcmdaddress /",
                    "sched_priority 1",  # On a host of its own it would not wait for the others.
                    f"pidfile /run/lab/{host.name}/chronyd.pid"]
        self.daemons.append(Daemon(
            self.guest, f"/run/lab/{host.name}",
            f"{_inside(host.name)} env LD_PRELOAD=/build/guest/true-clock.so "
            f"chronyd -x -d -u root {shlex.join(settings)}"))
        return self.daemons[-1]

    def start_agent(self, host: Host, flags: str, config: Sequence[str] = (),
                    wrapper: str = "") -> Agent:
        """Starts an agent with these lines of configuration, through the command `wrapper`."""
        folder = f"/run/lab/{host.name}"
        self.guest.run(f"mkdir -p {folder}; printf '%s\\n' {shlex.join(config)} >{folder}/config")
        agent = Agent(self.guest, folder,
                      f"{_inside(host.name)} {wrapper} meshclockd --config config "
                      f"--run-dir {folder} --state-dir {folder} {flags}")
        self.daemons.append(agent)
        return agent

    def upset_system_clock(self, milliseconds: int) -> None:
        self.guest.run(f"upset-clock {milliseconds}")

    def system_clock_follows(self, agent: Agent) -> bool:
        """Whether it is synchronized, and as close to the agent's clock as an emulator allows."""
        system, published = self.read("system", agent.folder)
        return system.status == "synchronized" and abs(system.error - published.error) < 200_000

    def read(self, *clocks: str) -> list[Reading]:
        """Each clock is "system", an agent's folder, or "clockid:" and an agent's folder."""
        lines = self.guest.run(f"clock-probe {shlex.join(clocks)}").splitlines()
        return [Reading(**json.loads(line)) for line in lines]


def _inside(namespace: str) -> str:
    return f"nsenter -n/run/netns/{namespace}"


def _batch(program: str, namespace: str, commands: Sequence[str]) -> str:
    lines = f"printf '%s\\n' {shlex.join(commands)}"
    return f"{lines} | {_inside(namespace)} $(command -v {program}) -batch -"
