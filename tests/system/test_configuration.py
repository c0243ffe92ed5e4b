# SPDX-License-Identifier: MIT OR GPL-2.0
"""Drop-ins, --check and reloading."""

import signal

import pytest

from harness import FAST_POLL, wait_for


@pytest.fixture
def config(tmp_path):
    (tmp_path / "conf.d").mkdir()
    path = tmp_path / "meshclock.toml"
    path.write_text('include = ["conf.d", "absent.d"]\n')
    return path


def drop_in(config, name, text):
    (config.parent / "conf.d" / name).write_text(text)


def reload(agent, outcome="reloaded the configuration"):
    before = agent.log().count(outcome)
    agent.process.send_signal(signal.SIGHUP)
    wait_for(lambda: agent.log().count(outcome) > before, outcome)


def test_drop_ins_add_to_lists_and_the_last_one_sets_a_value(lab, config):
    drop_in(config, "20-b.toml", 'servers = ["127.0.0.1:2", "127.0.0.1:1"]\npoll = 2\n')
    drop_in(config, "10-a.toml", 'servers = ["127.0.0.1:1"]\npoll = 1\n')
    drop_in(config, "30-c.toml.dpkg-old", "not TOML")
    drop_in(config, ".40-half-written.toml", "not TOML")
    sources = lab.agent("--config", config, poll=None).sources()
    assert [(source["name"], source["poll_ns"]) for source in sources] == [
        ("127.0.0.1:1", 2 * 10**9), ("127.0.0.1:2", 2 * 10**9)]


@pytest.mark.parametrize("text, error", [
    ("\npol = 1", 'a.toml:2: unknown key "pol"; did you mean "poll"?'),
    ('include = ["."]', "a.toml:1: include: only "),
    ("#" * 2**20, "a.toml: over 1 MiB"),
], ids=["misspelt", "nested", "large"])
def test_check_names_the_drop_in_at_fault(lab, config, text, error):
    drop_in(config, "a.toml", text)
    result = lab.refusal("--config", config, "--check")
    assert (result.returncode, result.stdout) == (2, "")
    assert error in result.stderr


def test_check_starts_nothing(lab, config):
    config.write_bytes(b'\xef\xbb\xbfservers = ["127.0.0.1:1"]\r\npoll = 1\r\n')
    result = lab.refusal("--config", config, "--check")
    assert (result.returncode, result.stdout) == (0, "The configuration is valid.\n")
    assert not list(lab.folder.glob("refused*"))


def test_a_reload_changes_the_sources_and_keeps_the_estimates_of_those_that_stay(lab, config):
    stays, goes, comes = (lab.reference() for _ in range(3))
    agent = lab.agent("--config", config, poll=None)
    drop_in(config, "a.toml",
            f'servers = ["{goes.address}", "{stays.address}"]\npoll = {FAST_POLL}')
    reload(agent)
    agent.synchronized()
    wait_for(lambda: agent.sources()[1]["received"] > 30, "an estimate")

    drop_in(config, "a.toml", f'servers = ["{stays.address}", "{comes.address}"]\npoll = 4')
    reload(agent)
    sources = {source["name"]: source for source in agent.sources()}
    assert sources.keys() == {stays.address, comes.address}
    kept = sources[stays.address]
    assert kept["received"] > 30 and kept["state"] == "upstream" and kept["poll_ns"] == 4 * 10**9
    reading = agent.now()
    assert reading["status"] == "synchronized" and lab.truth.is_inside(reading)


def test_a_reload_changes_who_is_served(lab, config):
    server = lab.reference("--config", config, allow=())
    client = lab.agent("--server", server.address)
    wait_for(lambda: server.status()["packets"]["denied"] > 0, "a refusal")
    drop_in(config, "a.toml", 'allow = ["127.0.0.1"]\nestimator = "tsc-ntp"')
    reload(server)
    assert lab.truth.is_inside(client.synchronized())
    assert '"estimator" has changed; restart the agent' in server.log()


def test_a_bad_file_at_a_reload_changes_nothing(lab, config):
    reference = lab.reference()
    drop_in(config, "a.toml", f'servers = ["{reference.address}"]')
    agent = lab.agent("--config", config)
    agent.synchronized()
    drop_in(config, "a.toml", "servers = []\npoll = 0")
    reload(agent, "not reloaded, and running as before")
    assert "a.toml:2: poll: 0 is out of range" in agent.log()
    assert [source["state"] for source in agent.sources()] == ["upstream"]


@pytest.mark.parametrize("text, cause", [
    ('hardware_interfaces = ["eth*"]', "as `ip link` shows it"),
    ('hardware_interfaces = ["eth0"]\ntimestamps = "bpf"', "needs `timestamps` to be")])
def test_a_grant_of_nics_that_could_not_take_effect_is_refused(lab, text, cause):
    (lab.folder / "bad.toml").write_text(text)
    result = lab.refusal("--check", "--config", lab.folder / "bad.toml")
    assert result.returncode == 2 and cause in result.stderr
