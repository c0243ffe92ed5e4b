# SPDX-License-Identifier: MIT OR GPL-2.0
"""The width of the UTC bound, beside chronyd's. Exits 1 if a target is missed.

Traffic stays on loopback, or in namespaces of its own. Outside clknetsim, chronyd runs with -x.
"""

import argparse
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from clknetsim import Clknetsim
from comparison import table
from harness import BUILD, PEER_PROGRAMS, Lab, free_port, output_of, skew_library_in
from host import Row
from mock_server import Server
from scenarios import SCENARIOS
from trial import CHRONY_OPTIONS, MESHCLOCK, Setup, Tools, Trial, simulate

# In ppm: chrony's default, and then ours.
DRIFTS = (1, 15)
SERVER, CLIENT = "10.0.0.1", "10.0.0.2"
LAN_POLLS = 1000
# A seed fixes how old the bound is when it is asked for.
LAN_SEEDS = range(1, 10)


def bound_us(lab, agent):
    now = agent.now()
    if not lab.truth.is_inside(now):
        sys.exit(f"the truth is outside a bound: {now}")
    return agent.status()["bound_ns"] / 1000


def median_of_readings(seconds, readers):
    """Each reader's median over the second half."""
    time.sleep(seconds / 2)
    end = time.monotonic() + seconds / 2
    readings = {name: [] for name in readers}
    while time.monotonic() < end:
        for name, read in readers.items():
            readings[name].append(read())
        time.sleep(0.07)
    return {name: statistics.median(values) for name, values in readings.items()}


def rows_of(name, ours, theirs):
    """Both map a drift limit to a bound in µs."""
    for drift in DRIFTS:
        yield Row(f"{name}, both told {drift} ppm", ours[drift], theirs[drift], at_most=1)
    yield Row(f"{name}, each with its default", ours[DRIFTS[1]], theirs[DRIFTS[0]])


def near_server(lab, options):
    with ExitStack() as stack:
        far = [stack.enter_context(closing(Server(lab.truth, delay=delay))).address
               for delay in (0.008, 0.011, 0.015)]
        flags = [word for address in (lab.chronyd_server(), *far) for word in ("--server", address)]
        agent = lab.agent(*flags, poll=1)
        bounds = median_of_readings(options.seconds, {"ours": lambda: bound_us(lab, agent)})
    yield Row("a server on loopback beside three far ones (real host)", bounds["ours"], at_most=500)


def start_server_across_veth(lab):
    lab.isolate()
    near = lab.prefix
    holder = lab.start(*near, "unshare", "--net", "sh", "-c", "echo apart; exec sleep infinity")
    holder.wait_for_log("apart")
    far = [*near[:2], holder.process.pid, *near[3:]]
    output_of(*near, "ip", "link", "add", "name", "near", "type", "veth", "peer", "name", "far",
              "netns", holder.process.pid)
    for prefix, link, address in ((near, "near", CLIENT), (far, "far", SERVER)):
        output_of(*prefix, "ip", "addr", "add", f"{address}/24", "dev", link)
        output_of(*prefix, "ip", "link", "set", link, "up")
    lab.prefix = far
    lab.chronyd("local stratum 1", f"allow {CLIENT}", port=123, host=SERVER, skewed=True)
    lab.prefix = near


def start_chrony_client(lab, drift, option):
    """Returns a function that gives its root distance in µs."""
    port = free_port()
    config = lab.folder / f"client{port}.conf"
    config.write_text(f"server {SERVER} minpoll -2 maxpoll -2 {option}\nmaxclockerror {drift}\n"
                      f"port 0\ncmdport {port}\nbindcmdaddress /\npidfile {config}.pid\n")
    lab.start(*lab.prefix, PEER_PROGRAMS / "chronyd", "-x", "-4", "-d", "-U", "-u", lab.user,
              "-f", config)

    def root_distance():
        fields = output_of(*lab.prefix, PEER_PROGRAMS / "chronyc", "-n", "-c", "-h", "127.0.0.1",
                           "-p", port, "tracking").split(",")
        return (float(fields[10]) / 2 + float(fields[11])) * 1e6
    return root_distance


def veth(lab, options):
    start_server_across_veth(lab)
    ours, theirs = {}, {}
    for drift in DRIFTS:
        config = lab.folder / f"{drift}.toml"
        config.write_text(f"max_drift_ppm = {drift}\n")
        agent = lab.agent("--config", config, "--server", SERVER, poll=0.25)
        readers = {name: start_chrony_client(lab, drift, name) for name in ("", "xleave")}
        bounds = median_of_readings(options.seconds,
                                    {MESHCLOCK: lambda: bound_us(lab, agent), **readers})
        ours[drift] = bounds.pop(MESHCLOCK)
        theirs[drift] = min(bounds.values())
    yield from rows_of("veth, 0.25 s poll (real host)", ours, theirs)


def lan(_, options):
    scenario = next(each for each in SCENARIOS if each.name == "lan")

    def served_bound(daemon, drift, seed):
        tools = Tools(Clknetsim(options.clknetsim), (BUILD / "meshclockd").resolve(),
                      (PEER_PROGRAMS / "chronyd").resolve(), f"max_drift_ppm = {drift}\n",
                      None, None, None)
        trial = Trial(scenario, daemon, seed, LAN_POLLS)
        setup = Setup(trial, tools)
        if daemon != MESHCLOCK:
            setup.files["node2.conf"] += f"maxclockerror {drift}\n"
        with tempfile.TemporaryDirectory() as folder:
            return simulate(trial, setup, tools, Path(folder)).median_bound * 1e6

    cases = [(daemon, drift) for daemon in (MESHCLOCK, *CHRONY_OPTIONS) for drift in DRIFTS]
    with ThreadPoolExecutor(2) as pool:
        bounds = dict(zip(cases, pool.map(lambda case: statistics.median(
            served_bound(*case, seed) for seed in LAN_SEEDS), cases)))
    yield from rows_of("one LAN link, 1 s poll, as served (simulated)",
                       {drift: bounds[MESHCLOCK, drift] for drift in DRIFTS},
                       {drift: min(bounds[daemon, drift] for daemon in CHRONY_OPTIONS)
                        for drift in DRIFTS})


PARTS = {"near": near_server, "veth": veth, "lan": lan}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--clknetsim", type=Path, required=True, metavar="DIR")
    parser.add_argument("--seconds", type=float, default=120, help="of each run on this host")
    options = parser.parse_args()
    rows = []
    for name in [options.only] if options.only else PARTS:
        with tempfile.TemporaryDirectory() as folder, closing(
                Lab(Path(folder), skew_library_in(Path(folder)), show_logs=False)) as lab:
            rows += PARTS[name](lab, options)
    print(table([["median bound, µs", "meshclock", "chrony's best", "ratio", "target", "result"],
                 *(row.cells() for row in rows)]))
    return 1 if any(row.missed for row in rows) else 0


if __name__ == "__main__":
    sys.exit(main())
