# SPDX-License-Identifier: MIT OR GPL-2.0
"""Disks, counters and containers that fail; the seccomp filter; systemd; `meshclock doctor`."""

import json
import os
import shutil
import signal
import socket
from pathlib import Path

import pytest

from harness import BUILD, HERE, PATIENCE, ROOT, free_port, output_of, run, wait_for

STATE_V1 = (ROOT / "tests/fixtures/state-v1.txt").read_bytes()
RAW = ("--counter", "monotonic-raw")


@pytest.fixture(scope="session")
def fault_library(tmp_path_factory):
    library = tmp_path_factory.mktemp("faults") / "host_faults.so"
    output_of("cc", "-Wall", "-Werror", "-shared", "-fPIC", HERE / "host_faults.c", "-o", library)
    return library


@pytest.fixture
def faulty(lab, fault_library):
    """Starts a follower on a host with one of host_faults.c's faults."""
    def start(fault, *flags, **options):
        server = lab.reference()
        sound = lab.prefix
        lab.prefix = [*sound, "env", f"LD_PRELOAD={fault_library}", f"HOST_FAULT={fault}"]
        agent = lab.agent("--server", server.address, *flags, **options)
        agent.server = server
        lab.prefix = sound
        agent.synchronized()
        return agent
    return start


def configuration(lab, text):
    path = lab.folder / "meshclock.toml"
    path.write_text(text)
    return "--config", path


def state_file(lab, content=None):
    folder = lab.folder / "state"
    folder.mkdir()
    if content is not None:
        (folder / "state").write_bytes(content)
    return folder / "state"


def warnings_of(agent):
    """Those about the lab's files."""
    return [line for line in agent.log().splitlines()
            if "warning: " in line and str(agent.log_path.parent) in line]


def run_until_the_rate_is_known(lab, *flags):
    agent = lab.reference(*flags, *RAW)
    wait_for(lambda: agent.sources()[0]["received"] >= 15, "half a second of readings")
    return agent


def small_disk(lab):
    """A tmpfs in the lab's namespace. Returns its path there, and its path from here."""
    disk = lab.folder / "disk"
    disk.mkdir()
    output_of(*lab.prefix, "mount", "-t", "tmpfs", "-o", "size=16k", "disk", disk)
    holder = lab.prefix[lab.prefix.index("--target") + 1]
    return disk, Path(f"/proc/{holder}/root{disk}")


def fill(disk):
    (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free))


class TestStateFile:
    def test_a_file_saved_while_running_gives_a_warm_start_after_a_kill(self, lab):
        state = state_file(lab)
        agent = lab.reference("--state-dir", state.parent)
        wait_for(state.exists, "the state file")
        agent.stop(signal.SIGKILL)
        agent.start()
        rate = float(agent.log().split("warm start: the counter ran fast by ")[1].split()[0])
        assert rate == pytest.approx(-lab.truth.ppm, abs=30)

    def test_a_version_1_file_is_read_and_a_clean_stop_saves(self, lab):
        state = state_file(lab, STATE_V1)
        agent = run_until_the_rate_is_known(lab, "--state-dir", state.parent)
        assert "warm start: the counter ran fast by -69.995 ppm" in agent.log()
        assert state.read_bytes() == STATE_V1
        assert agent.stop() == 0
        assert state.read_bytes() != STATE_V1
        assert sorted(os.listdir(state.parent)) == ["history", "state"]

    def test_a_file_that_is_cut_short_is_set_aside_with_a_warning(self, lab):
        state = state_file(lab, STATE_V1[:60])
        agent = lab.reference("--state-dir", state.parent)
        warning, = warnings_of(agent)
        assert f"it is cut short; it is now {state}.bad" in warning
        assert Path(f"{state}.bad").read_bytes() == STATE_V1[:60]
        wait_for(state.exists, "a new state file")

    def test_a_file_of_a_later_version_is_left_as_it_is(self, lab):
        later = b"meshclock-state 2\n\xff\x00"
        state = state_file(lab, later)
        agent = run_until_the_rate_is_known(lab, "--state-dir", state.parent)
        assert agent.stop() == 0
        warning, = warnings_of(agent)
        assert "is from a later version" in warning
        assert (list(state.parent.glob("state*")), state.read_bytes()) == ([state], later)

    def test_a_stuck_disk_stalls_nothing_and_shows_no_half_file(self, lab, faulty):
        state = state_file(lab)
        agent = faulty("stuck-disk", "--state-dir", state.parent)
        agent.wait_for_log("the disk is stuck")
        received = agent.sources()[0]["received"]
        wait_for(lambda: agent.sources()[0]["received"] > received + 2, "more replies")
        assert not state.exists()

    def test_a_closed_folder_costs_one_warning_for_each_file(self, lab):
        folder = state_file(lab).parent
        folder.chmod(0o555)
        agent = lab.agent("--server", lab.reference().address, "--state-dir", folder,
                          *configuration(lab, 'stamp_log = "stamps"'))
        agent.wait_for_log(f"cannot write {folder}/state: Permission denied")
        assert lab.truth.is_inside(agent.synchronized())
        assert agent.stop() == 0
        assert [("stamp log" in line, "history" in line) for line in warnings_of(agent)] == [
            (True, False), (False, False), (False, True)]


@pytest.mark.usefixtures("hosts_file")
class TestFullDisk:
    def test_the_old_state_file_is_kept(self, lab):
        disk, seen = small_disk(lab)
        (seen / "state").write_bytes(STATE_V1)
        fill(seen)
        agent = run_until_the_rate_is_known(lab, "--state-dir", disk)
        assert agent.stop() == 0
        state, history = warnings_of(agent)
        assert f"cannot write {disk}/state: No space left on device" in state
        assert "the history waits in memory" in history
        assert sorted(os.listdir(seen)) == ["filler", "history", "state"]
        assert (seen / "state").read_bytes() == STATE_V1

    def test_the_page_and_the_stamp_log_appear_once_there_is_room(self, lab):
        disk, seen = small_disk(lab)
        fill(seen)
        (lab.folder / "run").symlink_to(disk)
        agent = lab.agent("--server", lab.reference().address, run_dir=lab.folder / "run",
                          *configuration(lab, f'stamp_log = "{disk}/stamps"'))
        agent.run_dir = seen
        wait_for(lambda: agent.status()["status"] == "synchronized", "it to keep time")
        assert ["No space left" in line for line in warnings_of(agent)] == [True, True]
        (seen / "filler").unlink()
        assert lab.truth.is_inside(agent.synchronized())
        agent.wait_for_log("writing the stamp log")


class TestCounter:
    @pytest.mark.parametrize("fault, cause", [
        ("suspend", "the system was suspended for 60.0 s"),
        ("counter-back", "the counter moved by -0.0"),
        ("counter-ahead", "the counter moved by +0.0"),
    ])
    def test_a_break_withdraws_the_time_until_a_source_answers(self, lab, faulty, fault, cause):
        agent = faulty(fault)
        if fault != "suspend" and agent.status()["counter"] != "tsc":
            pytest.skip("this host has no TSC to compare with its clock")
        server = agent.server.process
        server.send_signal(signal.SIGSTOP)
        agent.process.send_signal(signal.SIGUSR1)
        agent.wait_for_log(f"starting afresh: {cause}")
        assert agent.now()["status"] == "unsynchronized"
        server.send_signal(signal.SIGCONT)
        assert lab.truth.is_inside(agent.synchronized())
        assert agent.log().count("starting afresh") == 1

    @pytest.mark.parametrize("seccomp", ["off", "strict"])
    def test_a_new_rate_is_measured_anew_or_ends_a_confined_agent(self, faulty, seccomp):
        agent = faulty("counter-rate", "--seccomp", seccomp)
        if agent.status()["counter"] != "tsc":
            pytest.skip("this host has no TSC to compare with its clock")
        agent.process.send_signal(signal.SIGUSR1)
        agent.wait_for_log("starting afresh: the TSC's rate has changed by -9")
        if seccomp == "off":
            wait_for(lambda: agent.log().count(" started: ") == 2, "a second start")
        else:
            assert agent.process.wait(PATIENCE) == os.EX_TEMPFAIL
            assert agent.now()["status"] == "unsynchronized"

    @pytest.mark.usefixtures("hosts_file")
    def test_a_new_clocksource_voids_what_monotonic_raw_has_measured(self, lab):
        current = lab.folder / "current_clocksource"
        current.write_text("tsc\n")
        output_of(*lab.prefix, "mount", "--bind", current,
                  "/sys/devices/system/clocksource/clocksource0/current_clocksource")
        agent = lab.reference(*RAW)
        with current.open("r+") as file:
            file.write("hpet\n")
        agent.wait_for_log("starting afresh: the kernel has changed its clocksource")
        assert lab.truth.is_inside(agent.synchronized())


@pytest.mark.usefixtures("hosts_file")
def test_a_container_without_privilege_sys_netlink_or_ipv6_keeps_time(lab, faulty):
    output_of(*lab.prefix, "mount", "-t", "tmpfs", "empty", "/sys")
    lab.prefix = [*lab.prefix, "setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    agent = faulty("bare", "--allow", "127.0.0.1", "--seccomp", "strict", port=free_port(),
                   timestamps="auto")
    assert lab.truth.is_inside(agent.synchronized())
    for fallback in ("not bpf", "by ioctl", "not the module"):
        assert agent.log().count(fallback) == 1
    assert agent.status()["module_obstacle"] in agent.log()


class TestSeccomp:
    def test_an_unlisted_call_fails_and_the_agent_runs_on(self, lab, faulty):
        agent = faulty("exec", "--seccomp", "on")
        agent.process.send_signal(signal.SIGUSR1)
        agent.wait_for_log("exec was refused")
        assert lab.truth.is_inside(agent.synchronized())

    def test_an_unlisted_call_ends_a_strict_agent(self, faulty):
        agent = faulty("exec", "--seccomp", "strict")
        agent.process.send_signal(signal.SIGUSR1)
        assert agent.process.wait(PATIENCE) == 128 + signal.SIGSYS
        assert "the seccomp filter does not list" in agent.log()

    def test_the_list_covers_dns_a_reload_and_the_files(self, lab, hosts_file):
        (lab.folder / "nsswitch.conf").write_text("hosts: files dns\n")
        resolver = lab.folder / "resolv.conf"
        resolver.write_text("nameserver 127.0.0.1\n")
        output_of(*lab.prefix, "mount", "--bind", resolver, "/etc/resolv.conf")
        state = state_file(lab)
        agent = lab.agent("--server", f"localhost:{lab.reference().port}", "--server", "no.test",
                          "--seccomp", "strict", "--state-dir", state.parent,
                          *configuration(lab, 'stamp_log = "stamps"\nstamp_log_bytes = 1024'))
        agent.wait_for_log("no.test")
        wait_for(lambda: state.exists() and (state.parent / "stamps.1").exists(), "its files")
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for_log("reloaded")
        assert agent.stop() == 0


def test_a_user_that_cannot_be_had_is_an_error(lab):
    assert "there is no such user" in lab.refusal("--user", "no-such-user").stderr
    result = lab.refusal("--user", "daemon")
    assert result.returncode == 1
    assert "CAP_SETUID" in result.stderr


@pytest.mark.parametrize("abstract", [False, True])
def test_the_service_manager_hears_of_each_stage(lab, abstract):
    name = f"@meshclock-{free_port()}-{os.getpid()}" if abstract else str(lab.folder / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(PATIENCE)
        lines = (line for message in iter(lambda: manager.recv(4096), b"")
                 for line in message.decode().splitlines())

        def expect(start):
            assert any(line.startswith(start) for line, _ in zip(lines, range(600))), start

        lab.prefix = [*lab.prefix, "env", f"NOTIFY_SOCKET={name}", "WATCHDOG_USEC=100000"]
        agent = lab.reference("--seccomp", "strict", *configuration(lab, ""))
        assert next(lines) == "READY=1"
        expect("STATUS=synchronized, by 1 source")
        expect("WATCHDOG=1")
        for text in ("", "not TOML"):
            configuration(lab, text)
            agent.process.send_signal(signal.SIGHUP)
            for line in ("RELOADING=1", "MONOTONIC_USEC=", "READY=1", "WATCHDOG=1"):
                expect(line)
        agent.process.terminate()
        expect("STOPPING=1")


def doctor(lab, text, run_dir=None):
    result = run(*lab.prefix, BUILD / "meshclock", "doctor", "--json", *configuration(lab, text),
                 "--run-dir", run_dir or lab.folder / "unused")
    findings = json.loads(result.stdout)["findings"]
    assert all((finding["cure"] is None) == (finding["level"] == "ok") for finding in findings)
    return result.returncode, [f"{f['level']} {f['check']}: {f['text']}" for f in findings]


@pytest.mark.usefixtures("hosts_file")
class TestDoctor:
    def test_without_an_agent_it_tries_the_configured_sources_and_writes_nothing(self, lab):
        good = lab.reference().address
        timeless = lab.agent("--allow", "127.0.0.1", port=free_port()).address
        servers = [good, timeless, "127.0.0.1:9", "no.test"]
        status, findings = doctor(lab, f"servers = {json.dumps(servers)}")
        assert status == 0
        assert findings[-5:-1] == [f"ok sources: {good} answers",
                                   "warning sources: only 1 of 4 sources are sound",
                                   f"warning sources: {timeless} answers, but has no time to give",
                                   "warning sources: 127.0.0.1:9 does not answer"]
        assert findings[-1].startswith("warning sources: no.test has no address")
        assert not (lab.folder / "unused").exists()

    def test_with_an_agent_it_judges_that_agent_s_sources(self, lab):
        agent = lab.agent("--server", "127.0.0.1:9")
        status, findings = doctor(lab, "", agent.run_dir)
        assert status == 1
        assert "failure sources: no source gives the time" in findings
        good = lab.reference()
        assert doctor(lab, "", good.run_dir)[0] == 0
        text = good.text("doctor", *configuration(lab, ""))
        assert "running, and synchronized" in text and "Cure: " in text

    def test_a_bad_configuration_is_a_failure(self, lab):
        status, findings = doctor(lab, "pol = 1")
        assert status == 1
        assert findings[0].startswith("failure configuration: ") and '"pol"' in findings[0]
