# SPDX-License-Identifier: MIT OR GPL-2.0
"""Metrics, alert rules and --watch."""

import json
import os
import pty
import re
import select
import signal
import socket
import subprocess
import termios
import urllib.request
from contextlib import ExitStack, contextmanager

import pytest

from harness import BUILD, PATIENCE, ROOT, free_port, output_of, run, wait_for

PROMTOOL = BUILD / "promtool"
REQUEST = b"GET /metrics HTTP/1.1\r\n\r\n"


def with_metrics(lab, *flags, more=""):
    port = free_port()
    return lab.agent(*lab.config(f"metrics_port = {port}", more), *flags), port


def scrape(port, host="127.0.0.1"):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{host}:{port}/metrics", timeout=PATIENCE) as response:
        return response.read().decode()


def samples(page):
    pairs = (line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#"))
    return {series.removeprefix("meshclock_"): float(value) for series, value in pairs}


def connect(port, host="127.0.0.1"):
    return socket.create_connection((host, port), PATIENCE)


def test_metrics_pass_promtool_tell_the_truth_and_are_documented(lab):
    server = lab.reference().address
    agent, port = with_metrics(lab, "--server", server, "--server", f"127.0.0.1:{free_port()}")
    agent.synchronized()
    page = scrape(port)
    output_of(PROMTOOL, "check", "metrics", input=page)
    values = samples(page)
    assert values['status{status="synchronized"}'] == 1
    assert values["system_offset_seconds"] == pytest.approx(lab.truth.ahead_of_host(), abs=0.01)
    assert 0 < values[f'source_round_trip_seconds{{source="{server}",address="{server}"}}'] < 0.01
    assert 'state="unreachable"' in page

    # Some appear only with anchors, or after a while.
    source = (ROOT / "agent/daemon/services/metrics.cpp").read_text()
    names = set(re.findall(r'{"(\w+)",\s+"[A-Z1]', source))
    assert set(re.findall(r"^# TYPE meshclock_(\w+)", page, re.MULTILINE)) <= names
    rules = (ROOT / "monitoring" / "alerts.yml").read_text()
    assert set(re.findall(r"meshclock_(\w+)", rules)) <= names
    assert names <= set(re.findall(r"`(\w+)", (ROOT / "docs" / "monitoring.md").read_text()))


def test_the_alert_rules_pass_their_tests():
    output_of(PROMTOOL, "test", "rules", ROOT / "monitoring" / "alerts_test.yml")


def test_an_agent_without_a_time_claims_no_bound(lab):
    values = samples(scrape(with_metrics(lab)[1]))
    assert values['status{status="unsynchronized"}'] == 1
    assert "bound_seconds" not in values


@pytest.mark.usefixtures("hosts_file")
@pytest.mark.parametrize("settings, listeners", [
    ("", []),
    ("metrics_port = 9000", ["127.0.0.1:9000"]),
    ('metrics_port = 9000\nmetrics_address = "::"', ["*:9000"]),
])
def test_metrics_are_off_unless_configured_and_then_on_loopback(lab, settings, listeners):
    lab.agent(*lab.config(settings))
    lines = output_of(*lab.prefix, "/bin/ss", "-Hltn").splitlines()
    assert [line.split()[3] for line in lines] == listeners


def test_a_port_in_use_is_refused_with_the_cure(lab):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        _, config = lab.config(f"metrics_port = {taken.getsockname()[1]}")
        result = lab.refusal("--config", config)
    assert result.returncode == 1
    assert "Address already in use; change metrics_port" in result.stderr


def test_slow_clients_hold_up_neither_the_clock_nor_a_scraper(lab):
    agent, port = with_metrics(lab, "--server", lab.reference().address)
    with ExitStack() as stack:
        clients = [stack.enter_context(connect(port)) for _ in range(40)]
        for i, client in enumerate(clients[20:]):
            client.sendall(REQUEST[:-1] if i % 2 else REQUEST)
        before = samples(scrape(port))["replies_received_total"]
        assert len(os.listdir(f"/proc/{agent.process.pid}/fd")) < 40
        wait_for(lambda: samples(scrape(port))["replies_received_total"] > before + 3, "polls")
        clients[-1].sendall(REQUEST[-1:])
        assert clients[-1].recv(12) == b"HTTP/1.1 200"


def test_an_endless_request_is_refused(lab):
    with connect(with_metrics(lab)[1]) as client:
        client.sendall(b"GET /" + b"a" * 20000)
        assert client.recv(12) == b"HTTP/1.1 431"


def test_a_silent_client_is_dropped(lab):
    with connect(with_metrics(lab)[1]) as client:
        assert client.recv(1) == b""


@contextmanager
def watching(agent, *words, stdout=subprocess.PIPE):
    command = [BUILD / "meshclock", *words, "--watch", "--interval", "0.02"]
    with subprocess.Popen([*command, "--run-dir", agent.run_dir], stdout=stdout, text=True,
                          env={**os.environ, "TERM": "xterm"}) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_watch_into_a_pipe_outlives_the_agent_and_ends_with_its_reader(lab):
    agent = lab.reference()
    with watching(agent, "status", "--json") as watch:
        def next_document():
            return json.loads(watch.stdout.readline())

        assert next_document()["pid"] == agent.process.pid
        agent.stop()
        wait_for(lambda: "start meshclockd" in next_document().get("error", ""), "the error")
        agent.start()
        wait_for(lambda: next_document().get("pid") == agent.process.pid, "the new agent")
        watch.stdout.close()
        assert watch.wait(PATIENCE) == -signal.SIGPIPE


def test_the_manual_has_every_reason():
    words = re.findall(r'\{Reason::\w+,\s+"(\w+)"', (ROOT / "agent/select/reason.cpp").read_text())
    table = (ROOT / "docs/monitoring.md").read_text().partition("| reason | state |")[2]
    assert re.findall(r"^\| `(\w+)`", table.partition("\n\n")[0], re.MULTILINE) == words != []


def test_text_in_a_pipe_has_no_escape_codes(lab):
    with watching(lab.reference(), "sources", "--wide") as watch:
        lines = [watch.stdout.readline() for _ in range(6)]
    assert [line[:6] for line in lines] == 2 * ["Source", "system", "\n"]


def test_a_watch_redraws_a_terminal_within_its_height_and_changes_no_mode(lab):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (10, 80))
    modes = termios.tcgetattr(terminal)
    shown = b""
    with watching(lab.reference(), "status", stdout=terminal) as watch:
        while shown.count(b"\x1b[H") < 3:
            assert select.select([screen], [], [], PATIENCE)[0]
            shown += os.read(screen, 4096)
        watch.terminate()
        watch.wait(PATIENCE)
    frame = shown.split(b"\x1b[H")[1]
    assert b"synchronized" in frame and b"more)" in frame and frame.count(b"\n") < 10
    assert set(re.findall(rb"\x1b\[([^A-Za-z]*.)", frame)) == {b"2K", b"J"}
    assert termios.tcgetattr(terminal) == modes
    os.close(screen)
    os.close(terminal)


def test_an_impossible_interval_is_refused():
    result = run(BUILD / "meshclock", "status", "--interval", "0")
    assert result.returncode != 0
    assert "--interval: 0 is out of range" in result.stderr
