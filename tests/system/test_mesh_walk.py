# SPDX-License-Identifier: MIT OR GPL-2.0
"""`meshclock mesh` on real agents."""

import heapq
import json
import secrets
import select
import socket
import threading
import time
from contextlib import closing

import pytest

from harness import BUILD, PATIENCE, free_port, output_of, run, wait_for

# Every packet waits on a timer, so both ways have the same noise.
BASE_DELAY = 0.0002


class Relay:
    """A path between two agents. Each names the relay's port that stands for the other."""

    def __init__(self, near_port, far_port, delay):
        self.delay = delay
        self.carried = []  # Whether each packet went from near to far, and the packet.
        self._near, self._far = ("127.0.0.1", near_port), ("127.0.0.1", far_port)
        self._as_near, self._as_far = (udp_socket() for _ in range(2))
        self.near_port, self.far_port = (
            end.getsockname()[1] for end in (self._as_near, self._as_far))
        self._open = True
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        held = []
        while self._open:
            wait = max(held[0][0] - time.monotonic(), 0) if held else 0.1
            for end in select.select([self._as_near, self._as_far], [], [], wait)[0]:
                packet, sender = end.recvfrom(2048)
                outward = end is self._as_far
                if sender == (self._near if outward else self._far):
                    due = time.monotonic() + BASE_DELAY + outward * self.delay
                    heapq.heappush(held, (due, outward, packet))
            while held and held[0][0] <= time.monotonic():
                _, outward, packet = heapq.heappop(held)
                end, to = (self._as_near, self._far) if outward else (self._as_far, self._near)
                end.sendto(packet, to)
                self.carried.append((outward, packet))

    def close(self):
        self._open = False
        self._thread.join()
        self._as_near.close()
        self._as_far.close()


def udp_socket():
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.bind(("127.0.0.1", 0))
    opened.settimeout(PATIENCE)
    return opened


def key_file(lab, name, *keys):
    path = lab.folder / name
    path.touch(0o600)
    path.write_text("\n".join(keys or [secrets.token_hex(32)]) + "\n")
    return path


def keyed(lab):
    config = lab.folder / "mesh.toml"
    config.write_text(f'mesh_key_file = "{key_file(lab, "mesh.key")}"\n')
    return "--config", config


def peer_flags(ports):
    return [word for port in ports for word in ("--peer", f"127.0.0.1:{port}")]


def start_mesh(lab, ports, relay):
    """A ring in which each node has the two on either side as peers. The relay joins 2 and 4."""
    flags = keyed(lab)
    detours = {(2, 4): relay.far_port, (4, 2): relay.near_port}
    agents = []
    for i, port in enumerate(ports):
        others = [(i + step) % len(ports) for step in (-2, -1, 1, 2)]
        peers = peer_flags(detours.get((i, j), ports[j]) for j in others)
        agents.append((lab.agent if i else lab.reference)(*flags, *peers, port=port))
    return agents


def map_when(agent, first_link_is, what, *flags):
    """On a busy host the relay is noisy, and its link takes some seconds to settle."""
    def settled():
        time.sleep(0.2)
        found = json.loads(agent.text("mesh", "--json", *flags))
        checked = [link for link in found["links"] if link["miss_ns"] is not None]
        return len(checked) == 16 and first_link_is(found["links"][0]) and found

    return wait_for(settled, what)


def is_2_ms_asymmetric(link):
    return (link["finding"] == "asymmetric" and link["deviation_ns"] < 150e3
            and link["asymmetry_ns"] == pytest.approx(2e6, rel=0.15))


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_link_that_is_2_ms_asymmetric_ranks_first(lab, from_the_start):
    ports = [free_port() for _ in range(8)]
    page = lab.folder / "mesh.html"
    with closing(Relay(ports[2], ports[4], 0.002 if from_the_start else 0)) as relay:
        agents = start_mesh(lab, ports, relay)
        wait_for(lambda: all(source["received"] > 40 for source in agents[4].sources()), "polls")
        if not from_the_start:
            map_when(agents[7], lambda link: abs(link["miss_ns"]) < 200e3, "loops that close")
            relay.delay = 0.002
        found = map_when(agents[7], is_2_ms_asymmetric, "the asymmetry", "--html", page)
        text = agents[0].text("mesh")

    first, second = found["links"][:2]
    slow_way = agents[2].address, agents[4].address
    assert (first["from"], first["to"], first["alike"]) == (*slow_way, [])
    assert abs(second["miss_ns"]) < first["miss_ns"] / 4
    assert {node["address"] for node in found["nodes"]} == {agent.address for agent in agents}
    assert all(abs(node["offset_ns"]) < node["bound_ns"] + 50e3 for node in found["nodes"])
    assert ["1", *slow_way] in [line.split()[:3] for line in text.splitlines()]
    assert "From {} to {} takes".format(*slow_way) in page.read_text()


def test_a_named_node_is_walked_with_a_key_file_and_its_dead_peers_are_listed(lab):
    dead = [free_port() for _ in range(30)]
    agent = lab.reference(*keyed(lab), *peer_flags(dead), allow=(), poll=1)
    # As in a rotation, the node holds only the second key.
    keys = key_file(lab, "both", secrets.token_hex(32), (lab.folder / "mesh.key").read_text())
    found = json.loads(output_of(
        BUILD / "meshclock", "mesh", "--json", "--run-dir", lab.folder / "none",
        "--node", f"localhost:{agent.port}", "--key-file", keys, "--timeout", 1))
    assert {node["address"]: node["status"] for node in found["nodes"]} == {
        agent.address: "synchronized", **{f"127.0.0.1:{port}": "unreachable" for port in dead}}


def test_only_the_key_draws_an_answer_and_that_is_no_longer_than_the_question(lab):
    agent = lab.reference(*keyed(lab))
    with udp_socket() as tap:
        questions = []
        for key in (key_file(lab, "other"), lab.folder / "mesh.key"):
            result = run(BUILD / "meshclock", "mesh", "--key-file", key, "--timeout", 0.01,
                         "--node", f"127.0.0.1:{tap.getsockname()[1]}")
            assert result.returncode == 1 and "does not answer; check" in result.stderr
            while select.select([tap], [], [], 0)[0]:
                question = tap.recv(2048)
            questions.append(question)
        stranger, good = questions
        for question in (stranger, good[:-1] + bytes([good[-1] ^ 1]), good):
            tap.sendto(question, ("127.0.0.1", agent.port))
        answer = tap.recv(2048)
        assert len(answer) <= len(good) and b"synchronized" not in answer
        agent.status()
        assert not select.select([tap], [], [], 0)[0]


def test_without_a_key_the_error_gives_the_cure(lab):
    result = run(BUILD / "meshclock", "mesh", "--run-dir", lab.reference().run_dir)
    assert result.returncode == 1
    assert "set mesh_key_file on every node" in result.stderr
