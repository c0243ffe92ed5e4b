# SPDX-License-Identifier: MIT OR GPL-2.0
"""Speed and memory on this host, beside the vDSO and chronyd. Exits 1 if a target is missed.

Traffic stays on loopback. No process has a capability, and chronyd runs with -x.
"""

import argparse
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from comparison import table
from flood import flooding, follower_of, polls_of
from harness import BUILD, PEER_PROGRAMS, Lab, free_port, output_of, wait_for
from mock_server import Server
from probe import exchanges
from test_monitoring import scrape
from test_nts import Certificate, nts_client, serving

PEERS = 8
MANY_CLIENTS = 100_000
FLOOD_SECONDS = 30
MB = 1e6
MONTH = """
version = 1
poll = 64
duration = 2592000
baselines = false
oscillator = { wander = 1e-9 }
path = { delay = "1ms", jitter = "100us", loss = 0.01 }
mesh = { nodes = 3, hops = 1, degree = 2, servers = true }
"""


@dataclass
class Row:
    """Our figure beside another. A limit is on their ratio, or on ours if it stands alone."""

    name: str
    ours: float
    other: float | None = None
    at_most: float | None = None
    at_least: float | None = None
    ratio: float | None = None  # Where it is not that of the two figures.

    @property
    def score(self):
        return self.ours if self.other is None else self.ratio or self.ours / self.other

    @property
    def missed(self):
        return (self.at_most is not None and self.score > self.at_most
                or self.at_least is not None and self.score < self.at_least)

    def cells(self):
        def number(value):
            return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"

        compared = ["", ""] if self.other is None else [number(self.other), f"{self.score:.2f}"]
        target = (f"at most {self.at_most}" if self.at_most is not None else
                  f"at least {self.at_least}" if self.at_least is not None else "")
        verdict = "MISSED" if self.missed else "met" if target else ""
        return [self.name, number(self.ours), *compared, target, verdict]


def cpu_seconds(daemon):
    """User and system time of all threads, from the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime(~daemon.process.pid << 3 | 2)


def resident_mb(daemon, field="VmRSS"):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+) kB", status)[1]) * 1024 / MB


def start_reference(lab, host="127.0.0.1"):
    agent = lab.agent("--reference", "--allow", "127.0.0.0/8", port=free_port(), host=host, poll=1)
    agent.synchronized()
    return agent


def ask(server, requests, window, clients, *mode):
    """Returns the replies for each CPU-second of the server."""
    before = cpu_seconds(server)
    replies = int(output_of(BUILD / "ntp-load", server.port, requests, window, clients, *mode))
    if replies < 0.99 * requests:
        sys.exit(f"only {replies} of {requests} requests were answered:\n{server.log()}")
    return replies / (cpu_seconds(server) - before)


def reads(lab, _):
    port = free_port()
    agent = lab.agent("--reference", "--anchor", f"127.0.0.1:{port}", port=port, poll=1)
    agent.text("wait", "--fleet", "--timeout", 30)
    lines = output_of(BUILD / "read-cost", agent.run_dir).splitlines()
    cost = {name: float(ns) for name, ns in map(str.split, lines)}
    yield Row("`meshclock_now`, ns, against the vDSO", cost["inline"], cost["vdso"], at_most=0.9)
    yield Row("`meshclock_now_fleet`, ns, against `meshclock_now`", cost["fleet"], cost["inline"],
              at_most=1.05)
    yield Row("the exported function, ns, against the vDSO", cost["exported"], cost["vdso"])
    yield Row("an ordered counter reading alone, ns, against the vDSO", cost["counter"],
              cost["vdso"])
    if "two-threads" in cost:
        yield Row("`meshclock_now` beside a second reader, ns, against alone", cost["two-threads"],
                  cost["inline"], at_most=1.05)


def replies(lab, options):
    def chronyd(host):
        return lab.chronyd("local stratum 1", "allow 127.0.0.0/8", host=host)

    bound = start_reference(lab), chronyd("127.0.0.1")
    wildcard = start_reference(lab, "[::]"), chronyd("0.0.0.0")
    for name, servers, requests, load, target in [
        ("64 requests in flight", bound, 10_000, (64, 1000), 1.2),
        ("the same, listening on every address", wildcard, 10_000, (64, 1000), 1.2),
        ("the same, in interleaved mode", bound, 10_000, (64, 1000, "interleaved"), None),
        ("8 requests in flight", bound, 10_000, (8, 1000), None),
        ("one request at a time", bound, 10_000, (1, 1000), None),
    ]:
        rates = [[ask(server, requests, *load) for server in servers]
                 for _ in range(options.rounds)]
        yield Row(name, *map(statistics.median, zip(*rates)), at_least=target,
                  ratio=statistics.median(ours / theirs for ours, theirs in rates))


def loaded(lab, options):
    def errors_of(server):
        load = lab.start(BUILD / "ntp-load", server.port, 10**9, 64, 1000)
        time.sleep(0.1)
        legs = list(islice(exchanges(server.port), 100))
        load.stop()
        return legs

    servers = start_reference(lab), lab.chronyd("local stratum 1", "allow 127.0.0.0/8")
    turns = [[errors_of(server) for server in servers] for _ in range(options.rounds)]
    ours, theirs = (sum(each, []) for each in zip(*turns))
    for name, measure, target in [
        ("bias: the median offset", lambda offsets: abs(statistics.median(offsets)), 1),
        ("median size of the offset", lambda offsets: statistics.median(map(abs, offsets)), 1),
        ("90th percentile", lambda offsets: statistics.quantiles(map(abs, offsets), n=10)[-1],
         None),
    ]:
        yield Row(name, *(measure([legs.offset for legs in each]) for each in (ours, theirs)),
                  at_most=target)
    yield Row("replies that left before their transmit time",
              sum(legs.back < 0 for legs in ours), at_most=0)


def full_mesh(start):
    """Starts nodes that all name each other, and returns all but the first, the reference."""
    ports = [free_port() for _ in range(PEERS + 1)]
    return [start(port, [other for other in ports if other != port], port == ports[0])
            for port in ports][1:]


def peers(lab, options):
    def agent(port, others, is_reference):
        flags = [f"--peer=127.0.0.1:{other}" for other in others]
        return lab.agent(*flags, *["--reference"] * is_reference, port=port, poll=1)

    # chronyd takes one source for each address, so each node has its own.
    def address(port):
        return f"127.1.{port >> 8}.{port & 255}"

    def chronyd(directive):
        return lambda port, others, is_reference: lab.chronyd(
            *(f"{directive} {address(other)} port {other} minpoll 0 maxpoll 0" +
              " noselect" * is_reference for other in others),
            *["local stratum 1"] * is_reference, "allow 127.0.0.0/8",
            port=port, host=address(port))

    meshes = [full_mesh(start) for start in (agent, chronyd("server"), chronyd("peer"))]
    time.sleep(options.warm_up)
    before = [sum(map(cpu_seconds, mesh)) for mesh in meshes]
    time.sleep(options.seconds)
    ours, mutual, symmetric = ((sum(map(cpu_seconds, mesh)) - start) / PEERS / options.seconds * 1e6
                               for mesh, start in zip(meshes, before))
    for node in meshes[0]:
        if node.status()["status"] != "synchronized" or not all(
                source["reach"] for source in node.sources()):
            sys.exit(f"a node of the mesh is not at work:\n{node.text('sources')}")
    yield Row("CPU µs a second, against chronyd polling and serving 8", ours, mutual, at_most=1.5)
    yield Row("CPU µs a second, against chronyd in symmetric mode", ours, symmetric, at_most=1)
    yield Row("peak resident MB", max(resident_mb(node, "VmHWM") for node in meshes[0]), at_most=10)
    yield Row("private resident MB, against chronyd",
              *(max(resident_mb(node, "RssAnon") for node in mesh) for mesh in meshes[:2]))


def start_up(lab, options):
    """Both have their default poll. Each of three servers is this far away, in each direction."""
    def seconds_until(daemon, text):
        start = time.monotonic()
        daemon().wait_for_log(text)
        return time.monotonic() - start

    for network, delay in ("LAN", 0.0001), ("WAN", 0.02):
        with ExitStack() as stack:
            servers = [stack.enter_context(closing(Server(lab.truth, f"127.0.0.{i}", delay=delay)))
                       for i in (1, 2, 3)]
            ours = [f"--server={server.address}" for server in servers]
            theirs = [f"server {one.address.replace(':', ' port ')} iburst" for one in servers]
            times = [(seconds_until(lambda: lab.agent(*ours, poll=None), " synchronized: "),
                      seconds_until(lambda: lab.chronyd(*theirs), "Selected source"))
                     for _ in range(min(options.rounds, 5))]
        yield Row(f"{network}: ms until synchronized, against chronyd with `iburst`",
                  *(1000 * statistics.median(each) for each in zip(*times)), at_most=1)


def peak_with_every_service(lab, serves_nts):
    """Of an anchor with many clients, which is watched in every way and has written its history."""
    port, metrics, chronyc, nts = (free_port() for _ in range(4))
    certificate = Certificate(lab)
    agent = lab.agent(*lab.config(
        f"metrics_port = {metrics}", f"chrony_port = {chronyc}", 'stamp_log = "stamps"',
        f'chrony_socket = "{lab.folder}/{port}.sock"', f'clockbound_dir = "{lab.folder}/{port}"',
        f'anchors = ["127.0.0.1:{port}"]', 'seccomp = "on"',
        *serving(certificate, nts) * serves_nts),
        "--server", start_reference(lab).address, "--allow", "127.0.0.0/8", port=port, poll=1)
    agent.synchronized()
    if serves_nts:
        nts_client(lab, certificate, nts).synchronized()
    ask(agent, 2 * MANY_CLIENTS, 64, MANY_CLIENTS, "interleaved")
    scrape(metrics)
    output_of(PEER_PROGRAMS / "chronyc", "-n", "-h", "127.0.0.1", "-p", chronyc, "sources")
    agent.text("reload")
    wait_for(lambda: agent.attempt("history").returncode == 0, "the history")
    return resident_mb(agent, "VmHWM")


def clients(lab, _):
    server = start_reference(lab)

    def resident_after(count):
        # Each client's first request is in the basic mode.
        ask(server, 2 * count, 64, count, "interleaved")
        return resident_mb(server)

    many = resident_after(MANY_CLIENTS)
    yield Row("resident MB after 100,000 clients", many, at_most=10)
    yield Row("resident MB after 200,000, against 100,000", resident_after(2 * MANY_CLIENTS), many,
              at_most=1.02)
    yield Row("peak resident MB with every service on", peak_with_every_service(lab, False),
              at_most=12)
    yield Row("the same, and serving NTS", peak_with_every_service(lab, True), at_most=12)


def flood(lab, _):
    for kind in "server", "peer":
        source = start_reference(lab)
        agent = follower_of(lab, kind, source, poll=0.25)
        states = []
        with flooding(agent.port):
            # The tables of clients, whose size is fixed, are in memory by then.
            time.sleep(3)
            resident, before = resident_mb(agent), polls_of(agent)
            end = time.monotonic() + FLOOD_SECONDS
            while time.monotonic() < end:
                time.sleep(0.25)
                states.append(agent.now()["status"])
            sent, answered = (now - then for now, then in zip(polls_of(agent), before))
        name = f"following a {kind}:"
        yield Row(f"{name} % of the flood that its queue dropped", percent_dropped(agent))
        yield Row(f"{name} % of readings that are `synchronized`",
                  100 * states.count("synchronized") / len(states), at_least=100)
        yield Row(f"{name} % of its polls answered", 100 * answered / sent, at_least=95)
        yield Row(f"{name} resident MB at the end, against the start", resident_mb(agent), resident,
                  at_most=1.02)


def percent_dropped(agent):
    sockets = map(str.split, Path("/proc/net/udp").read_text().splitlines())
    dropped = next(int(words[-1]) for words in sockets if words[1].endswith(f":{agent.port:04X}"))
    packets = agent.status()["packets"]
    read = sum(packets[name] for name in ("requests_served", "malformed", "unexpected", "denied"))
    return 100 * dropped / (dropped + read)


def month(*_):
    for estimator in "adaptive", "tsc-ntp":
        heaps = subprocess.check_output(BUILD / "daily-heap", text=True,
                                        input=f'estimator = "{estimator}"\n{MONTH}')
        days = [int(heap) / 1e3 for heap in heaps.split()]
        yield Row(f"{estimator}: most heap kB in days 16 to 30, against 1 to 15", max(days[15:]),
                  max(days[:15]), at_most=1.1)


# Each part's table starts with its title, by which page.py finds the table in the page.
PARTS = {"reads": (reads, "a read"), "replies": (replies, "replies per CPU-second"),
         "loaded": (loaded, "a loaded server's error, ns"),
         "peers": (peers, "a node with 8 peers"), "start": (start_up, "three servers"),
         "clients": (clients, "many clients"),
         "flood": (flood, "a flood"), "month": (month, "a simulated month")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="run just this part")
    parser.add_argument("--rounds", type=int, default=25, help="turns for each server under load")
    parser.add_argument("--warm-up", type=float, default=80,
                        help="seconds for the meshes' filters to fill")
    parser.add_argument("--seconds", type=float, default=40, help="to measure the meshes for")
    options = parser.parse_args()
    missed = False
    for name in options.only or PARTS:
        measure, title = PARTS[name]
        with tempfile.TemporaryDirectory() as folder, closing(
                Lab(Path(folder), skew_library=None, show_logs=False)) as lab:
            rows = list(measure(lab, options))
        text = table([[title, "meshclock", "other", "ratio", "target", "result"],
                      *(row.cells() for row in rows)])
        print(text, flush=True)
        (BUILD / "bench").mkdir(exist_ok=True)
        (BUILD / "bench" / f"host-{name}.md").write_text(text)
        missed |= any(row.missed for row in rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
