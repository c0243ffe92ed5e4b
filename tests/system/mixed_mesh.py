# SPDX-License-Identifier: MIT OR GPL-2.0
"""A mesh of today's agents and those of $MESHCLOCK_OLD_BUILD. `make test-mixed` runs it."""

import json
import os
import time
from pathlib import Path

import pytest

from harness import BUILD, free_port, output_of, wait_for
from test_mesh_walk import keyed, peer_flags

OLD = Path(os.environ["MESHCLOCK_OLD_BUILD"])
POLL = 0.125
WATCH_SECONDS = 10
# Nodes alternate between the builds. Nodes 1 and 3, and 2 and 4, are joined to their own kind.
LINKS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (1, 3), (2, 4)]
HOPS = [0, 1, 2, 2, 3, 4]


def ask(build, agent, command):
    return json.loads(output_of(build / "meshclock", command, "--json", "--run-dir", agent.run_dir))


def watch(lab, agents):
    """Every bound must be true as either build reads it, until all are settled and then longer."""
    readings = []

    def all_synchronized():
        now = [ask(build, agent, "now") for agent in agents for build in (OLD, BUILD)]
        bounded = [reading for reading in now if reading["status"] != "unsynchronized"]
        assert [reading for reading in bounded if not lab.truth.is_inside(reading)] == []
        readings.extend(bounded)
        return all(reading["status"] == "synchronized" for reading in now)

    def settled():
        """For long enough that a restart's holdover has passed down the mesh."""
        until = time.monotonic() + 16 * POLL
        while all_synchronized() and [agent.status()["hops"] for agent in agents] == HOPS:
            if time.monotonic() > until:
                return True
        return False

    wait_for(settled, "the mesh to settle")
    end = time.monotonic() + WATCH_SECONDS
    while time.monotonic() < end:
        assert all_synchronized()
    worst = max(abs(lab.truth.error_ns(reading)) for reading in readings[-2 * len(agents):])
    print(f"{len(readings)} bounds were true; the worst error at the end is {worst} ns")
    for agent in agents:
        packets = agent.status()["packets"]
        assert (packets["malformed"], packets["unauthentic"]) == (0, 0)
        assert all(source["received"] > 0 for source in agent.sources())


@pytest.mark.parametrize("sealed", [False, True], ids=["plain", "sealed"])
@pytest.mark.parametrize("builds", [(OLD, BUILD), (BUILD, OLD)], ids=["old-first", "new-first"])
def test_old_and_new_agents_keep_true_bounds_and_can_take_each_other_s_place(lab, builds, sealed):
    flags = keyed(lab) if sealed else ()
    ports = [free_port() for _ in HOPS]

    # Today's agents also ask for fleet time, which the old ones know nothing of.
    news = ("--anchor", f"127.0.0.1:{ports[builds.index(BUILD) + 2]}")

    def start(node, build):
        peers = [ports[a + b - node] for a, b in LINKS if node in (a, b)]
        return (lab.agent if node else lab.reference)(
            *flags, *peer_flags(peers), *(news if build == BUILD else ()), port=ports[node],
            poll=POLL, build=build, run_dir=lab.folder / f"node{node}")

    agents = [start(node, builds[node % 2]) for node in range(len(HOPS))]
    watch(lab, agents)
    agents[4 if builds[0] == BUILD else 1].text("wait", "--fleet", "--timeout", 30)
    if sealed:
        for build in builds:
            found = ask(build, agents[0], "mesh")
            assert [node["status"] for node in found["nodes"]] == len(HOPS) * ["synchronized"]

    # An upgrade and a downgrade, each on the page and the state file that the other build left.
    for node in (2, 3):
        assert agents[node].stop() == 0
        agents[node] = start(node, builds[1 - node % 2])
        assert "carrying on from the clock" in agents[node].log()
    watch(lab, agents)
