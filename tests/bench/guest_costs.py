# SPDX-License-Identifier: MIT OR GPL-2.0
"""Measures the clockid, BPF's cost to other traffic, and each stamp source's noise, in the guest.

The exit status is 1 if a target is missed, and 2 if the benchmark could not be run.
"""

import argparse
import json
import statistics
import sys
from dataclasses import dataclass, field
from pathlib import Path

from comparison import microseconds, table
from guest.lab import Lab
from guest.machine import Guest, GuestError

Figures = dict[str, list[float]]

MAX_THROUGHPUT_LOST = 0.03
LEAST_GAIN_UNDER_LOAD = 10
TIMED_ROUNDS = 120
COUNTED_ROUNDS = 5
# So that a command ends within the guest's time limit, even on a busy host.
ROUNDS_AT_ONCE = 20
NOISE_PACKETS = 400
BUSY_PROCESSES = 4
SOURCES = ("user", "socket", "bpf", "hardware")
CALLS = {"getppid": "`getppid`", "realtime": "`clock_gettime(CLOCK_REALTIME)`, without the vDSO",
         "clockid": "`clock_gettime` of the module's clockid"}
FLOWS = {"udp-64": "UDP, 64 bytes", "udp-1400": "UDP, 1400 bytes", "tcp-1400": "TCP, 1400 bytes",
         "tcp-32768": "TCP, 32 KiB"}


@dataclass
class Report:
    parts: list[str] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)

    def add(self, caption: str, rows: list[list[str]]) -> None:
        self.parts.append(f"{caption}\n\n{table(rows)}")

    def judge(self, met: bool, miss: str) -> str:
        if not met:
            self.misses.append(miss)
        return "met" if met else "MISSED"


def probe(guest: Guest, command: str) -> Figures:
    figures: Figures = json.loads(guest.run(command).splitlines()[-1])
    return figures


def measure_packets(guest: Guest, rounds: int, prefix: str = "") -> Figures:
    figures: Figures = {}
    for done in range(0, rounds, ROUNDS_AT_ONCE):
        command = f"cost-probe packets {min(rounds - done, ROUNDS_AT_ONCE)}"
        for name, values in probe(guest, command).items():
            figures.setdefault(prefix + name, []).extend(values)
    return figures


def measure_costs(guest: Guest, rounds: int) -> Figures:
    lab = Lab(guest)
    lab.load_module()
    agent = lab.start_agent(lab.add_host("clock"), "--reference --timestamps user")
    agent.wait_until_started()
    guest.run(f"meshclock wait --run-dir {agent.folder}")
    device = agent.ask("status")["ptp_device"]
    agent.stop()
    figures = probe(guest, f"cost-probe clockid {device}")
    figures |= measure_packets(guest, rounds)
    guest.run("unload-meshclock")
    figures |= measure_packets(guest, rounds, "no module, ")
    lab.close()
    return figures


def measure_noise(guest: Guest) -> dict[str, Figures]:
    lab = Lab(guest)
    lab.load_module()
    near, far = lab.add_host("near"), lab.add_host("far")
    lab.connect_nics(near, far)
    command = f"noise-probe near far {far.ipv4} {NOISE_PACKETS}"
    noise = {"idle": probe(guest, command)}
    busy = [lab.start_on(near, f"busy{i}", "sh -c 'while :; do :; done'")
            for i in range(BUSY_PROCESSES)]
    noise["CPU load"] = probe(guest, command)
    for process in busy:
        process.stop()
    lab.run_on(near, "$(command -v tc) qdisc add dev nic0 root netem rate 10mbit")
    noise["backed-up queue"] = probe(guest, f"{command} flood")
    lab.close()
    return noise


def report_clockid(report: Report, timed: Figures, counted: Figures) -> None:
    rows = [[name, f"{min(counted[call]):.0f}",
             *(f"{min(each[call]) / min(each['getppid']):.1f}" for each in (counted, timed))]
            for call, name in CALLS.items()]
    report.add("The clockid's cost, as a ratio to a trivial system call.",
               [["call", "instructions", "ratio, in instructions", "ratio, in time"], *rows])


def lost_in_time(timed: Figures, flow: str) -> tuple[float, float]:
    """The median over the rounds, and how far to either side its 95% confidence interval goes."""
    lost = [1 - bare / traced for bare, traced in
            zip(timed[f"{flow} without relative"], timed[f"{flow} with relative"])]
    low, median, high = statistics.quantiles(lost, n=4)
    return median, 1.57 * (high - low) / len(lost) ** 0.5


def report_packets(report: Report, timed: Figures, counted: Figures) -> None:
    rows = []
    for prefix, module in ("", "loaded"), ("no module, ", "absent"):
        for key, name in FLOWS.items():
            flow = prefix + key
            bare, traced = (statistics.median(counted[f"{flow} {state}"])
                            for state in ("without", "with"))
            lost, doubt = lost_in_time(timed, flow)
            worst = max(lost, 1 - bare / traced)
            rows.append([name, module, f"{bare:.0f}", f"{traced - bare:.0f}",
                         f"{1 - bare / traced:.2%}", f"{lost:.1%} ± {doubt:.1%}",
                         report.judge(worst <= MAX_THROUGHPUT_LOST,
                                      f"BPF costs {worst:.1%} of the throughput of {name}, with "
                                      f"the module {module}")])
    report.add("BPF's cost to a message that is not ours, sent and received over loopback. At most "
               f"{MAX_THROUGHPUT_LOST:.0%} of\nthe throughput may be lost.",
               [["message", "module", "instructions", "added by BPF", "lost, in instructions",
                 "lost, in time", "result"], *rows])


def spread(errors: list[float]) -> float:
    cuts = statistics.quantiles(errors, n=20)
    return cuts[-1] - cuts[0]


def report_noise(report: Report, noise: dict[str, Figures]) -> None:
    rows = []
    for condition, errors in noise.items():
        if any(len(errors.get(source, [])) < 0.9 * NOISE_PACKETS for source in SOURCES):
            raise GuestError(f"over a tenth of one source's stamps were missed: {condition}")
        gain = spread(errors["user"]) / spread(errors["bpf"])
        result = "-" if condition == "idle" else report.judge(
            gain >= LEAST_GAIN_UNDER_LOAD,
            f"BPF beats user space by only {gain:.1f} times: {condition}")
        rows.append([condition, *(f"{microseconds(spread(errors[source]) / 1e9)} "
                                  f"({microseconds(statistics.median(errors[source]) / 1e9)})"
                                  for source in SOURCES), f"{gain:.1f}", result])
    report.add("Each source's noise in µs: the 5th to 95th percentile range of its error, with the "
               f"median error\nin brackets. Under load, BPF must beat user space by "
               f"{LEAST_GAIN_UNDER_LOAD} times.",
               [["condition", *SOURCES, "user / bpf", "result"], *rows])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the build folder; results go to its bench/")
    parser.add_argument("kernel", help="the series of the guest's kernel")
    arguments = parser.parse_args()
    report = Report()
    try:
        with Guest(arguments.build, arguments.kernel, counting=True) as guest:
            counted = measure_costs(guest, COUNTED_ROUNDS)
        with Guest(arguments.build, arguments.kernel) as guest:
            report.parts.append(f"Emulated guest, Linux {guest.run('uname -r')}.\n")
            timed = measure_costs(guest, TIMED_ROUNDS)
            noise = measure_noise(guest)
        report_clockid(report, timed, counted)
        report_packets(report, timed, counted)
        report_noise(report, noise)
    except GuestError as error:
        print(f"bench-guest: {error}", file=sys.stderr)
        return 2
    output = arguments.build / "bench/guest.md"
    output.parent.mkdir(exist_ok=True)
    output.write_text("\n".join(report.parts))
    print(output.read_text())
    for miss in report.misses:
        print(f"missed: {miss}", file=sys.stderr)
    return 1 if report.misses else 0


if __name__ == "__main__":
    sys.exit(main())
