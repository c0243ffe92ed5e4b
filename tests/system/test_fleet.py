# SPDX-License-Identifier: MIT OR GPL-2.0
"""A fleet of real agents, each in a network namespace of its own, with one configuration."""

import copy
import ctypes
import random
import signal
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from harness import BUILD, PATIENCE, output_of, raw_ns
from mock_network import Network

HOSTS = [f"10.7.0.{number}" for number in range(10, 60)]
HUB, UPSTREAM = "10.7.0.1", "10.8.0.1"
SYNCHRONIZED = 1
CONFIGURATION = f"""servers = ["{UPSTREAM}"]
peers = ["fleet.test"]
poll = 0.5
"""
# Runs a command on a new host. Its arguments: the hub's process, the host's address and its route.
JOIN = """PATH=/usr/sbin:/usr/bin:/sbin:/bin
    printf '%s\n' "link add eth0 type veth peer name $1 netns $0" "address add $1/24 dev eth0" \
        "link set eth0 up" "link set lo up" "$2" | ip -batch -
    nsenter --target "$0" --net ip link set "$1" master hub up
    shift 2; exec "$@" """


class Reader:
    """Reads a published clock in this process, since a fleet's readings are too many to spawn."""

    class Time(ctypes.Structure):
        _fields_ = [("time", ctypes.c_int64), ("earliest", ctypes.c_int64),
                    ("latest", ctypes.c_int64), ("status", ctypes.c_int32)]

    def __init__(self, agent, truth):
        self._library = ctypes.CDLL(BUILD / "libmeshclock.so")
        self._library.meshclock_open.restype = ctypes.c_void_p
        self._clock = ctypes.c_void_p(self._library.meshclock_open(bytes(agent.run_dir)))
        assert self._clock
        self._truth = truth
        self.readings = 0

    def check(self):
        """Asserts that the bound is true. Gives the error and the bound, if it is synchronized."""
        now = self.Time()
        before = after = 0
        while not 0 < after - before < 20_000:
            before = raw_ns()
            self._library.meshclock_now(self._clock, ctypes.byref(now))
            after = raw_ns()
        if now.status != 0:
            assert now.earliest <= self._truth.at(after) and self._truth.at(before) <= now.latest
            self.readings += 1
        if now.status != SYNCHRONIZED:
            return None
        error = now.time - self._truth.at((before + after) // 2)
        return abs(error), (now.latest - now.earliest) // 2


def start_host(lab, address, reaches_upstream):
    route = f"route add {UPSTREAM} via {HUB}" if reaches_upstream else ""
    hub = lab.prefix[lab.prefix.index("--target") + 1]
    host = copy.copy(lab)
    host.prefix = [*lab.prefix, "unshare", "--net", "sh", "-ec", JOIN, hub, address, route]
    return host.agent("--config", lab.folder / "fleet.toml", poll=None,
                      run_dir=lab.folder / address.replace(".", "-"))


def links_of(agent):
    return {source["address"].partition(":")[0] for source in agent.sources()
            if source["kind"] == "peer" and source["state"] in ("upstream", "neighbour")}


def settle(agents, readers):
    """Checks the bounds until all are narrow, and each link is live and in use at both ends."""
    deadline = time.monotonic() + 2 * PATIENCE
    while True:
        for _ in range(20):
            time.sleep(0.05)
            readings = [readers[host].check() for host in agents]
        links = {}
        if all(reading and reading[1] < 5e6 for reading in readings):
            links = {host: links_of(agent) for host, agent in agents.items()}
            if all(4 <= len(peers) <= 6 and all(host in links.get(peer, ()) for peer in peers)
                   for host, peers in links.items()):
                errors, bounds = zip(*readings)
                print(f"{len(agents)} agents, in ns: median error {statistics.median(errors)}, "
                      f"worst {max(errors)}, widest bound {max(bounds)}")
                return links
        assert time.monotonic() < deadline, (readings, links)


def test_fifty_agents_converge_and_stay_inside_their_bounds_when_ten_are_killed(lab, hosts_file):
    output_of(*lab.prefix, "/bin/ip", "-batch", "-", input=f"""link add hub type bridge
        link set hub address 02:00:00:00:00:01 up
        address add {HUB}/24 dev hub
        address add {UPSTREAM}/32 dev lo\n""")
    (lab.folder / "fleet.toml").write_text(CONFIGURATION)
    with closing(Network(lab)) as network:
        network.names["fleet.test"] = HOSTS
        network.start_dns(HUB)
        network.use_resolver(HUB)
        lab.reference(host=UPSTREAM, port=123, allow=["10.7.0.0/24"])
        gateways = HOSTS[:3]
        with ThreadPoolExecutor(10) as pool:
            started = pool.map(lambda host: start_host(lab, host, host in gateways), HOSTS)
            agents = dict(zip(HOSTS, started))
        readers = {host: Reader(agent, lab.truth) for host, agent in agents.items()}
        before = settle(agents, readers)
        assert gateways == [host for host, agent in agents.items() for source in agent.sources()
                            if source["kind"] == "server" and source["received"]]

        # They stay in the name, so only their silence shows that they are dead.
        killed = {gateways[0], *random.Random(1).sample(HOSTS[3:], 9)}
        for host in killed:
            agents.pop(host).stop(signal.SIGKILL)
        after = settle(agents, readers)
        assert all(before[host] - killed <= after[host] for host in agents)
        print(sum(reader.readings for reader in readers.values()), "readings, all true")
