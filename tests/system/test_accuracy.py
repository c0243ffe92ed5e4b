# SPDX-License-Identifier: MIT OR GPL-2.0
"""One 35-second run at --poll 0.25, against a reference that is seconds off and 70 ppm fast."""

import time
from contextlib import closing

import pytest

from harness import Lab, free_port, raw_ns

POLL = 0.25
LIMIT_NS = 100_000
DURATION = 35
CLIENTS = ["client", "client of chronyd", "client on monotonic-raw"]
HOPS = ["1 hop", "2 hops", "3 hops"]


def start_agents(lab):
    ports = [free_port() for _ in range(4)]

    def peers(*indices):
        return [word for i in indices if i < 4 for word in ("--peer", f"127.0.0.1:{ports[i]}")]

    chronyd = lab.chronyd_server()
    reference = lab.reference(*peers(1), port=ports[0], poll=POLL)
    agents = {"reference": reference}
    for hop, name in enumerate(HOPS, 1):
        agents[name] = lab.agent(*peers(hop - 1, hop + 1), port=ports[hop], poll=POLL)
    agents["client"] = lab.agent("--server", reference.address, poll=POLL)
    agents["client of chronyd"] = lab.agent("--server", chronyd, poll=POLL)
    agents["client on monotonic-raw"] = lab.agent(
        "--server", reference.address, "--counter", "monotonic-raw", poll=POLL)
    return agents


class Run:
    def __init__(self, lab):
        self.truth = lab.truth
        self.agents = start_agents(lab)
        self.readings = {name: [] for name in self.agents}
        while min(self.age(name, raw_ns()) for name in self.agents) < DURATION:
            for name, agent in self.agents.items():
                self.readings[name].append(agent.now())
            time.sleep(0.1)

    def age(self, name, raw):
        """Seconds since before that agent started."""
        return (raw - self.agents[name].started_raw) / 1e9

    def worst_error_after(self, name, seconds):
        late = [reading for reading in self.readings[name]
                if self.age(name, reading["monotonic_raw_ns"]) >= seconds]
        assert {reading["status"] for reading in late} == {"synchronized"}
        worst = max(abs(self.truth.error_ns(reading)) for reading in late)
        print(f"{name}: at most {worst} ns off, in {len(late)} readings after {seconds} s")
        return worst


@pytest.fixture(scope="module")
def run(tmp_path_factory, skew_library):
    with closing(Lab(tmp_path_factory.mktemp("accuracy"), skew_library)) as lab:
        yield Run(lab)


@pytest.mark.parametrize("name", CLIENTS)
def test_a_client_is_within_100_us_after_15_s(run, name):
    assert run.worst_error_after(name, 15) < LIMIT_NS


def test_a_node_three_hops_away_is_within_100_us_after_30_s(run):
    assert run.worst_error_after("3 hops", 30) < LIMIT_NS


@pytest.mark.parametrize("name", ["reference", *CLIENTS, *HOPS])
def test_the_truth_is_inside_every_bound_read(run, name):
    bounded = [reading for reading in run.readings[name] if reading["status"] != "unsynchronized"]
    assert len(bounded) > 20
    assert [reading for reading in bounded if not run.truth.is_inside(reading)] == []
    assert bounded[-1]["latest_ns"] - bounded[-1]["earliest_ns"] < 5_000_000


def test_each_node_knows_its_distance_from_the_reference(run):
    assert [run.agents[name].status()["hops"] for name in ["reference", *HOPS]] == [0, 1, 2, 3]


def test_the_reported_frequency_is_the_reference_s_skew(run):
    status = run.agents["client on monotonic-raw"].status()
    assert status["frequency_ppm"] == pytest.approx(-70, abs=2)
