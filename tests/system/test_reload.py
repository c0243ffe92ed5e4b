# SPDX-License-Identifier: MIT OR GPL-2.0
"""A reload that finds a file halfway through being written."""

import os
import signal
import time

import pytest

from harness import wait_for

SERVERS = 'servers = ["127.0.0.1:1"]\n'


@pytest.fixture
def config(tmp_path):
    (tmp_path / "conf.d").mkdir()
    (tmp_path / "conf.d" / "dhcp.toml").write_text(SERVERS)
    (tmp_path / "conf.d" / "unused.toml").touch()
    (tmp_path / "meshclock.toml").write_text('include = ["conf.d"]\n')
    return tmp_path / "meshclock.toml"


def empty(path, seconds_ago):
    path.write_text("")
    os.utime(path, (time.time() - seconds_ago,) * 2)


def outcome_of_reload(agent):
    agent.process.send_signal(signal.SIGHUP)
    return wait_for(lambda: [line for line in agent.log().splitlines() if "reloaded" in line],
                    "the reload")[0]


def names(agent):
    return [source["name"] for source in agent.sources()]


def test_an_empty_configuration_does_not_replace_a_running_one(lab, config):
    agent = lab.agent("--config", config)
    empty(config, 3600)
    assert f"not reloaded, and running as before: {config}: is empty" in outcome_of_reload(agent)
    assert names(agent) == ["127.0.0.1:1"]


def test_a_drop_in_that_has_just_become_empty_is_read_again_a_little_later(lab, config):
    agent = lab.agent("--config", config)
    drop_in = config.parent / "conf.d" / "dhcp.toml"
    empty(drop_in, -3600)  # So that it stays new, however slow the machine is.
    assert f"running as before: {drop_in}: has just become empty" in outcome_of_reload(agent)
    drop_in.write_text(SERVERS.replace(":1", ":2"))
    wait_for(lambda: agent.log().count("reloaded") == 2, "the second reading")
    too_late = agent.log().count("not reloaded") == 2
    assert names(agent) == ["127.0.0.1:1" if too_late else "127.0.0.1:2"]


def test_a_drop_in_that_stays_empty_takes_its_servers_away(lab, config):
    agent = lab.agent("--config", config)
    empty(config.parent / "conf.d" / "dhcp.toml", 3600)
    empty(config.parent / "conf.d" / "unused.toml", 0)
    assert outcome_of_reload(agent).endswith("reloaded the configuration")
    assert names(agent) == []
