# SPDX-License-Identifier: MIT OR GPL-2.0
"""Five agents keep fleet time, and the example program commits on each of them in turn.

                    a --- d --- e       a, b and c are the anchors. e is far from the others,
                  / |   /               so its bound is the widest.
    chronyd -- c -- b --
"""

import json

import pytest

from guest.machine import wait_for

LINKS = [("a", "b", 200), ("a", "c", 200), ("b", "c", 200), ("a", "d", 200), ("b", "d", 200),
         ("d", "e", 1000)]
UPSTREAM_DELAY_US = 10_000


@pytest.fixture(scope="class")
def fleet(shared_bench):
    lab = shared_bench
    lab.load_module()
    hosts = {name: lab.add_host(name) for name in "abcde"}
    lab.connect(hosts["c"], lab.upstream, UPSTREAM_DELAY_US)
    for one, other, delay in LINKS:
        lab.connect(hosts[one], hosts[other], delay, 50)
    agents = {}
    for name, host in hosts.items():
        flags = [f"--anchor {hosts[anchor].ipv4}" for anchor in "abc"]
        flags += [f"--peer {hosts[other if name == one else one].ipv4}"
                  for one, other, _ in LINKS if name in (one, other)]
        flags += [f"--server {lab.upstream.ipv4}"] * (name == "c")
        agents[name] = lab.start_agent(
            host, f"--poll 0.5 --timestamps socket {' '.join(flags)}",
            ["anchor_lease = 8", f'module = "{"required" if name == "d" else "off"}"'])
    for agent in agents.values():
        agent.wait_until_started()
    for agent in agents.values():
        lab.guest.run(f"meshclock wait --fleet --timeout 60 --run-dir {agent.folder}")
        lab.guest.run(f"meshclock wait --timeout 60 --run-dir {agent.folder}")
    return hosts, agents


def ring(lab, fleet, mode, meanwhile):
    """Runs the example on every host until `meanwhile` returns. Gives what each has seen."""
    hosts, agents = fleet
    names = list(hosts)
    programs = {name: lab.start_on(
        hosts[name], mode, f"commit-wait {mode} {agents[name].folder} /run/lab/{name}.ring "
        f"/run/lab/{names[(i + 1) % len(names)]}.ring {'first' * (i == len(names) - 1)}")
        for i, name in enumerate(names)}
    meanwhile()
    seen = {}
    for name, program in programs.items():
        assert program.stop() == 0, program.log()
        seen[name] = json.loads(program.log())
    print(mode, seen)
    assert all(each["commits"] > 0 and each["failures"] == 0 for each in seen.values())
    return seen


def out_of_order(seen):
    return sum(each["out_of_order"] for each in seen.values())


def fleet_status(agent):
    return agent.ask("status")["fleet"]["status"]


class TestCommitWait:
    def test_commits_are_in_order_under_either_time(self, shared_bench, guest, fleet):
        by_fleet, by_utc = (ring(shared_bench, fleet, mode, lambda: guest.run("sleep 1.5"))
                            for mode in ("fleet", "utc"))
        assert out_of_order(by_fleet) == out_of_order(by_utc) == 0
        assert all(each["mean_wait_ns"] > 2000 * UPSTREAM_DELAY_US for each in by_utc.values())

    def test_the_module_shows_fleet_time(self, shared_bench, fleet):
        files = shared_bench.sysfs("fleet")
        assert files["id"] == fleet[1]["a"].ask("now --fleet")["fleet_id"]
        assert files["status"] == "synchronized"
        assert int(files["error_bound_ns"]) > 0

    def test_only_the_wait_keeps_the_order_while_an_anchor_dies_and_the_network_splits(
            self, shared_bench, guest, fleet):
        hosts, agents = fleet
        fleet_id = agents["a"].ask("now --fleet")["fleet_id"]

        def kill_and_split():
            agents["b"].stop("KILL")
            shared_bench.configure(hosts["d"], ["link set to-a down"])
            wait_for("e to lose its majority", lambda: fleet_status(agents["e"]) == "holdover")
            guest.run("sleep 1")

        seen = ring(shared_bench, fleet, "fleet", kill_and_split)
        assert out_of_order(seen) == 0
        assert {each["fleet_id"] for each in seen.values()} == {fleet_id}
        assert fleet_status(agents["a"]) == "synchronized"

        assert out_of_order(ring(shared_bench, fleet, "no-wait", lambda: guest.run("sleep 1"))) > 0
