# SPDX-License-Identifier: MIT OR GPL-2.0
"""gpsd's SOCK and SHM, from a mock. The guest's tests have the PHC."""

import calendar
import json
import signal
import socket
import stat
import sys
from dataclasses import asdict

import pytest

from harness import HERE, output_of, wait_for


def start_gpsd(lab, **options):
    return lab.start(*lab.prefix, sys.executable, "-B", HERE / "mock_gpsd.py",
                     json.dumps({"truth": asdict(lab.truth), **options}))


def write_config(lab, *clocks, servers=()):
    config = lab.folder / "agent.toml"
    config.write_text(f'seccomp = "strict"\nservers = {list(servers)}\n' + "".join(
        f"[[refclocks]]\npoll = 0.1\nerror = 0.001\n{clock}\n" for clock in clocks))
    return config


def follow(lab, *clocks, **options):
    return lab.agent("--config", write_config(lab, *clocks, **options))


def wait_for_states(agent, *states):
    wait_for(lambda: tuple(source["state"] for source in agent.sources()) == states, states)


@pytest.fixture
def sock(lab):
    return str(lab.folder / "gps")


@pytest.fixture
def own_ipc(lab, hosts_file):
    holder = lab.start(*lab.prefix, "unshare", "--ipc", "sh", "-c", "echo ready; exec sleep inf")
    holder.wait_for_log("ready")
    lab.prefix = [*lab.prefix, "nsenter", "--ipc", "--target", holder.process.pid]


def test_sock_gives_the_time_with_its_offset_and_its_error(lab, sock):
    agent = follow(lab, f'sock = "{sock}"\noffset = 0.25')
    start_gpsd(lab, sock=sock, shift=-0.25)
    reading = agent.synchronized()
    assert lab.truth.is_inside(reading)
    assert reading["latest_ns"] - reading["earliest_ns"] > 1_990_000
    assert stat.S_IMODE((lab.folder / "gps").stat().st_mode) == 0o600
    source, = agent.sources()
    assert (source["name"], source["kind"]) == (f"sock:{sock}", "refclock")


@pytest.mark.parametrize("fault, message", [({"age": 5}, "it is stale"),
                                            ({"leap": 3}, "it is not synchronized")])
def test_a_clock_whose_samples_go_bad_is_unreachable_and_comes_back(lab, sock, fault, message):
    agent = follow(lab, f'sock = "{sock}"')
    for options, state in (({}, "upstream"), (fault, "unreachable"), ({}, "upstream")):
        gpsd = start_gpsd(lab, sock=sock, **options)
        wait_for_states(agent, state)
        if options:
            agent.wait_for_log(message)
        gpsd.stop()
    assert lab.truth.is_inside(agent.now())


def test_a_socket_in_use_is_left_alone_and_one_left_behind_or_removed_is_made_anew(lab, sock):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as rival:
        rival.bind(sock)
        agent = follow(lab, f'sock = "{sock}"')
        assert "Address already in use; stop what uses it" in agent.log()
    start_gpsd(lab, sock=sock)
    agent.synchronized()
    (lab.folder / "gps").unlink()
    wait_for(lambda: agent.log().count("reading the socket") == 2, "a new socket")
    wait_for_states(agent, "upstream")


def test_a_wrong_clock_is_outvoted_by_a_server_and_another_clock(lab, sock):
    agent = follow(lab, f'sock = "{sock}1"', f'sock = "{sock}2"', servers=[lab.reference().address])
    start_gpsd(lab, sock=f"{sock}1")
    start_gpsd(lab, sock=f"{sock}2", shift=1)
    wait_for_states(agent, "upstream", "upstream", "falseticker")
    assert lab.truth.is_inside(agent.now())


def test_a_receiver_s_leap_warning_is_passed_on(lab, sock):
    lab.truth.base_time = calendar.timegm((2030, 6, 30, 6, 0, 0)) * 10**9
    agent = follow(lab, f'sock = "{sock}"')
    start_gpsd(lab, sock=sock, leap=1)
    wait_for(lambda: agent.status()["leap"] == 1, "the leap second")


def test_a_reload_changes_a_clock_without_closing_its_socket_and_removes_another(lab, sock):
    agent = follow(lab, f'sock = "{sock}"', f'sock = "{sock}2"')
    start_gpsd(lab, sock=sock)
    write_config(lab, f'sock = "{sock}"\nname = "GPS"')
    agent.process.send_signal(signal.SIGHUP)
    wait_for_states(agent, "upstream")
    assert agent.sources()[0]["name"] == "GPS"
    assert agent.log().count("reading the socket") == 2
    assert not (lab.folder / "gps2").exists()


def test_shm_gives_the_time_and_is_found_again_when_its_segment_is_made_anew(lab, own_ipc):
    agent = follow(lab, "shm = 2")
    gpsd = start_gpsd(lab, shm=2)
    assert lab.truth.is_inside(agent.synchronized())
    assert "any user may write" not in agent.log()

    # The last sample stays in the segment, marked valid.
    gpsd.stop()
    wait_for_states(agent, "unreachable")
    output_of(*lab.prefix, "ipcrm", "--shmem-key", 0x4e545032)
    start_gpsd(lab, shm=2)
    wait_for_states(agent, "upstream")
    assert lab.truth.is_inside(agent.now())


def test_a_segment_that_anyone_may_write_gets_a_warning(lab, own_ipc):
    start_gpsd(lab, shm=3)
    wait_for(lambda: "0x4e545033" in output_of(*lab.prefix, "ipcs", "-m"), "the segment")
    assert "shm:3: any user may write to it" in follow(lab, "shm = 3").log()


@pytest.mark.parametrize("clock, message", [
    ('{ shm = 0 }', '"error" is missing'),
    ('{ phc = "/none/ptp0", channel = 0 }', '"error" is missing'),
    ('{ shm = 0, error = 0, edge = "falling" }', "are for pulses"),
    ('{ pps = "/none/pps0", error = 0, width = 0.1 }', 'give "channel" too'),
    ('{ phc = "/none/ptp0", channel = 0, error = 0, width = 0.5 }', "cannot be told apart"),
    ('{ pps = "/none/pps0", error = 0, numbered_by = "NMEA" }', "not the name of a clock"),
    ('{ phc = "/none/ptp0", error = 0 }', '"timescale" is missing'),
    ('{ phc_name = "meshclock", timescale = "utc", error = 0 }', "meshclock's own clock"),
    ('{ shm = 0, sock = "/none/gps", error = 0 }', "exactly one of"),
    ('{ sock = "/none/gps", error = 0 }, { sock = "/none/gps", error = 1 }', "would vote twice"),
    ('{ sock = "/none/gps", eror = 0 }', 'did you mean "error"'),
])
def test_a_bad_clock_is_refused_with_the_cause(lab, clock, message):
    (lab.folder / "bad.toml").write_text(f"refclocks = [{clock}]")
    result = lab.refusal("--check", "--config", lab.folder / "bad.toml")
    assert result.returncode == 2
    assert "bad.toml:1: refclocks: " in result.stderr and message in result.stderr
