# SPDX-License-Identifier: MIT OR GPL-2.0
"""Whom a real agent believes, and how it says why. The simulator has the same cases at length."""

import json
import re
import socket
import struct
import urllib.request
import zlib
from contextlib import ExitStack, closing

import pytest

from harness import (BUILD, NTP_EPOCH, PATIENCE, ROOT, free_port, ntp_transmit_ns, raw_ns, run,
                     wait_for)
from mock_server import Server

WEEKS_1024 = 1024 * 7 * 86400


@pytest.fixture
def serve(lab):
    with ExitStack() as stack:
        yield lambda **habits: stack.enter_context(closing(Server(lab.truth, **habits)))


def client_of(lab, *servers, **options):
    return lab.agent(*[word for server in servers for word in ("--server", server.address)],
                     **options)


def configured(lab, text, **options):
    return lab.agent(*lab.config(text), **options)


def reasons_are(agent, *reasons):
    """Waits for them, and returns the sources."""
    def sources():
        found = agent.sources()
        return [source["reason"] for source in found] == list(reasons) and found
    return wait_for(sources, reasons)


def ask(port, first_byte=0x23):
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(PATIENCE)
        client.sendto(bytes([first_byte]) + bytes(39) + b"transmit", ("127.0.0.1", port))
        return client.recv(2048)


def doctor(*flags):
    findings = json.loads(run(BUILD / "meshclock", "doctor", "--json", *flags).stdout)["findings"]
    return " ".join(f"{finding['text']} {finding['cure']}" for finding in findings
                    if finding["check"] == "sources")


def test_honest_hosts_behind_internet_servers_accuse_nobody(tmp_path):
    text = (ROOT / "scenarios/selection/honest-fleet-behind-internet-servers.toml").read_text()
    (tmp_path / "fleet.toml").write_text(text.replace('"6h"', '"20min"'))
    result = run(BUILD / "meshclock", "simulate", tmp_path / "fleet.toml", "--log")
    assert result.stderr.count(": synchronized") >= 16
    assert not re.search("disputed|is not used|contradicts", result.stderr)
    assert re.search(r"^bound violations +0 in", result.stdout, re.MULTILINE)


def test_a_server_with_a_past_date_is_not_followed_while_others_may_answer(lab, serve):
    wrong, *others = serve(offset=-WEEKS_1024), serve(silent=True), serve(silent=True)
    agent = client_of(lab, wrong, *others)
    wait_for(lambda: len(wrong.requests) > 15, "some polls")
    assert agent.status()["status"] == "unsynchronized"
    reasons_are(agent, "before_floor", "no_reply", "no_reply")
    for other in others:
        other.silent = False
    assert lab.truth.is_inside(agent.synchronized())


def test_the_time_in_the_state_file_is_a_floor(lab, serve):
    body = (ROOT / "tests/fixtures/state-v1.txt").read_text().partition("crc32")[0]
    body += f"time_ns {lab.truth.at(raw_ns())}\n"
    (lab.folder / "agent.state").mkdir()
    (lab.folder / "agent.state/state").write_text(f"{body}crc32 {zlib.crc32(body.encode()):08x}\n")
    agent = client_of(lab, serve(offset=-3600), serve(silent=True), run_dir=lab.folder / "agent")
    reasons_are(agent, "before_floor", "no_reply")


def test_a_lone_server_that_boots_in_1970_is_followed_when_it_is_corrected(lab, serve):
    server = serve(offset=3600 - lab.truth.at(raw_ns()) // 10**9)
    agent = client_of(lab, server)
    assert agent.synchronized()["time_ns"] < 7200 * 10**9
    server.offset = 0
    wait_for(lambda: (agent.status()["time_ns"] or 0) > 10**18, "the correction")
    assert lab.truth.is_inside(agent.synchronized())


def test_a_server_that_admits_to_too_much_is_not_used(lab, serve):
    agent = client_of(lab, serve(dispersion=20), serve(root_delay=0xffffff1b), serve(dispersion=10))
    sources = reasons_are(agent, "max_distance", "max_distance", "nearest")
    assert "max_distance allows: 20.0 s, against 16.0 s" in sources[0]["explanation"]


def test_the_estimated_error_takes_in_whole_second_stamps(lab, serve):
    agent = client_of(lab, serve(precision=0))
    wait_for(lambda: agent.status()["status"] == "synchronized", "a time")
    assert agent.status()["estimated_error_ns"] > 0.3e9
    assert lab.truth.is_inside(agent.now())


def test_a_server_in_holdover_is_followed_by_a_new_client_and_by_chronyd(lab, serve):
    upstream = serve()
    server = lab.agent("--server", upstream.address, "--allow", "127.0.0.1", port=free_port())
    wait_for(lambda: len(upstream.requests) > 20, "a rate")
    upstream.silent = True
    server.wait_for_log("in holdover")
    # NTPsec takes no server from stratum 15 up.
    assert ask(server.port)[:2] == bytes([0x24, 2])
    client = client_of(lab, server)
    wait_for(lambda: client.status()["status"] == "synchronized", "a time")
    assert lab.truth.is_inside(client.now())
    assert "System clock wrong by" in lab.chronyd_query(server.port).stderr


def test_a_server_at_stratum_15_is_followed(lab, serve):
    assert lab.truth.is_inside(client_of(lab, serve(stratum=15)).synchronized())


def test_an_isolated_site_keeps_a_common_time_and_claims_no_bound(lab, serve):
    upstream, port = serve(silent=True, offset=100), free_port()
    (lab.folder / "chrony.conf").write_text(
        f"server 127.0.0.1 port {upstream.port}\nlocal stratum 10\nallow 127.0.0.1\n")
    imported = run(BUILD / "meshclock", "import", lab.folder / "chrony.conf").stdout
    leader = configured(lab, imported.replace("steer = true", ""), port=port, skewed=True)
    follower = lab.agent("--server", leader.address, "--allow", "127.0.0.1", port=free_port())
    for agent, stratum in ((leader, 10), (follower, 11)):
        agent.wait_for_log("a local time is kept")
        before, reply, after = raw_ns(), ask(agent.port), raw_ns()
        assert (reply[:2], reply[12:16]) == (bytes([0x24, stratum]), bytes([127, 127, 1, 77]))
        assert lab.truth.at(before) - 5e6 < ntp_transmit_ns(reply) < lab.truth.at(after) + 5e6
        status = agent.status()
        assert (status["status"], status["bound_ns"], status["local_time"]) == (
            "unsynchronized", None, True)
    assert "System clock wrong by" in lab.chronyd_query(port).stderr
    upstream.silent = False
    assert abs(lab.truth.error_ns(follower.synchronized()) - 100e9) < 10e6


@pytest.mark.parametrize("habits, reason, words", [
    ({"late": 2}, "bad_timestamps", "2.00 s apart"),
    ({"rounds_origin": True}, "wrong_origin", "does not echo"),
    ({"kiss_poll": 10}, "rate_limited", "1024 s")], ids=["late", "origin", "kiss"])
def test_a_server_whose_replies_are_dropped_is_shown_with_the_cause(lab, serve, habits, reason,
                                                                    words):
    server, port = serve(**habits), free_port()
    agent = configured(lab, f'servers = ["{server.address}"]\nmetrics_port = {port}')
    source, = reasons_are(agent, reason)
    assert source["state"] != "unreachable" and words in source["explanation"]
    assert words in agent.log() and f"({reason})" in agent.log()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{port}/metrics") as page:
        assert f'reason="{reason}",explanation="It ' in page.read().decode()
    config = agent.command[agent.command.index("--config") + 1]
    for advice in (doctor("--run-dir", agent.run_dir),
                   doctor("--run-dir", lab.folder / "none", "--config", config)):
        assert words in advice and "firewall" not in advice


@pytest.mark.parametrize("first_byte", [0x08, 0xd9], ids=["version-1", "symmetric-active"])
def test_an_old_or_symmetric_request_is_answered_as_chronyd_answers_it(lab, first_byte):
    theirs = int(lab.chronyd_server().split(":")[1])
    ours = lab.reference()
    wait_for(lambda: ask(theirs)[1] == 1, "chronyd")
    expected, reply = ask(theirs, first_byte), ask(ours.port, first_byte)
    assert (len(reply), reply[:2], reply[24:32]) == (len(expected), expected[:2], b"transmit")
    assert abs(struct.unpack_from("!I", reply, 40)[0] - NTP_EPOCH
               - lab.truth.at(raw_ns()) / 1e9) < PATIENCE
    assert len(ours.sources()) == 1


def test_each_source_obeys_its_own_settings(lab, serve):
    old, shifted, watched, strict, pool = (serve(version=3), serve(offset=-5), serve(offset=9),
                                           serve(dispersion=1), serve(silent=True))
    agent = configured(lab, f"""servers = [
        {{ address = "{old.address}", version = 3, prefer = true }},
        {{ address = "{shifted.address}", offset = 5, min_poll = 0.1, max_poll = 0.1 }},
        {{ address = "{watched.address}", noselect = true }},
        {{ address = "{strict.address}", max_distance = 0.5 }}]
        pools = ["{pool.address}"]""")
    sources = wait_for(lambda: (found := agent.sources())[1]["reason"] == "not_preferred" and found,
                       "a selection")
    assert [source["reason"] for source in sources[:4]] == [
        "nearest", "not_preferred", "noselect", "max_distance"]
    assert [source["poll_ns"] / 1e9 for source in sources[:2]] == [0.05, 0.1]
    assert sources[4]["poll_ns"] >= 2e9
    assert lab.truth.is_inside(agent.now())


def test_status_names_what_the_bound_rests_on_and_sources_fits_a_terminal(lab, serve):
    near, far, dead = serve(), serve(dispersion=0.5), serve(silent=True)
    long_name = "[0000:0000:0000:0000:0000:ffff:127.0.0.1]:" + str(dead.port)
    agent = lab.agent("--server", near.address, "--server", far.address, "--server", long_name)
    reasons_are(agent, "nearest", "nearest", "no_reply")
    assert agent.status()["bound_rests_on"] == [near.address]
    assert re.search(rf"^Sources in use +2 of 3 configured\nBound rests on +{near.address} \(one",
                     agent.text("status"), re.MULTILINE)
    text = agent.text("sources")
    assert max(map(len, text.splitlines())) <= 80
    assert f"{long_name} (no_reply): It is unreachable: 8 polls" in " ".join(text.split())
    assert "Interleaved" in agent.text("sources", "--wide")
