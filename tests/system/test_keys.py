# SPDX-License-Identifier: MIT OR GPL-2.0
"""The mesh key, AES-CMAC keys against chronyd, and rate limits."""

import secrets
import socket
from pathlib import Path

import pytest

from harness import free_port, ntp_request, wait_for
from security_helpers import (chronyd_follows_interleaved, follows_with_true_departures,
                              wait_for_replies, write_secret)
from test_configuration import reload


def test_a_mesh_rotates_its_key_under_traffic_and_keeps_strangers_out(lab):
    old, new = secrets.token_hex(32), secrets.token_urlsafe(32)
    files = [write_secret(lab.folder / f"key{i}", old) for i in range(3)]
    flags = [lab.config(f'mesh_key_file = "{path}"') for path in files]
    # An agent tries its other key after a few unanswered polls, which a hiccup must not look like.
    reference = lab.reference(*flags[0], allow=(), poll=0.25)
    member = lab.agent(*flags[1], "--peer", reference.address, port=free_port(), poll=0.25)
    assert lab.truth.is_inside(member.synchronized())
    reference.wait_for_log(f"{member.address} names this node")

    for keys in [(old, new), (new, old), (new,)]:
        for path, agent in zip(files, (reference, member)):
            write_secret(path, *keys)
            reload(agent)
            wait_for_replies(member, 2)
    for agent in (reference, member):
        status = agent.status()
        assert (status["mesh_keys"], status["packets"]["unauthentic"]) == (1, 0)
        assert "not authenticated" not in agent.log()
    assert member.sources()[0]["authentication"] == "mesh-key"
    assert "libgnutls" not in Path(f"/proc/{member.process.pid}/maps").read_text()

    write_secret(files[1], "cut short")
    reload(member, "not reloaded")
    wait_for_replies(member, 2)

    stranger = lab.agent(*flags[2], "--peer", reference.address, port=free_port())
    wait_for(lambda: reference.status()["packets"]["unauthentic"] > 4, "the old key's refusal")
    assert stranger.sources()[0]["received"] == 0
    assert stranger.address not in reference.log()


def test_a_peer_without_the_key_is_warned_of_and_not_followed(lab):
    reference = lab.reference("--peer", "127.0.0.1:1")
    assert "the peers are not authenticated" in reference.log()
    key = write_secret(lab.folder / "key", secrets.token_hex(32))
    agent = lab.agent(*lab.config(f'mesh_key_file = "{key}"'), "--peer", reference.address)
    wait_for(lambda: agent.sources()[0]["auth_failures"] > 4, "unsealed replies")
    assert agent.log().count("it is not under the mesh key") == 1
    assert agent.now()["status"] == "unsynchronized"


@pytest.fixture
def key_file(lab):
    return write_secret(lab.folder / "chrony.keys", f"1 AES128 HEX:{secrets.token_hex(16)}",
                        f"2 AES256 ASCII:{secrets.token_hex(16)}")


@pytest.mark.parametrize("key", [1, 2], ids=["AES128", "AES256"])
def test_the_agent_and_chronyd_follow_each_other_under_a_key(lab, key_file, key):
    chronyd = lab.chronyd("local stratum 1", "allow 127.0.0.1", f"keyfile {key_file}", skewed=True)
    agent = lab.agent(*lab.config(
        f'key_file = "{key_file}"', 'allow = ["127.0.0.1"]',
        f'servers = [{{address = "127.0.0.1:{chronyd.port}", key = {key}}}]'), port=free_port())
    follows_with_true_departures(lab, agent, "key")
    chronyd_follows_interleaved(lab, f"127.0.0.1 port {agent.port} key {key}",
                                f"keyfile {key_file}")


def test_plain_servers_have_no_vote_beside_an_authenticated_one_unless_asked(lab, key_file):
    lines = [f'key_file = "{key_file}"',
             f'servers = ["{lab.reference().address}", {{address = "127.0.0.1:1", key = 1}}]']
    flags = lab.config(*lines)
    agent = lab.agent(*flags)
    assert "the others are only watched" in agent.log()
    wait_for_replies(agent, 12)
    assert (agent.sources()[0]["state"], agent.now()["status"]) == ("standby", "unsynchronized")
    write_secret(flags[1], *lines, 'unauthenticated_servers = "vote"')
    reload(agent)
    assert lab.truth.is_inside(agent.synchronized())


@pytest.mark.parametrize("line, mode, status, message", [
    ("", 0o644, 0, "every user may read its secrets"),
    ("", 0o666, 2, "every user may change it"),
    ("3 SHA1 HEX:00", 0o600, 2, "chrony.keys:3: key 3 is of type SHA1"),
    ("#" * 2**20, 0o600, 2, "over 1 MiB"),
], ids=["readable", "writable", "type", "large"])
def test_check_judges_the_key_file(lab, key_file, line, mode, status, message):
    write_secret(key_file, key_file.read_text() + line).chmod(mode)
    result = lab.refusal("--check", *lab.config(f'key_file = "{key_file}"'))
    assert (result.returncode, message in result.stderr) == (status, True), result.stderr


def test_a_key_file_that_can_no_longer_be_read_does_not_block_a_reload(lab, key_file):
    agent = lab.reference(*lab.config(f'key_file = "{key_file}"'))
    key_file.chmod(0)
    reload(agent)
    assert "it is used as it was last read" in agent.log()


@pytest.mark.parametrize("exempt, limited", [("", False), ("rate_limit_exempt = []", True)])
def test_loopback_is_rate_limited_only_if_asked(lab, exempt, limited):
    agent = lab.reference(*lab.config("rate_limit = 1", exempt))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        for _ in range(100):
            client.sendto(ntp_request(), ("127.0.0.1", agent.port))

    def served():
        counts = agent.status()["packets"]
        return counts["requests_served"] + counts["rate_limited"] == 100 and counts

    count = wait_for(served, "100 requests")["requests_served"]
    assert 8 < count < 70 if limited else count == 100
