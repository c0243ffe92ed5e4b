# SPDX-License-Identifier: MIT OR GPL-2.0
"""Usage: demo.py BUILD KERNEL. Shows a mesh of five agents at work in a QEMU guest."""

from __future__ import annotations

import sys
import time
from datetime import datetime, timezone
from pathlib import Path

from guest.lab import SYSFS, Agent, Host, Lab, Reading
from guest.machine import Guest, GuestError, wait_for

NAMES = "abcde"
ANCHORS = "abc"
# The two ends, and the delay and the jitter of each direction in microseconds.
LINKS = [("upstream", "a", 10_000, 200), ("a", "b", 500, 100), ("a", "c", 500, 100),
         ("b", "c", 500, 100), ("b", "d", 500, 100), ("c", "d", 500, 100), ("d", "e", 500, 100)]
MAP = r"""
                      b
                    / | \
    chronyd ----- a   |   d ----- e    e feeds the module
                    \ | /
                      c
"""
POLL_SECONDS = 0.5
REPORT_SECONDS = (0, 2, 4, 6, 8, 10, 15, 20, 25, 30, 35, 40)
SYSTEM_ERROR_MS = -400
COLUMN = 17


class DemoError(Exception):
    """Something that the demo shows was not so."""


def heading(text: str) -> None:
    print(f"\n== {text}\n")


def error_and_bound(reading: Reading) -> str:
    return f"{reading.error / 1000:+.0f} ± {reading.bound / 1000:.0f}"


class Demo:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.hosts: dict[str, Host] = {}
        self.agents: dict[str, Agent] = {}
        self.bounds_checked = 0

    def read(self, *clocks: str) -> list[Reading]:
        readings = self.lab.read(*clocks)
        for clock, reading in zip(clocks, readings):
            if not reading.truthful:
                raise DemoError(f"the truth is outside the bound of {clock}: {reading}")
            self.bounds_checked += reading.status != "unsynchronized"
        return readings

    def start_agent(self, name: str, flags: str = "", *config: str) -> None:
        for a, b, _, _ in LINKS:
            if name in (a, b):
                other = b if name == a else a
                kind = "server" if other == "upstream" else "peer"
                flags += f" --{kind} {self.hosts[other].ipv4}"
        flags += "".join(f" --anchor {self.hosts[anchor].ipv4}" for anchor in ANCHORS)
        module = "required" if name == "e" else "off"
        self.agents[name] = self.lab.start_agent(
            self.hosts[name], f"--listen 0.0.0.0 --poll {POLL_SECONDS} --timestamps bpf {flags}",
            [f'module = "{module}"', "anchor_lease = 60", *config])

    def build_mesh(self) -> None:
        heading("Loading the module, and starting five agents in network namespaces")
        print(MAP.strip("\n"))
        print("\nnetem delays each packet by 0.5 ± 0.1 ms, or by 10 ± 0.2 ms on chronyd's link.")
        self.lab.load_module()
        self.lab.upset_system_clock(-5000)
        self.hosts = {name: self.lab.add_host(name) for name in ("upstream", *NAMES)}
        for a, b, delay_us, jitter_us in LINKS:
            self.lab.connect(self.hosts[a], self.hosts[b], delay_us, jitter_us)
        for name in NAMES:
            self.start_agent(name)
        for agent in self.agents.values():
            agent.wait_until_started()

    def converge(self) -> None:
        heading("Starting a stock chronyd")
        print("Its time is made up: 5 s ahead of the guest's system clock, and 170 ppm faster.")
        print("Each cell is a node's true error ± the bound that it claims, in µs.\n")
        print("  time" + "".join(name.rjust(COLUMN) for name in NAMES))
        self.lab.start_upstream(self.hosts["upstream"])
        folders = [agent.folder for agent in self.agents.values()]
        start = time.monotonic()
        for due in REPORT_SECONDS:
            readings = self.read(*folders)
            while (left := start + due - time.monotonic()) > 0:
                time.sleep(min(left, 1))
                readings = self.read(*folders)
            cells = ["no time yet" if reading.status == "unsynchronized"
                     else error_and_bound(reading) for reading in readings]
            print(f"{time.monotonic() - start:4.0f} s" + "".join(c.rjust(COLUMN) for c in cells))
        for name, reading in zip(NAMES, readings):
            if reading.status != "synchronized":
                raise DemoError(f"{name} is not synchronized:\n{self.agents[name].log()}")

        print("\nEach node also estimates its error. This is one standard deviation, in µs:")
        estimates = [agent.ask("status")["estimated_error_ns"] for agent in self.agents.values()]
        print(" " * 6 + "".join(f"{ns / 1000:{COLUMN}.0f}" for ns in estimates))

        heading("meshclock sources, on d")
        print(self.lab.guest.run(f"meshclock sources --run-dir {self.agents['d'].folder}"))

    def show_fleet_time(self) -> None:
        heading(f"Fleet time, with the anchors {', '.join(ANCHORS)}")
        print("The UTC bound cannot be tighter than the way to chronyd. Fleet time's bound is\n"
              "only between the hosts, and is all that a commit has to wait out. In µs:\n")
        statuses = [agent.ask("status") for agent in self.agents.values()]
        fleets = [status["fleet"] for status in statuses]
        if {(fleet["status"], fleet["fleet_id"]) for fleet in fleets} != {
                ("synchronized", fleets[0]["fleet_id"])}:
            raise DemoError(f"the hosts have no common fleet time: {fleets}")
        print(" " * 6 + "".join(name.rjust(COLUMN) for name in NAMES))
        for label, rows in (("UTC", statuses), ("fleet", fleets)):
            print(f"{label:>6}" + "".join(f"± {row['bound_ns'] // 1000}".rjust(COLUMN)
                                          for row in rows))

    def show_module(self) -> None:
        agent = self.agents["e"]
        heading(f"clock_gettime() on the clockid of {agent.ask('status')['ptp_device']}")
        reading, = self.read(f"clockid:{agent.folder}")
        seconds, nanoseconds = divmod(reading.time, 10**9)
        date = datetime.fromtimestamp(seconds, timezone.utc)
        print(f"{date:%Y-%m-%d %H:%M:%S}.{nanoseconds:09d} UTC, "
              f"with a true error of {error_and_bound(reading)} µs")

        heading(SYSFS)
        for name, text in self.lab.sysfs().items():
            print(f"{name:20}{text}")

    def steer(self) -> None:
        heading("Steering the guest's system clock")
        print(f"It is set {-SYSTEM_ERROR_MS} ms behind, and e starts again with --steer. e is told "
              "never to step,\nso that there is something to watch. The bound is the kernel's "
              "maxerror.\n")
        self.agents["e"].stop()
        self.lab.upset_system_clock(SYSTEM_ERROR_MS)
        self.start_agent("e", "--steer", 'step = "never"')
        self.agents["e"].wait_until_started()
        print(f"  time{'true error ± bound, µs':>26}   the kernel says")
        start = time.monotonic()

        def show_until_close() -> bool:
            reading, = self.read("system")
            print(f"{time.monotonic() - start:4.1f} s{error_and_bound(reading):>26}   "
                  f"{reading.status}")
            return self.lab.system_clock_follows(self.agents["e"])

        wait_for("the system clock to follow e", show_until_close)


def main(build: Path, series: str) -> None:
    start = time.monotonic()
    heading(f"Booting Linux {series} in QEMU")
    print("This machine's clock is never touched. The guest is emulated, so its errors are far\n"
          "larger than a real host's.")
    with Guest(build, series) as guest:
        demo = Demo(Lab(guest))
        demo.build_mesh()
        demo.converge()
        demo.show_fleet_time()
        demo.show_module()
        demo.steer()
    print(f"\nThe truth was inside all {demo.bounds_checked} bounds that were read. "
          f"The demo took {time.monotonic() - start:.0f} s.")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(Path(sys.argv[1]), sys.argv[2])
    except (DemoError, GuestError) as error:
        sys.exit(f"the demo failed: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
