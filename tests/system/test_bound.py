# SPDX-License-Identifier: MIT OR GPL-2.0
"""What the UTC bound rests on, what it is made of, and the settings that make it tighter."""

from contextlib import closing

import pytest

from harness import BUILD, free_port, run, wait_for
from mock_server import Server
from test_mesh_walk import keyed, peer_flags

FAR = 0.2  # Seconds of error that a server admits to: far more than a busy host's delays.


@pytest.fixture
def far_servers(lab):
    with closing(Server(lab.truth, dispersion=FAR)) as one, \
            closing(Server(lab.truth, dispersion=FAR)) as two:
        yield one.address, two.address


@pytest.mark.parametrize("setting, alone", [("", True), ("liars = 1", False)])
def test_a_named_server_gives_the_bound_alone_unless_liars_is_set(lab, far_servers, setting, alone):
    near = lab.reference().address
    flags = [word for server in (near, *far_servers) for word in ("--server", server)]
    agent = lab.agent(*lab.config(setting), *flags)
    wait_for(lambda: all(source["received"] > 8 for source in agent.sources()), "replies")
    status = agent.status()
    assert lab.truth.is_inside(agent.now())
    assert (status["bound_ns"] < FAR * 1e9, status["bound_rests_on"] == [near]) == (alone, alone)
    assert ("(one source alone)" in agent.text("status")) == alone
    parts = status["bound_parts"]
    assert sum(parts.values()) == pytest.approx(status["bound_ns"], abs=5)
    assert (parts["upstream_ns"] > 0.99 * FAR * 1e9) != alone


def test_a_target_that_cannot_be_met_is_explained(lab, far_servers):
    agent = lab.agent(*lab.config("bound_target = 0.01"), "--server", far_servers[0])
    cause = "cannot be met, because the source's own bound is too wide"
    agent.wait_for_log(cause)
    assert agent.status()["bound_target_obstacle"] == "upstream"
    assert cause in agent.text("status")
    assert cause in run(BUILD / "meshclock", "doctor", "--run-dir", agent.run_dir).stdout


def test_every_other_poll_of_a_peer_leaves_from_a_further_port(lab):
    with closing(Server(lab.truth)) as peer:
        agent = lab.agent(*lab.config("peer_ports = 4"), "--peer", peer.address, port=free_port())
        wait_for(lambda: len(set(peer.ports)) == 4, "all the ports")
    assert all(agent.port in pair for pair in zip(peer.ports, peer.ports[1:]))


def test_a_peer_that_polls_from_many_ports_is_adopted_once_at_its_usual_port(lab):
    key = keyed(lab)
    reference = lab.reference(*key)
    settings = lab.config(key[1].read_text(), "peer_ports = 8")
    agent = lab.agent(*settings, *peer_flags([reference.port]), port=free_port())
    wait_for(lambda: agent.sources()[0]["received"] > 150, "more polls than an adoption lasts")
    assert [source["address"] for source in reference.sources()[:-1]] == [agent.address]
    assert "no longer names this node" not in reference.log()
    assert lab.truth.is_inside(agent.now())
    source, = agent.sources()
    assert source["received"] > 0.8 * source["sent"]
    assert (source["tx_timestamps"], source["rx_timestamps"]) == ("socket", "socket")
