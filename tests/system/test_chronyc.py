# SPDX-License-Identifier: MIT OR GPL-2.0
"""Debian's chronyc against an agent that follows a shifted, skewed server.

$CHRONYC names another chronyc.
"""

import os
import socket
import struct
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from harness import (PATIENCE, PEER_PROGRAMS, Lab, free_port, ntp_request, output_of, raw_ns, run,
                     wait_for)
from mock_server import Server

CHRONYC = os.environ.get("CHRONYC", PEER_PROGRAMS / "chronyc")
FIELDS = {
    "tracking": "id name stratum reference_time correction last_offset rms_offset frequency "
                "residual skew delay dispersion interval leap",
    "sources": "mode state name stratum poll reach age offset measured error",
    "sourcestats": "name samples runs span frequency skew offset deviation",
    "selectdata": "state name auth noselect prefer c3 c4 c5 now_noselect e2 e3 e4 e5 age score "
                  "low high leap",
    "activity": "online offline bursting leaving unresolved",
    "serverstats": "requests dropped commands commands_dropped",
    "ntpdata": "name id port local local_id leap version mode stratum poll poll_seconds precision "
               "precision_seconds delay dispersion reference_id reference_name reference_time "
               "offset peer_delay peer_dispersion response_time asymmetry tests1 tests2 tests3 "
               "interleaved authenticated tx_stamps rx_stamps sent received valid",
}


def number_or_text(key, text):
    try:
        return text if key in ("id", "reach", "reference_id") else float(text)
    except ValueError:
        return text


class Chronyc:
    def __init__(self, lab, *flags, **options):
        self.port = free_port()
        self.socket = lab.folder / "chrony" / "chronyd.sock"
        self.agent = lab.agent(*lab.config(f"chrony_port = {self.port}",
                                           f'chrony_socket = "{self.socket}"'), *flags, **options)

    def command(self, *words):
        return CHRONYC, "-n", "-c", "-h", "127.0.0.1", "-p", self.port, *words

    def rows(self, what):
        lines = output_of(*self.command(what)).splitlines()
        return [SimpleNamespace(**{key: number_or_text(key, text) for key, text
                                   in zip(FIELDS[what].split(), line.split(","))})
                for line in lines]

    def of(self, what, host):
        row, = (row for row in self.rows(what) if row.name == host)
        return row


@pytest.fixture(scope="module")
def world(tmp_path_factory, skew_library):
    """Hosts 1 and 2 are honest, 3 is 50 ms ahead, and 4 is dead."""
    with ExitStack() as stack:
        lab = stack.enter_context(closing(Lab(tmp_path_factory.mktemp("chronyc"), skew_library)))
        near = lab.reference()
        far, wrong = (stack.enter_context(closing(Server(lab.truth, **habits))) for habits in (
            {"host": "127.0.0.2", "stratum": 3, "root_delay": 655, "dispersion": 0.002},
            {"host": "127.0.0.3", "offset": 0.05}))
        servers = near.address, far.address, wrong.address, f"127.0.0.4:{free_port()}"
        chronyc = Chronyc(lab, *(word for server in servers for word in ("--server", server)),
                          "--allow", "127.0.0.1", port=free_port(), poll=0.0625)
        chronyc.agent.synchronized()
        wait_for(lambda: chronyc.of("sourcestats", "127.0.0.1").skew < 5
                 and chronyc.of("sources", "127.0.0.3").state == "x", "a settled agent")
        yield SimpleNamespace(chronyc=chronyc, truth=lab.truth, near=near, far=far)


def test_tracking_has_chrony_s_signs_and_units(world):
    before = world.truth.at(raw_ns()) / 1e9
    seen, = world.chronyc.rows("tracking")
    assert (seen.id, seen.name, seen.stratum, seen.leap) == ("7F000001", "127.0.0.1", 2, "Normal")
    assert before - 5 < seen.reference_time < world.truth.at(raw_ns()) / 1e9 + 0.01
    assert seen.correction == pytest.approx(world.truth.ahead_of_host(), abs=0.005)
    assert seen.frequency == pytest.approx(-world.truth.ppm, abs=10)
    assert abs(seen.last_offset) < 0.005 and 0 < seen.rms_offset < 0.005
    assert abs(seen.residual) < 10 and 0 < seen.skew < 20
    assert 0 < seen.delay < 0.01 and 0 < seen.dispersion < 0.01
    assert 0 < seen.interval + 0.05 < 5
    words = output_of(CHRONYC, "-h", world.chronyc.socket, "tracking")
    assert "seconds slow of NTP time" in words and "ppm slow" in words


def test_the_usual_formula_gives_a_true_bound(world):
    for _ in range(20):
        least = world.truth.ahead_of_host()
        seen, = world.chronyc.rows("tracking")
        most = world.truth.ahead_of_host()
        margin = seen.dispersion + seen.delay / 2
        assert least <= abs(seen.correction) + margin and seen.correction - margin <= most


def test_sources_show_who_is_selected_who_is_wrong_and_who_is_dead(world):
    near, far, wrong, dead = world.chronyc.rows("sources")
    assert (near.mode, near.state, near.name, near.stratum) == ("^", "*", "127.0.0.1", 1)
    assert near.poll == -4 and near.reach != "0" and near.age < 5
    assert abs(near.offset) < near.error + 0.001 < 0.1
    assert far.state in "+-" and far.stratum == 3 and far.error >= 0.007
    # A positive offset is a local clock that is ahead of the source.
    assert wrong.state == "x" and wrong.offset == pytest.approx(-0.05, abs=wrong.error + 0.002)
    assert (dead.state, dead.reach, dead.age) == ("?", "0", 2**32 - 1)


def test_sourcestats_give_each_source_s_offset_and_rate(world):
    near, _, wrong, dead = world.chronyc.rows("sourcestats")
    assert near.samples >= near.runs >= 1 and 0 <= near.span <= near.samples
    assert abs(near.frequency) < 10 and near.skew > 0
    assert abs(near.offset) < 0.001 and 0 < near.deviation < 0.01
    assert wrong.offset == pytest.approx(-0.05, abs=0.005)
    assert dead.samples == 0


def test_selectdata_gives_the_letter_and_the_interval(world):
    near, _, wrong, dead = world.chronyc.rows("selectdata")
    assert (near.state, near.auth, near.noselect, near.leap) == ("*", "N", "-", "Normal")
    assert near.low < 0.001 and -0.001 < near.high and near.low < near.high
    assert wrong.state == "x" and wrong.low < -0.049 and -0.051 < wrong.high
    assert dead.state == "M"


def test_ntpdata_repeats_what_the_server_said(world):
    far = world.chronyc.of("ntpdata", "127.0.0.2")
    assert (far.id, far.port, far.leap, far.version, far.mode, far.stratum, far.poll) == (
        "7F000002", world.far.port, "Normal", 4, "Server", 3, -4)
    assert (far.precision, far.reference_id) == (-25, b"TEST".hex().upper())
    assert (far.delay, far.dispersion) == pytest.approx((0.01, 0.002), abs=5e-5)
    assert far.reference_time == pytest.approx(world.truth.at(raw_ns()) / 1e9, abs=5)
    assert (far.interleaved, far.authenticated, far.rx_stamps) == ("No", "No", "Kernel")
    assert 0 < far.valid <= far.received <= far.sent <= len(world.far.requests) + 1
    # Here a positive offset is a source that is ahead.
    wrong = world.chronyc.of("ntpdata", "127.0.0.3")
    assert wrong.offset == pytest.approx(0.05, abs=wrong.peer_delay + 0.002)


def test_activity_sourcename_and_waitsync(world):
    assert vars(*world.chronyc.rows("activity")) == {
        "online": 4, "offline": 0, "bursting": 0, "leaving": 0, "unresolved": 0}
    assert output_of(*world.chronyc.command("sourcename", "127.0.0.2")) == "127.0.0.2\n"
    assert "No such source" in run(*world.chronyc.command("sourcename", "127.0.0.9")).stdout
    assert run(*world.chronyc.command("waitsync", 1)).returncode == 0
    # The system clock is seconds off, since nothing steers it.
    assert run(*world.chronyc.command("waitsync", 1, 0.1)).returncode == 1


def test_serverstats_count_the_requests(world):
    before, = world.chronyc.rows("serverstats")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.settimeout(PATIENCE)
        for _ in range(5):
            client.sendto(ntp_request(), ("127.0.0.1", world.chronyc.agent.port))
            client.recv(100)
    after = wait_for(lambda: [row for row in world.chronyc.rows("serverstats")
                              if row.requests > before.requests + 4], "the count")[0]
    assert after.requests == before.requests + 5 and after.commands > before.commands


@pytest.mark.parametrize("words", [
    "makestep", "offline", "shutdown", "delete 127.0.0.1", "add server 127.0.0.9", "allow all",
    "settime 12:00:00", "burst 1/1", "reload sources"])
def test_a_command_that_changes_something_is_refused(world, words):
    result = run(CHRONYC, "-h", world.chronyc.socket, *words.split())
    assert result.returncode == 1 and "501 Not authorised" in result.stdout
    assert len(world.chronyc.agent.sources()) == 4


def test_no_reply_is_longer_than_its_request(world):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.settimeout(PATIENCE)
        client.connect(("127.0.0.1", world.chronyc.port))
        statuses = set()
        for command in range(80):
            for size in (28, 40, 103, 104, 416):
                client.send(struct.pack("!BBxxH", 6, 1, command).ljust(size, b"\0"))
                reply = client.recv(2048)
                assert len(reply) <= size
                statuses.add(struct.unpack_from("!H", reply, 8)[0])
    assert {0, 2, 3, 19} <= statuses


def test_an_agent_without_a_time_gives_no_small_bound(lab):
    chronyc = Chronyc(lab, "--server", f"127.0.0.1:{free_port()}")
    seen, = chronyc.rows("tracking")
    assert (seen.id, seen.stratum, seen.leap) == ("00000000", 0, "Not synchronised")
    assert seen.dispersion > time.time()
    assert run(*chronyc.command("waitsync", 1)).returncode == 1


def test_a_port_that_is_taken_is_a_problem_and_does_not_stop_the_agent(lab):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as rival:
        rival.bind(("127.0.0.1", 0))
        agent = lab.reference(*lab.config(f"chrony_port = {rival.getsockname()[1]}"))
        assert "in use" in agent.problems()["chrony_protocol_unavailable"]["cause"]
