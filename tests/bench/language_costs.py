# SPDX-License-Identifier: MIT OR GPL-2.0
"""What a read costs in each language, against C's inline read. Fails if a target is missed."""

import os
import statistics
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from harness import PATIENCE, Lab, free_port, skew_library_in
from languages import Installer, Probe

ROUNDS = 201
# A burst is short enough that most run without a pause, even on a busy machine.
BURSTS = {"c": 20_000, "go": 20_000, "rust": 20_000, "java": 10_000, "python": 500}
WARM_UP = 50
TARGETS = {"go": 1.5, "rust": 1.5}


def costs_of(installer, folder, fleet):
    """The languages take turns on one CPU, so that a change in its speed hits all alike."""
    pinned = ["taskset", "--cpu-list", max(os.sched_getaffinity(0))]
    with ExitStack() as stack:
        probes = {name: stack.enter_context(closing(Probe(*pinned, *installer.probe(name), folder)))
                  for name in BURSTS}
        rounds = [{name: probes[name].ask("cost", burst, fleet)[0] / burst
                   for name, burst in BURSTS.items()} for _ in range(WARM_UP + ROUNDS)]
    return {name: statistics.median(costs[name] for costs in rounds[WARM_UP:]) for name in BURSTS}


def main(folder):
    installer = Installer(folder)
    for name in BURSTS:
        installer.probe(name)
    missed = False
    print("| counter | read | language | ns | ratio to C | target | result |")
    print("|---|---|---|---|---|---|---|")
    with closing(Lab(folder, skew_library_in(folder), show_logs=False)) as lab:
        for flags in ([], ["--counter", "monotonic-raw"]):
            port = free_port()
            agent = lab.reference(*lab.config("anchor_lease = 3"), *flags,
                                  "--anchor", f"127.0.0.1:{port}", port=port, poll=1)
            agent.text("wait", "--fleet", "--timeout", PATIENCE)
            counter = agent.status()["counter"]
            for fleet, read in enumerate(["UTC", "fleet time"]):
                costs = costs_of(installer, agent.run_dir, fleet)
                for name, cost in costs.items():
                    ratio, target = cost / costs["c"], TARGETS.get(name)
                    verdict = " | " if target is None else (
                        f"at most {target} | {'met' if ratio <= target else 'missed'}")
                    print(f"| {counter} | {read} | {name} | {cost:.1f} | {ratio:.2f} | {verdict} |")
                    missed |= target is not None and ratio > target
            agent.stop()
    return int(missed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
