# SPDX-License-Identifier: MIT OR GPL-2.0
"""A reply's cost, and honest clients' share in a flood: XDP, the socket and chronyd, in the guest.

The exit status is 1 if a target is missed.
"""

import argparse
import statistics
import sys
from pathlib import Path

from guest.lab import Daemon, Host, Lab
from guest.machine import Guest
from guest_costs import Report, probe

SERVERS = "XDP", "meshclock's socket", "chronyd"
MOST_INSTRUCTIONS = 0.2
LEAST_ANSWERED = 0.99
STEADY_REQUESTS = 20_480
FLOOD_REQUESTS = 409_600
TIMED_ROUNDS = 5


def start(lab: Lab, host: Host, server: str) -> Daemon:
    """Each allows 10.1/16 and 10.2/16, and limits each client to about 512 replies a second."""
    if server == "chronyd":
        chronyd = lab.start_on(
            host, "chronyd", "chronyd -x -d -u root 'local stratum 1' 'allow 10.1' 'allow 10.2' "
            "'ratelimit interval -9 burst 255' 'cmdport 0' 'bindcmdaddress /' 'pidfile pid2'")
        chronyd.wait_for_log("Disabled control")
        return chronyd
    agent = lab.start_agent(host, "--reference --allow 10.1.0.0/16 --allow 10.2.0.0/16",
                            ['xdp_interfaces = ["wire"]'] if server == "XDP" else [])
    agent.wait_until_started()
    lab.guest.run(f"meshclock wait --run-dir {agent.folder}")
    return agent


def measure(guest: Guest, rounds: int, floods: bool) -> dict[str, dict[str, float]]:
    lab = Lab(guest)
    lab.load_module()
    near, far = lab.add_host("server"), lab.add_host("clients")
    lab.connect_for_xdp(near, far, "wire", 0)
    lab.configure(near, ["route add default via 10.0.0.2"])
    load = f"nsenter -n/run/netns/{far.name} load-probe"

    def replies_sent() -> int:
        return int(lab.run_on(near, "grep wire: /proc/net/dev").split(":")[1].split()[9])

    def cost(server: str) -> float:
        # XDP's replies need a program to take them. The others would pay for being copied to it.
        if server == "XDP":
            figures = probe(guest, f"{load} steady counted {STEADY_REQUESTS}")
            return figures["ns"][0] / figures["answered"][0]
        before = replies_sent()
        figures = probe(guest, f"{load} steady uncounted {STEADY_REQUESTS}")
        return figures["ns"][0] / (replies_sent() - before)

    results = {}
    for server in SERVERS:
        daemon = start(lab, near, server)
        results[server] = {"ns": statistics.median(cost(server) for _ in range(rounds))}
        if floods:
            figures = probe(guest, f"{load} flood counted {FLOOD_REQUESTS}")
            results[server]["answered"] = figures["answered"][0] / figures["honest"][0]
        daemon.stop()
    lab.close()
    return results


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the build folder; results go to its bench/")
    parser.add_argument("kernel", help="the series of the guest's kernel")
    arguments = parser.parse_args()
    with Guest(arguments.build, arguments.kernel, counting=True) as guest:
        counted = measure(guest, 1, floods=False)
    with Guest(arguments.build, arguments.kernel) as guest:
        guest.run("echo 0 >/sys/devices/system/cpu/cpu1/online")
        timed = measure(guest, TIMED_ROUNDS, floods=True)

    def ratio(results: dict[str, dict[str, float]], server: str) -> float:
        return results[server]["ns"] / results["chronyd"]["ns"]

    report = Report()
    cheap = report.judge(ratio(counted, "XDP") <= MOST_INSTRUCTIONS, "XDP's instructions")
    report.add(f"A reply's cost. XDP may take {MOST_INSTRUCTIONS} of chronyd's instructions.", [
        ["server", "instructions", "ratio, in instructions", "ratio, in time", "result"],
        *([server, f"{counted[server]['ns']:,.0f}", f"{ratio(counted, server):.2f}",
           f"{ratio(timed, server):.2f}", cheap * (server == "XDP")] for server in SERVERS)])
    survives = report.judge(timed["XDP"]["answered"] >= LEAST_ANSWERED
                            and timed[SERVERS[1]]["answered"] < 0.5, "the flood")
    report.add(f"Where the socket loses over half, XDP must keep {LEAST_ANSWERED:.0%}.", [
        ["server", "honest requests answered", "result"],
        *([server, f"{timed[server]['answered']:.1%}", survives * (server == "XDP")]
          for server in SERVERS)])
    output = arguments.build / "bench/xdp.md"
    output.parent.mkdir(exist_ok=True)
    output.write_text("\n".join(report.parts))
    print(output.read_text())
    return 1 if report.misses else 0


if __name__ == "__main__":
    sys.exit(main())
