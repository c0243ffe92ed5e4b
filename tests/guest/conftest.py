# SPDX-License-Identifier: MIT OR GPL-2.0
"""One guest is booted for the whole run. The tests run on the host, and send it commands."""

from pathlib import Path

import pytest

from guest.lab import Lab
from guest.machine import Guest, wait_for

MILLISECOND = 1_000_000
SECOND_CPU = "/sys/devices/system/cpu/cpu1/online"

# These test the agent or the library, through interfaces that both kernels have alike. So each runs
# on one, unless it is asked for by name. The kernels are tested at once, and share them out.
ON_ONE_KERNEL = {
    "test_steering.py": "6.1",
    "test_confined.py": "6.1",
    "through_phc_steps": "6.1",
    "test_lost_stamps": "6.1",
    "test_commit_wait.py": "6.1",
    "test_devices.py": "6.12",
    "test_migration.py": "6.12",
    "test_xdp.py": "6.1",
    "test_links.py": "6.12",
    "test_readers.py": "6.12",
    "test_a_paused_machine": "6.12",
    "with_a_ptp4l": "6.12",
    "test_cap_sys_time_alone": "6.12",
    "test_it_sets_no_nic": "6.12",
    "test_it_follows_no_clock": "6.12",
    "only_transmit_slot": "6.12",
}


def pytest_addoption(parser):
    parser.addoption("--build", type=Path, default=Path("build"), help="the build folder")
    parser.addoption("--kernel", default="6.12", help="the series of the guest's kernel")


def pytest_collection_modifyitems(config, items):
    # These leave the TSC unusable.
    items.sort(key=lambda item: "test_upheaval.py" in item.nodeid)
    in_make_test = config.getoption("kernel") in ON_ONE_KERNEL.values() and not (
        config.getoption("build") / "root").exists()
    if config.getoption("keyword") or not in_make_test:
        return
    elsewhere = [item for item in items for name, series in ON_ONE_KERNEL.items()
                 if name in item.nodeid and series != config.getoption("kernel")]
    config.hook.pytest_deselected(items=elsewhere)
    items[:] = [item for item in items if item not in elsewhere]


@pytest.fixture(scope="session")
def guest(pytestconfig):
    series = pytestconfig.getoption("kernel")
    with Guest(pytestconfig.getoption("build"), series) as machine:
        assert machine.run("uname -r").startswith(series + ".")
        # Emulated CPUs spin while they wait for each other, which doubles the cost of a test.
        machine.run(f"echo 0 >{SECOND_CPU}")
        yield machine


@pytest.fixture(scope="class")
def two_cpus(guest):
    """For tests in which the module's writer and its readers should run at once."""
    guest.run(f"echo 1 >{SECOND_CPU}")
    yield
    guest.run(f"echo 0 >{SECOND_CPU}")


def counter_of(guest):
    """The processor's counter: its name, and what the log calls it."""
    return ("cntvct", "the architected counter") if guest.arm64 else ("tsc", "the TSC")


class Bench(Lab):
    """A stock chronyd that serves true time, and a host for an agent. The system clock is wrong."""

    def __init__(self, machine):
        super().__init__(machine)
        self.upset_system_clock(-5000)
        self.upstream = self.add_host("upstream")
        self.client = self.add_host("client")
        self.chronyd = self.start_upstream(self.upstream)

    def follow_upstream(self, flags="", config=(), wrapper="", server=None):
        agent = self.start_agent(
            self.client, f"--server {server or self.upstream.ipv4} --poll 0.25 {flags}", config,
            wrapper)
        agent.wait_until_started()
        return agent

    def watch(self, clock, what, done):
        """Reads a clock until a reading is `done`. Every reading must be truthful."""
        def attempt():
            reading, = self.read(clock)
            assert reading.truthful, reading
            return reading if done(reading) else None
        return wait_for(what, attempt)

    def settle(self, clock):
        """The emulator's timings are rough: this shows that it follows, and not how well."""
        return self.watch(clock, f"{clock} to be provably within 10 ms", lambda reading: (
            reading.status == "synchronized" and reading.bound < 10 * MILLISECOND))


def source_of(agent):
    source, = agent.ask("sources")["sources"]
    return source


def wait_for_stamps(agent, kind):
    def in_use():
        source = source_of(agent)
        return source["tx_timestamps"] == source["rx_timestamps"] == kind
    wait_for(f"exchanges with {kind} stamps", in_use)


def open_bench(machine):
    lab = Bench(machine)
    yield lab
    lab.print_logs()
    lab.close()


@pytest.fixture
def bench(guest):
    yield from open_bench(guest)


@pytest.fixture(scope="class")
def shared_bench(guest):
    yield from open_bench(guest)
