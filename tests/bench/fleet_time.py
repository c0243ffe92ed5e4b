# SPDX-License-Identifier: MIT OR GPL-2.0
"""Fleet time and hashed paths, in the simulator. Exits 1 if a target is missed."""

import argparse
import json
import math
import re
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from comparison import table
from harness import BUILD, ROOT
from host import Row

SERVERS = 3
DEAD_ANCHOR = '\n[[event]]\nat = 300\nkind = "leave"\nnodes = ["n3"]\n'
# The bound does not depend on the estimator, and the paper's takes a tenth of the time.
LARGE = {"duration": 160, "poll": '1\nestimator = "tsc-ntp"'}


def scenario(name, more="", **changes):
    """A value of None takes the key out."""
    text = (ROOT / "scenarios" / f"{name}.toml").read_text()
    for key, value in changes.items():
        line = "" if value is None else f"{key} = {value}"
        text = re.sub(rf"^{key} = .*$", line, text, count=1, flags=re.MULTILINE)
    return text + more


def simulate(text, seed):
    result = json.loads(subprocess.run(
        [BUILD / "meshclock", "simulate", "-", "--json", "--seed", str(seed)], input=text,
        text=True, check=True, capture_output=True).stdout)
    if result["total"]["bound_violations"] + result["total"]["fleet_violations"] > 0:
        sys.exit(f"a bound was false at seed {seed} of:\n{text}")
    return result


def simulate_all(pool, text, seeds):
    return list(pool.map(lambda seed: simulate(text, seed), range(1, seeds + 1)))


def rms_us(values):
    return math.sqrt(statistics.fmean(value**2 for value in values)) * 1e6


def fleet_rows(pool, seeds):
    sound, dead, without = (simulate_all(pool, text, seeds) for text in (
        scenario("fleet-time"), scenario("fleet-time", DEAD_ANCHOR),
        scenario("fleet-time", anchors=None)))

    def widest(results, key="median_half_width_s"):
        return max(result["fleet"][key] for result in results) * 1e6

    def error(results):
        return rms_us(result["total"]["error"]["meshclock"]["rms_s"] for result in results) * 1000

    yield Row("the fleet bound of 64 hosts, µs", widest(sound), at_most=250)
    yield Row("the UTC bound against it, µs", widest(sound, "median_utc_half_width_s"),
              widest(sound), at_least=40)
    yield Row("with an anchor dead, µs", widest(dead), widest(sound), at_most=1.5)
    yield Row("the UTC error with anchors, against without, ns", error(sound), error(without))


def path_rows(pool, seeds):
    many, fixed = (rms_us(result["between_hosts_rms_s"] for result in simulate_all(
        pool, scenario("many-paths", peer_ports=ports), seeds)) * 1000 for ports in (32, 1))
    yield Row("the error between hosts with 32 ports, against one, ns", many, fixed, at_most=0.333)


def hops_table(pool, sizes):
    results = list(pool.map(lambda size: simulate(scenario(
        "fleet-time", nodes=size + SERVERS, **(LARGE if size > 256 else {})), 1)["fleet"], sizes))
    deepest = max(len(result["by_hop"]) for result in results)
    rows = [["hosts", "all", *(f"{hops} hops" for hops in range(deepest))]]
    for size, result in zip(sizes, results):
        cells = [f"{group['median_half_width_s'] * 1e6:.0f}"
                 for group in (result, *result["by_hop"])]
        rows.append([f"{size:,}", *cells, *[""] * (deepest + 1 - len(cells))])
    return table(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--sizes", type=int, nargs="+", default=[16, 64, 1000, 10000])
    options = parser.parse_args()
    with ThreadPoolExecutor(2) as pool:
        rows = [*fleet_rows(pool, options.seeds), *path_rows(pool, options.seeds)]
        print(table([["simulated", "", "against", "ratio", "target", "result"],
                     *(row.cells() for row in rows)]), flush=True)
        print("The median half-width of the fleet bound in µs, by hops to the nearest anchor:\n")
        print(hops_table(pool, options.sizes))
    return 1 if any(row.missed for row in rows) else 0


if __name__ == "__main__":
    sys.exit(main())
