# SPDX-License-Identifier: MIT OR GPL-2.0
"""`meshclock source`, `reload` and `config`, as a playbook uses them."""

import json
import os
import re
import shutil
import socket
import tempfile
import tomllib
from pathlib import Path

import pytest

from harness import BUILD, PATIENCE, ROOT, free_port, output_of, run, wait_for


def states(agent):
    return {source["name"]: source["reason"] for source in agent.sources()}


def changed(agent, *words):
    return json.loads(agent.text(*words, "--json"))["changed"]


def test_a_source_is_added_disabled_enabled_and_removed_and_each_only_once(lab):
    server = lab.reference().address
    agent = lab.agent()
    assert f'servers: added "{server}"' in agent.text("source", "add", server)
    assert not changed(agent, "source", "add", server)
    assert lab.truth.is_inside(agent.synchronized())
    assert agent.problems()["unsaved_changes"]["level"] == "note"

    for verb, in_use in (("disable", 0), ("enable", 1)):
        assert changed(agent, "source", verb, server)
        assert not changed(agent, "source", verb, server)
        wait_for(lambda: agent.status()["sources_in_use"] == in_use, f"the effect of {verb}")
        assert (states(agent)[server] == "disabled") == (verb == "disable")

    assert changed(agent, "source", "remove", server)
    assert not changed(agent, "source", "remove", server)
    assert not states(agent) and "unsaved_changes" not in agent.problems()


def test_changes_outlast_a_reload_and_end_with_the_agent(lab):
    agent = lab.agent(*lab.config('servers = ["127.0.0.1:1", "127.0.0.1:2"]'))
    agent.text("source", "remove", "127.0.0.1:1")
    agent.text("source", "add", "127.0.0.1:3", "--noselect", "--min-poll", 2)
    assert not changed(agent, "reload")
    assert set(states(agent)) == {"127.0.0.1:2", "127.0.0.1:3"}
    assert tomllib.loads(agent.text("config"))["servers"] == [
        "127.0.0.1:2", {"address": "127.0.0.1:3", "noselect": True, "min_poll": 2}]
    agent.stop()
    agent.start()
    assert set(states(agent)) == {"127.0.0.1:1", "127.0.0.1:2"}


@pytest.mark.parametrize("words, status, cause", [
    (["disable", "127.0.0.9"], 1, "is not a source"),
    (["add", "127.0.0.1:99999"], 1, "port"),
    (["add", 'a"]\nsteer = true'], 2, "control character"),
    (["add", 'a", "b'], 1, "a"),
    (["add", "127.0.0.1:2", "--key", 7], 1, "key"),
    (["add", "127.0.0.1:1", "--prefer"], 1, "127.0.0.1:1"),
    (["remove", "127.0.0.1:1", "--nts"], 2, "only `source add`"),
    (["drop", "127.0.0.1:1"], 2, "is not add, remove"),
])
def test_a_bad_change_is_refused_and_changes_nothing(lab, words, status, cause):
    agent = lab.agent("--server", "127.0.0.1:1")
    before = agent.text("config")
    result = agent.attempt("source", *words)
    assert result.returncode == status and cause in result.stderr
    assert agent.text("config") == before


def test_reload_says_what_changed_what_failed_and_what_needs_a_restart(lab):
    _, config = lab.config('servers = ["127.0.0.1:1"]')
    agent = lab.agent("--config", config)

    config.write_text('servers = ["127.0.0.1:2"]\n')
    assert agent.text("reload").splitlines() == [
        'servers: removed "127.0.0.1:1"', 'servers: added "127.0.0.1:2"']

    config.write_text('servrs = []\n')
    result = agent.attempt("reload")
    assert result.returncode == 1 and f"{config}:1: unknown key" in result.stderr
    assert "servrs" in agent.problems()["reload_failed"]["cause"]

    config.write_text(f'servers = ["127.0.0.1:2"]\nchrony_port = {free_port()}\n')
    result = agent.attempt("reload")
    assert result.returncode == 3 and "chrony_port: restart the agent" in result.stdout
    assert {"reload_failed", "restart_needed"} & set(agent.problems()) == {"restart_needed"}

    config.write_text('servers = ["127.0.0.1:2"]\n')
    assert agent.attempt("reload").returncode == 0 and "restart_needed" not in agent.problems()

    agent.stop()
    assert agent.attempt("reload").returncode == 1


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can be another user")
def test_another_user_may_look_but_not_change(lab):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        program = shutil.copy(BUILD / "meshclock", folder)
        agent = lab.agent(run_dir=Path(folder) / "run")
        nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", program]
        output_of(*nobody, "status", "--run-dir", agent.run_dir)
        for words in (["source", "add", "127.0.0.1:1"], ["reload"]):
            result = run(*nobody, *words, "--run-dir", agent.run_dir)
            assert result.returncode == 1 and "root" in result.stderr
        assert not states(agent)
        agent.log_path = Path(shutil.copy(agent.log_path, lab.folder))


@pytest.mark.usefixtures("hosts_file")
def test_root_with_a_read_only_mount_may_look_but_not_change(lab):
    agent = lab.agent()
    view = lab.folder / "view"
    view.mkdir()
    output_of(*lab.prefix, "mount", "--bind", "-o", "ro", agent.run_dir, view)
    output_of(*lab.prefix, BUILD / "meshclock", "status", "--run-dir", view)
    result = run(*lab.prefix, BUILD / "meshclock", "source", "add", "127.0.0.1", "--run-dir", view)
    assert result.returncode == 1 and "read-only" in result.stderr
    assert not states(agent)


@pytest.mark.parametrize("request_bytes", [b"", b"meshclock-control 2 reload\n", b"x" * 5000])
def test_a_strange_request_is_refused_and_a_silent_client_is_not_waited_for(lab, request_bytes):
    agent = lab.reference()
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(PATIENCE)
        client.connect(str(agent.run_dir / "control"))
        if request_bytes:
            client.sendall(request_bytes)
            client.shutdown(socket.SHUT_WR)
            assert json.loads(client.recv(4096))["error"]
        assert not changed(agent, "reload")


def test_the_printed_configuration_is_one_that_gives_the_same_again(lab):
    flags = lab.config('servers = [{ address = "127.0.0.1:1", prefer = true }]', "max_jump = 5",
                       'stamp_log = "/tmp/a \\"b\\""')
    first = output_of(BUILD / "meshclockd", *flags, "--allow", "::1", "--print-config")
    (lab.folder / "again.toml").write_text(first)
    again = output_of(BUILD / "meshclockd", "--config", lab.folder / "again.toml", "--print-config")
    assert tomllib.loads(again) == tomllib.loads(first) == {
        "version": 1, "servers": [{"address": "127.0.0.1:1", "prefer": True}], "max_jump": 5,
        "stamp_log": '/tmp/a "b"', "allow": ["::1"]}


def test_the_printed_defaults_are_the_manual_s(lab):
    printed = output_of(BUILD / "meshclockd", *lab.config("version = 1"), "--print-config")
    defaults = dict(re.findall(r"^# (\w+) = (.*)", printed, re.MULTILINE))
    manual = (ROOT / "docs" / "configuration.md").read_text()
    assert len(defaults) > 25
    for key, value in defaults.items():
        row = re.search(rf"^\| `{key}` \|.*", manual, re.MULTILINE)[0]
        assert value.strip('"') in row, row
