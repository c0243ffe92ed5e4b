# SPDX-License-Identifier: MIT OR GPL-2.0
"""The image, with the manifests' configuration and privileges, on two nodes in the guest."""

import copy
import json
import os

import pytest

from guest.lab import Lab, true_time
from guest.machine import Guest, wait_for
from harness import BUILD
from manifests import AGENT_POD, READER_POD, SETTINGS
from pods import Node, make_mount_points

CAP_SYS_TIME = 25
OK, UNAVAILABLE = "HTTP/1.1 200 OK", "HTTP/1.1 503 Service Unavailable"
PEER_NAME, PEER_PORT = SETTINGS["peers"][0].split(":")


class Cluster(Lab):
    """Only the node `near` reaches the servers, so `far` can have the time only from its peer."""

    def __init__(self, guest):
        super().__init__(guest)
        self.near, self.far = Node(self, "near"), Node(self, "far")
        self.connect(self.near.host, self.far.host)
        names = [f"{node.host.ipv4} {PEER_NAME}" for node in (self.near, self.far)]
        for i, name in enumerate(SETTINGS["servers"]):
            server = self.add_host(f"server{i}")
            self.connect(server, self.near.host)
            self.start_upstream(server)
            names.append(f"{server.ipv4} {name}")
        self.near.hosts_file = self.far.hosts_file = names

    def start_near(self):
        agent = self.near.start(AGENT_POD)
        wait_for_probe(self.near, "readinessProbe", OK)
        return agent

    def start_far(self):
        # The nodes share one system clock, so only one may steer it.
        return self.far.start(AGENT_POD, "--steer=false")


@pytest.fixture(scope="module")
def guest():
    make_mount_points(AGENT_POD, READER_POD)
    with Guest(BUILD, os.environ["GUEST_KERNEL"]) as machine:
        machine.run("mount -t cgroup2 cgroup /sys/fs/cgroup")
        yield machine


@pytest.fixture
def cluster(guest):
    lab = Cluster(guest)
    yield lab
    lab.print_logs()
    lab.close()


def wait_for_probe(node, kind, answer):
    wait_for(f"{answer} from the {kind}", lambda: node.probe(AGENT_POD, kind) == answer)


def ask(agent, command):
    return json.loads(agent.execute(f"meshclock {command} --json").output)


def privileges_of(container):
    status = container.process_status()
    return {"user": int(status["Uid"][1]), "no_new_privs": status["NoNewPrivs"] == ["1"],
            "capabilities": {int(status[kind][0], 16) for kind in ("CapEff", "CapPrm", "CapBnd")},
            "filters": int(status["Seccomp_filters"][0])}


def next_reading(reader):
    """Waits for the example pod to log a reading that was made after now."""
    since = json.loads(reader.guest.run("clock-probe system"))["true_after"]

    def fresh():
        readings = [json.loads(line) for line in reader.log().splitlines() if line.endswith("}")]
        return readings and true_time(readings[-1]["monotonic_raw_ns"]) > since and readings[-1]

    reading = wait_for("a reading", fresh)
    assert reading["earliest_ns"] <= true_time(reading["monotonic_raw_ns"]) <= reading["latest_ns"]
    return reading


def test_with_cap_sys_time_alone_it_steers_the_node_and_has_no_problem(cluster):
    cluster.upset_system_clock(-5000)
    assert cluster.read("system")[0].error < -4 * 10**9
    agent = cluster.start_near()
    # One filter is the runtime's, and one is the agent's own.
    assert privileges_of(agent) == {"user": 0, "no_new_privs": True, "filters": 2,
                                    "capabilities": {1 << CAP_SYS_TIME}}

    def is_steered():
        system, = cluster.read("system")
        return system.status == "synchronized" and system.truthful and abs(system.error) < 10**7

    wait_for("the system clock to be within 10 ms", is_steered)
    cluster.start_far()
    # The guest's true time is years ahead, when the list of leap seconds may have expired.
    wait_for("no other problem", lambda: {
        each["problem"] for each in ask(agent, "status")["problems"]} <= {"leap_list_expired"})
    assert agent.stop() == 0
    assert "cannot" not in agent.log()
    assert cluster.guest.run(f"ls {cluster.near.root}/var/lib/meshclock/history") != ""


def test_a_node_is_live_without_time_and_ready_once_a_peer_gives_it(cluster):
    far = cluster.start_far()
    wait_for_probe(cluster.far, "livenessProbe", OK)
    assert cluster.far.probe(AGENT_POD, "readinessProbe") == UNAVAILABLE

    cluster.start_near()
    wait_for_probe(cluster.far, "readinessProbe", OK)
    peer, = (source for source in ask(far, "sources")["sources"] if source["state"] == "upstream")
    assert (peer["address"], peer["authentication"]) == (
        f"{cluster.near.host.ipv4}:{PEER_PORT}", "mesh-key")
    reading, = cluster.read(f"{cluster.far.root}/run/meshclock")
    assert reading.status == "synchronized" and reading.truthful


def test_the_example_pod_reads_true_time_without_privilege_while_the_agent_is_replaced(cluster):
    agent = cluster.start_near()
    reader = cluster.near.start(READER_POD)
    assert next_reading(reader)["status"] == "synchronized"
    assert privileges_of(reader) == {"user": 65534, "no_new_privs": True, "filters": 1,
                                     "capabilities": {0}}
    assert reader.execute("ls /run/meshclock").output == "page"

    assert agent.stop() == 0
    assert next_reading(reader)["status"] != "unsynchronized"
    cluster.start_near()
    # If the mount showed the reader a page that is no longer fed, these would differ.
    assert (reader.execute("stat -c %i /run/meshclock/page").output ==
            cluster.guest.run(f"stat -c %i {cluster.near.root}/run/meshclock/page"))
    assert next_reading(reader)["status"] == "synchronized"


def test_without_cap_sys_time_it_exits_with_the_cure(cluster):
    pod = copy.deepcopy(AGENT_POD)
    pod["containers"][0]["securityContext"]["capabilities"]["add"].remove("SYS_TIME")
    agent = cluster.near.start(pod)
    assert agent.wait() == 1
    assert "CAP_SYS_TIME is missing; grant it" in agent.log()
