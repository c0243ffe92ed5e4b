# SPDX-License-Identifier: MIT OR GPL-2.0
"""An import keeps the old daemon's limits, and drops nothing without a remark."""

import json
import tomllib

import pytest

from harness import BUILD, output_of

NO_LIMIT = 5e9


@pytest.fixture
def convert(tmp_path):
    """Gives the settings, which the agent has checked, and the remarks."""
    def checked(name, text):
        (tmp_path / name).write_text(text)
        imported = json.loads(output_of(BUILD / "meshclock", "import", tmp_path / name, "--json"))
        (tmp_path / "out.toml").write_text(imported["toml"])
        output_of(BUILD / "meshclockd", "--check", "--config", tmp_path / "out.toml")
        return tomllib.loads(imported["toml"]), imported["remarks"]
    return checked


def said_of_lines(remarks):
    return [(remark["outcome"], remark["reason"]) for remark in remarks if remark["line"]]


@pytest.mark.parametrize("name, text, max_jump, max_distance", [
    ("chrony.conf", "server a.example", NO_LIMIT, 3),
    ("chrony.conf", "maxchange 100 1 2\nmaxdistance 16", 100, 16),
    ("chrony.conf", "maxchange 100 -1 2", NO_LIMIT, 3),
    ("chrony.conf", "maxchange 1e12 1 2\nmaxdistance 1e9", NO_LIMIT, 1e5),
    ("ntp.conf", "server a.example", 1000, 1.5),
    ("ntp.conf", "tinker panic 0\ntos maxdist 30", NO_LIMIT, 30),
    ("ntp.conf", "tinker panic 0\ntinker panic 60", 60, 1.5),
    ("timesyncd.conf", "[Time]\nNTP=a.example", NO_LIMIT, 5),
    ("timesyncd.conf", "[Time]\nRootDistanceMaxSec=30", NO_LIMIT, 30),
    ("timesyncd.conf", "[Time]\nRootDistanceMaxSec=infinity", NO_LIMIT, 1e5),
    ("timesyncd.conf", "[Time]\nRootDistanceMaxSec = 1min 2 s 500ms", NO_LIMIT, 62.5),
    ("timesyncd.conf", "[Time]\nRootDistanceMaxSec=30\nRootDistanceMaxSec=", NO_LIMIT, 5),
])
def test_the_old_limits_on_jumps_and_distance_are_kept(convert, name, text, max_jump, max_distance):
    settings, _ = convert(name, text)
    assert (settings["max_jump"], settings["max_distance"]) == (max_jump, max_distance)


def test_a_remark_says_that_the_agent_does_not_exit_where_ntpd_panics(convert):
    for text, panics in (("server a.example", True), ("tinker panic 0", False)):
        _, remarks = convert("ntp.conf", text)
        assert any("`max_jump`" in remark["reason"] for remark in remarks) == panics


@pytest.mark.parametrize("text, servers", [
    ("#FallbackNTP=built-in.example\nServers=a.example b.example", ["a.example", "b.example"]),
    ("Servers=a.example\nNTP=b.example", ["a.example", "b.example"]),
    ("NTP=a.example\nServers=\nServers=b.example", ["b.example"]),
    ("#Servers=built-in.example", ["built-in.example"]),
])
def test_timesyncd_s_older_key_names_the_servers(convert, text, servers):
    assert convert("timesyncd.conf", f"[Time]\n{text}\n")[0]["servers"] == servers


@pytest.mark.parametrize("name", ["chrony.conf", "ntp.conf"])
@pytest.mark.parametrize("directive", ["server", "pool"])
def test_a_source_keeps_its_version(convert, name, directive):
    settings, _ = convert(name, f"{directive} a.example iburst version 3")
    assert settings[directive + "s"] == [{"address": "a.example", "version": 3}]


@pytest.mark.parametrize("text, steer", [
    ("", True), ("disable ntp", False), ("disable pll", False), ("disable monitor ntp", False),
    ("disable kernel ntp stats", False), ("disable monitor", True),
    ("disable ntp\nenable ntp", True), ("disable ntp\nenable stats", False),
    ("enable ntp\ndisable ntp", False)])
def test_the_agent_steers_only_if_ntpd_did(convert, text, steer):
    assert convert("ntp.conf", f"server a.example\n{text}")[0]["steer"] is steer


@pytest.mark.parametrize("name, line, outcome, options", [
    ("chrony.conf", "server a.example iburst xleave offline auto_offline", "needless",
     "iburst xleave offline auto_offline"),
    ("chrony.conf", "server a.example noselect prefer", "needless", "prefer"),
    ("chrony.conf", "server a.example burst maxdelay 0.3", "changed", "burst maxdelay"),
    ("chrony.conf", "server a.example unheard_of version 3", "changed", "unheard_of version"),
    ("chrony.conf", "refclock SHM 0 poll 2 dpoll 0 filter 8", "needless", "poll dpoll filter"),
    ("chrony.conf", "refclock PHC /dev/ptp0 precision 1e-9", "needless", "precision"),
    ("chrony.conf", "refclock PPS /dev/pps0 pps\nserver a.example", "needless", "pps"),
    ("chrony.conf", "hwtimestamp eth0 minpoll 0 maxsamples 4 rxfilter all", "needless",
     "minpoll maxsamples rxfilter"),
    ("chrony.conf", "makestep 1 -1 surplus", "changed", "surplus"),
    ("ntp.conf", "refclock shm unit 1 minpoll 4 iburst", "needless", "minpoll iburst"),
    ("ntp.conf", "server 127.127.1.0 prefer\nfudge 127.127.1.0 refid X", "changed", "prefer refid"),
    ("ntp.conf", "nts cookie /var/lib/keys", "needless", "cookie"),
    ("ntp.conf", "restrict default noquery nomodify notrap nopeer ippeerlimit 0", "needless",
     "noquery nomodify notrap nopeer ippeerlimit"),
    ("ntp.conf", "restrict -4 default kod limited flake unheard_of", "changed",
     "kod flake unheard_of"),
    ("ntp.conf", "restrict 10.0.0.0 mask 255.0.0.0 ntpport ignore", "changed", "ntpport"),
    ("ntp.conf", "restrict ::1 noserve limited", "needless", "limited"),
    ("ntp.conf", "disable ntp kernel", "changed", "kernel"),
    ("ntp.conf", "disable monitor", "needless", "monitor"),
    ("ntp.conf", "enable stats", "dropped", "stats"),
    ("ntp.conf", "leapfile /usr/share/zoneinfo/leap-seconds.list ignorehash", "changed",
     "ignorehash"),
    ("timesyncd.conf", "[Time]\nRootDistanceMaxSec=5 furlongs", "dropped", "max_distance"),
])
def test_each_option_that_is_not_carried_over_is_named(convert, name, line, outcome, options):
    said = " ".join(reason for kind, reason in said_of_lines(convert(name, line)[1])
                    if kind == outcome)
    assert [option for option in options.split() if option not in said] == []


def test_a_restrict_line_that_is_carried_over_whole_gets_no_remark(convert):
    _, remarks = convert("ntp.conf", "restrict -6 default ignore\nrestrict ::1\n"
                         "restrict 10.0.0.0 mask 255.0.0.0 limited")
    assert said_of_lines(remarks) == []


@pytest.mark.parametrize("text, port, socket, outcomes", [
    ("server a.example", None, None, []),
    ("cmdport 1323", 1323, None, []),
    ("bindcmdaddress 127.0.0.1\nbindcmdaddress ::1", 323, None, []),
    ("cmdport 0\nbindcmdaddress ::1\nbindcmdaddress /", 0, "", []),
    ("bindcmdaddress /run/chrony/chronyd.sock", None, "/run/chrony/chronyd.sock", ["changed"]),
    ("bindcmdaddress 0.0.0.0\ncmdallow 10.1", 323, None, ["changed", "dropped"]),
    ("cmdport 70000\nbindcmdaddress host.example", None, None, ["dropped", "dropped"]),
])
def test_chronyc_is_answered_where_chrony_conf_says(convert, text, port, socket, outcomes):
    settings, remarks = convert("chrony.conf", text)
    assert (settings.get("chrony_port"), settings.get("chrony_socket")) == (port, socket)
    assert [outcome for outcome, _ in said_of_lines(remarks)] == outcomes
