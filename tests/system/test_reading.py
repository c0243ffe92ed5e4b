# SPDX-License-Identifier: MIT OR GPL-2.0
"""The library and the reading commands, also across the agent's death and restart."""

import json
import os
import re
import shlex
import signal
import socket
import struct
import time
from contextlib import ExitStack

import pytest

from harness import BUILD, HERE, NTP_EPOCH, ROOT, free_port, output_of, raw_ns, run, wait_for

SEQUENCE_OFFSET = 8
BOOT_ID_OFFSET = 16


def compiled(factory, source, *compiler):
    program = factory.mktemp("program") / "program"
    flags = output_of("pkg-config", "--cflags", "--libs", "meshclock",
                      env={**os.environ, "PKG_CONFIG_PATH": str(BUILD)})
    output_of(*compiler, "-O2", "-pedantic", "-Wall", "-Wextra", "-Werror", HERE / source,
              *shlex.split(flags), f"-Wl,-rpath,{BUILD}", "-o", program)
    return program


@pytest.fixture(scope="module")
def watch_clock(tmp_path_factory):
    return compiled(tmp_path_factory, "watch_clock.c", "cc", "-std=c99")


@pytest.fixture(scope="module")
def read_clock(tmp_path_factory):
    program = compiled(tmp_path_factory, "read_clock.cpp", "c++", "-std=c++17")
    return lambda run_dir: dict(line.split(" ", 1) for line in output_of(
        program, env={**os.environ, "MESHCLOCK_RUN_DIR": str(run_dir)}).splitlines())


@pytest.fixture
def server(lab):
    return lab.reference()


@pytest.fixture
def client(lab, server):
    agent = lab.agent("--server", server.address)
    agent.synchronized()
    return agent


def wait_for_replies(agent, count):
    goal = agent.status()["packets"]["replies_received"] + count
    wait_for(lambda: agent.status()["packets"]["replies_received"] >= goal, "replies")


def change_page(agent, offset, change):
    with open(agent.run_dir / "page", "r+b") as page:
        page.seek(offset)
        (word,) = struct.unpack("I", page.read(4))
        page.seek(offset)
        page.write(struct.pack("I", change(word)))


def test_the_library_exports_only_its_api_and_needs_only_libc():
    library = BUILD / "libmeshclock.so"
    names = re.findall(r" T (\w+)", output_of("nm", "--dynamic", "--defined-only", library))
    assert names == [f"meshclock_{name}" for name in
                     ("after", "after_fleet", "before", "before_fleet", "clockid", "close",
                      "difference", "is_disrupted", "monotonic_raw", "now", "now_fleet",
                      "now_fleet_with_id", "now_tai", "open", "time_until_past",
                      "time_until_past_fleet", "wait_until_past", "wait_until_past_fleet")]
    dynamic = output_of("readelf", "--dynamic", library)
    assert re.findall(r"\((?:NEEDED|SONAME)\).*\[(.*)\]", dynamic) == [
        "libc.so.6", "libmeshclock.so.1"]


def test_the_installed_library_is_found_by_pkg_config(tmp_path):
    output_of("make", "-C", ROOT, f"BUILD={BUILD}", "install-library", f"PREFIX={tmp_path}",
              "--assume-old", BUILD / "libmeshclock.so.1")
    flags = output_of("pkg-config", "--cflags", "--libs", "meshclock",
                      env={**os.environ, "PKG_CONFIG_PATH": f"{tmp_path}/lib/pkgconfig"})
    assert f"-I{tmp_path}/include" in flags
    output_of("cc", HERE / "watch_clock.c", *shlex.split(flags), "-o", tmp_path / "program")


def test_a_cpp_program_reads_a_bound_that_holds_the_truth(lab, client, read_clock):
    before = lab.truth.at(raw_ns())
    facts = read_clock(client.run_dir)
    after = lab.truth.at(raw_ns())
    earliest, latest = map(int, facts["bound"].split())
    assert earliest < after and before < latest
    assert 0 < latest - earliest < 50_000_000
    assert earliest < int(facts["chrono"]) < after + 25_000_000
    assert (facts["difference"], facts["clockid"]) == ("1", "meshclock_clockid: No such device")


def test_commit_wait_ends_only_once_the_time_has_truly_passed(lab, client, read_clock):
    facts = read_clock(client.run_dir)
    goal, raw, is_after = map(int, facts["wait"].split())
    assert goal < lab.truth.at(raw) and is_after
    assert facts["timeout"] == "0"
    assert 3500 * 10**9 < int(facts["left"]) < 3601 * 10**9
    assert facts["left_fleet"] == "meshclock_time_until_past_fleet: No data available"
    # Pairs of after() and before().
    assert (facts["past"], facts["future"]) == ("1 0", "0 1")


def test_a_time_inside_the_bound_is_neither_past_nor_future(lab, read_clock):
    config = lab.folder / "reference.toml"
    config.write_text("reference_error = 0.5\n")
    agent = lab.agent("--reference", "--config", config)
    agent.text("wait")
    assert read_clock(agent.run_dir)["present"] == "0 0"


def test_the_library_gives_no_time_before_there_is_one(lab, read_clock):
    assert read_clock(lab.folder) == {"open": "meshclock_open: No such file or directory"}
    facts = read_clock(lab.agent().run_dir)
    assert [facts[key] for key in ("bound", "tai", "difference")] == ["none", "none", "0"]
    assert (facts["past"], facts["future"]) == ("0 0", "0 0")
    assert facts["chrono"] == "meshclock_now: No data available"
    assert facts["wait"] == "meshclock_wait_until_past: No data available"


def test_the_manual_s_examples_compile_and_print_the_time(lab, server, tmp_path_factory):
    manual = (ROOT / "docs/reading-time.md").read_text()
    examples = re.findall(r"^```(c|cpp)\n(.*?)^```", manual, re.M | re.S)
    assert len(examples) == 3
    for language, text in examples:
        source = tmp_path_factory.mktemp("example") / f"example.{language}"
        source.write_text(text)
        compiler = ("cc", "-std=c99") if language == "c" else ("c++", "-std=c++17")
        output = output_of(compiled(tmp_path_factory, source, *compiler),
                           env={**os.environ, "MESHCLOCK_RUN_DIR": str(server.run_dir)})
        assert abs(int(output.split()[0]) - lab.truth.at(raw_ns())) < 5 * 10**9


def test_the_manual_describes_every_key_of_the_json(client):
    manual = (ROOT / "docs/reading-time.md").read_text()
    status = client.status()
    keys = {*client.now(), *status, *status["packets"], *client.sources()[0]} - {"version"}
    assert {key for key in keys if f"`{key}`" not in manual} == set()


def reference_with_leap_list(lab, monkeypatch, expires_in):
    now = int(time.time()) + NTP_EPOCH
    (lab.folder / "leap-seconds.list").write_text(
        f"#@ {now + expires_in}\n3644697600 40\n3692217600 41\n#h 0\n")
    monkeypatch.setenv("TZDIR", str(lab.folder))
    return lab.reference()


def test_tai_is_ahead_by_the_offset_in_the_system_s_list(lab, monkeypatch, read_clock):
    agent = reference_with_leap_list(lab, monkeypatch, expires_in=3600)
    before = lab.truth.at(raw_ns())
    earliest, latest = (int(ns) - 41 * 10**9 for ns in read_clock(agent.run_dir)["tai"].split())
    assert earliest < lab.truth.at(raw_ns()) and before < latest < earliest + 50_000_000


def test_an_expired_list_gives_no_tai(lab, monkeypatch, read_clock):
    if time.clock_gettime(time.CLOCK_TAI) - time.time() > 1:
        pytest.skip("this kernel knows the offset")
    agent = reference_with_leap_list(lab, monkeypatch, expires_in=-3600)
    assert read_clock(agent.run_dir)["tai"] == "none"
    wait_for(lambda: "leap-seconds.list expired on 20" in agent.log(), "the complaint")
    assert agent.log().count("giving no TAI: ") == 1


def test_100_million_reads_that_race_with_a_stalling_writer_are_whole_and_in_order(tmp_path):
    seen = json.loads(output_of(BUILD / "race-readers", tmp_path, 100_000_000))
    assert (seen["torn"], seen["steps_back"]) == (0, 0)
    assert seen["reads"] >= 100_000_000 and seen["updates"] > 10_000 and seen["stalls"] > 0


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["SIGTERM", "SIGKILL"])
def test_an_open_reader_sees_a_continuous_clock_through_a_restart(lab, client, watch_clock, how):
    watcher = lab.start(watch_clock, client.run_dir)
    watcher.wait_for_log("watching")
    wait_for_replies(client, 20)
    client.stop(how)
    client.start()
    wait_for_replies(client, 20)
    assert watcher.stop() == 0, watcher.log()
    before, after, earliest, latest = map(int, watcher.log().split()[1:])
    assert earliest <= lab.truth.at(after) and lab.truth.at(before) <= latest


def move_reference_back(lab, server, ns, *flags):
    server.stop()
    lab.truth.base_time -= ns
    lab.reference(*flags, port=server.port)


def wait_until_right(lab, agent):
    def is_right():
        now = agent.now()
        return now["time_ns"] is not None and abs(lab.truth.error_ns(now)) < 200_000

    wait_for(is_right, "the right time")


def test_a_restarted_agent_slews_to_a_time_that_moved_within_its_bound(lab, watch_clock):
    config = lab.folder / "reference.toml"
    config.write_text("reference_error = 0.002\n")
    server = lab.reference("--config", config)
    client = lab.agent("--server", server.address)
    client.synchronized()
    wait_for_replies(client, 20)
    watcher = lab.start(watch_clock, client.run_dir)
    watcher.wait_for_log("watching")
    client.stop()
    move_reference_back(lab, server, 1_000_000, "--config", config)
    client.start()
    wait_until_right(lab, client)
    assert watcher.stop() == 0, watcher.log()


def test_a_restarted_agent_steps_from_a_clock_that_is_proved_wrong(lab, server, client,
                                                                   watch_clock):
    watcher = lab.start(watch_clock, client.run_dir)
    watcher.wait_for_log("watching")
    client.stop()
    move_reference_back(lab, server, 3600 * 10**9)
    client.start()
    wait_until_right(lab, client)
    # It ends at the step, or at the moment without a time that comes before it.
    watcher.wait_for_log("the time moved by")


def test_a_hung_agent_leaves_a_true_bound_in_holdover_after_5_s_and_then_goes_on(lab, client):
    replies = client.status()["packets"]["replies_received"]
    hung = time.monotonic()
    wait_for(lambda: client.status()["packets"]["replies_received"] > replies + 1, "a new reply")
    client.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: client.now()["status"] == "holdover", "holdover")
        assert time.monotonic() - hung > 4.9
        assert lab.truth.is_inside(client.now())
    finally:
        client.process.send_signal(signal.SIGCONT)
    assert lab.truth.is_inside(client.synchronized())


def test_a_killed_agent_leaves_a_true_and_growing_bound_in_holdover(lab, client):
    client.stop(signal.SIGKILL)
    first = client.now()
    wait_for(lambda: client.now()["status"] == "holdover", "holdover")
    last = client.now()
    assert lab.truth.is_inside(last)
    assert last["latest_ns"] - last["earliest_ns"] > first["latest_ns"] - first["earliest_ns"]
    status = run(BUILD / "meshclock", "status", "--run-dir", client.run_dir)
    assert "start meshclockd" in status.stderr


def test_a_writer_that_died_while_writing_does_not_block_readers(lab, client):
    client.stop(signal.SIGKILL)
    change_page(client, SEQUENCE_OFFSET, lambda sequence: sequence | 1)
    assert lab.truth.is_inside(client.now())
    client.start()
    wait_for_replies(client, 3)
    assert lab.truth.is_inside(client.synchronized())


def test_a_page_from_another_boot_has_no_time_and_is_not_resumed(server, client):
    server.stop()
    client.stop()
    change_page(client, BOOT_ID_OFFSET, lambda word: word ^ 1)
    assert client.now()["status"] == "unsynchronized"
    client.start()
    assert client.now()["status"] == "unsynchronized"


def test_a_damaged_page_is_named_and_then_replaced(lab, client):
    client.stop()
    os.truncate(client.run_dir / "page", 100)
    result = run(BUILD / "meshclock", "now", "--run-dir", client.run_dir)
    assert result.returncode == 1
    assert "the page is damaged" in result.stderr
    client.start()
    assert lab.truth.is_inside(client.synchronized())


def test_the_tables_show_the_agent_s_state(server, client):
    assert re.search(r"^Time +\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{9} UTC$", client.text("now"), re.M)
    assert re.search(r"^Ahead of system clock +\+7\.6\d s$", client.text("status"), re.M)
    heading, row, *_ = client.text("sources").splitlines()
    assert row.split()[:2] == [server.address, "upstream"]
    assert heading.index("State") == row.index("upstream")


def test_wait_outlasts_an_agent_that_has_not_started(lab, server):
    waiter = lab.start(BUILD / "meshclock", "wait", "--json", "--run-dir", lab.folder / "late")
    lab.agent("--server", server.address, run_dir=lab.folder / "late")
    assert wait_for(waiter.log, "a reading") and waiter.process.wait() == 0
    assert lab.truth.is_inside(json.loads(waiter.log()))


def test_wait_gives_up_and_says_why(lab, client):
    def complaint(run_dir, *flags):
        result = run(BUILD / "meshclock", "wait", "--timeout", 0.1, "--run-dir", run_dir, *flags)
        assert result.returncode == 1
        return result.stderr

    assert "start meshclockd" in complaint(lab.folder)
    assert "unsynchronized" in complaint(lab.agent().run_dir)
    assert "the bound is still" in complaint(client.run_dir, "--bound", 1e-9)


def test_status_clients_that_never_read_do_not_stall_an_agent_with_the_most_sources(lab):
    silent = free_port()
    agent = lab.agent(*(f"--server=127.0.3.{i}:{silent}" for i in range(256)), poll=16)
    with ExitStack() as stack:
        for _ in range(20):
            idle = stack.enter_context(socket.socket(socket.AF_UNIX))
            idle.connect(str(agent.run_dir / "status"))
        assert len(agent.sources()) == 256
