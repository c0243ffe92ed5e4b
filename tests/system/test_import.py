# SPDX-License-Identifier: MIT OR GPL-2.0
"""`meshclock import`. What it writes is only checked, and never run."""

import ipaddress
import json
import os
import random
import select
import socket
import tomllib
from contextlib import ExitStack

import pytest

from harness import BUILD, ntp_request, output_of, run, wait_for

AES_KEY = "7 AES128 HEX:" + "ab" * 16 + "\n"


class Imported:
    def __init__(self, path, *flags):
        document = json.loads(output_of(BUILD / "meshclock", "import", path, "--json", *flags))
        self.kind, self.remarks = document["kind"], document["remarks"]
        self.toml = document["toml"]
        self.settings = tomllib.loads(self.toml)

    def lines(self, outcome):
        return {remark["line"] for remark in self.remarks if remark["outcome"] == outcome} - {None}

    def serves(self, address):
        return any(ipaddress.ip_address(address) in ipaddress.ip_network(subnet)
                   for subnet in self.settings.get("allow", []))


@pytest.fixture
def write(tmp_path):
    def write_file(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o600)
        return path
    return write_file


@pytest.fixture
def convert(write):
    """Imports a text, and has the agent check the result."""
    def checked(name, text, *flags):
        imported = Imported(write(name, text), *flags)
        output_of(BUILD / "meshclockd", "--check", "--config", write("out.toml", imported.toml))
        return imported
    return checked


def test_a_chrony_conf_keeps_its_meaning_and_the_rest_is_listed(convert):
    imported = convert("chrony.conf", """\
        Server a.example iburst minpoll 4 maxpoll 4
        server 2001:db8::1 port 1123 minpoll 4 maxpoll 4 prefer
        pool b.example maxsources 2 minpoll 4 maxpoll 4
        server a.example
        server c.example noselect
        makestep 0.5 -1
        allow 10.1
        bindaddress 10.1.0.1
        port 1123
        driftfile /var/lib/chrony/drift
        mailonchange root 1
        nonsense secret
        """)
    assert imported.kind == "chrony"
    poll = {"min_poll": 16, "max_poll": 16}
    assert imported.settings == {
        "version": 1, "steer": True, "step": "always", "step_threshold": 0.5,
        "max_jump": 5e9, "max_distance": 3,
        "servers": [{"address": "a.example", **poll},
                    {"address": "[2001:db8::1]:1123", "prefer": True, **poll},
                    {"address": "c.example", "noselect": True}],
        "pools": [{"address": "b.example", "sources": 2, **poll}],
        "allow": ["10.1.0.0/16"], "listen": "10.1.0.1:1123"}
    assert (imported.lines("dropped"), imported.lines("changed"), imported.lines("needless")) == (
        {4, 11, 12}, set(), {1, 10})
    assert "chrony.conf:11: mailonchange root 1: dropped: " in imported.toml
    assert "secret" not in imported.toml


def test_limits_and_leap_seconds_carry_over(convert):
    chrony = convert("chrony.conf", "allow\nratelimit interval 1\nmaxchange 100 1 2\n"
                     "leapsecmode slew").settings
    assert (chrony["rate_limit"], chrony["max_jump"], chrony["leap"]) == (0.5, 100, "smear")
    ntp = convert("ntp.conf", "restrict default limited\nrestrict ::1\nlimit average 4\n"
                  "tinker panic 0 step 0").settings
    assert (ntp["rate_limit"], ntp["rate_limit_exempt"], ntp["step"]) == (4, ["::1/128"], "never")
    assert ntp["max_jump"] > 10**9


def test_reference_clocks_carry_over_with_an_error(convert):
    chrony = convert("chrony.conf", "refclock PHC /dev/ptp7 tai delay 2e-6 precision 1e-7 poll 0\n"
                     "refclock SHM 1 offset -0.1 refid GPS\nrefclock SHM 2 pps")
    assert chrony.settings["refclocks"] == [
        {"phc": "/dev/ptp7", "timescale": "tai", "error": 1.1e-6},
        {"shm": 1, "timescale": "utc", "error": 0.25, "offset": -0.1, "name": "GPS"}]
    assert chrony.lines("dropped") == {3}
    ntp = convert("ntp.conf", "server 127.127.28.2\nfudge 127.127.28.2 time1 0.5")
    assert ntp.settings["refclocks"] == [{"shm": 2, "error": 0.25, "offset": 0.5}]


@pytest.mark.parametrize("lines, clocks", [
    ("refclock PHC /dev/ptp_kvm precision 1e-9\nserver a.example",
     [{"phc": "/dev/ptp_kvm", "timescale": "utc"}]),
    ("refclock PHC /dev/ptp_kvm", [{"phc": "/dev/ptp_kvm", "timescale": "utc", "error": 1}]),
    ("refclock SHM 1 precision 1e-7", [{"shm": 1, "timescale": "utc", "error": 1e-4}]),
    ("refclock SHM 0 precision 1e-1", [{"shm": 0, "timescale": "utc", "error": 0.25}]),
    ("refclock PPS /dev/pps0:clear lock NMEA\nrefclock SHM 0 noselect",
     [{"shm": 0, "timescale": "utc", "error": 0.25, "noselect": True},
      {"pps": "/dev/pps0", "edge": "falling", "error": 1e-4, "numbered_by": "shm:0"}]),
    ("refclock SHM 2\nrefclock SHM 0 refid NMEA\nrefclock PPS /dev/pps0 lock NMEA",
     [{"shm": 2, "timescale": "utc", "error": 0.25},
      {"shm": 0, "timescale": "utc", "error": 0.25, "name": "NMEA"},
      {"pps": "/dev/pps0", "error": 1e-4, "numbered_by": "NMEA"}]),
    ("refclock PHC /dev/ptp0:extpps:pin=1 width 0.2\nserver a.example",
     [{"phc": "/dev/ptp0", "channel": 0, "pin": 1, "width": 0.2, "error": 1e-4}]),
    ("refclock PPS /dev/pps0 rate 4\nrefclock PPS /dev/pps1 lock NONE", None)])
def test_a_clock_gets_the_error_and_the_numbering_that_its_line_implies(convert, lines, clocks):
    assert convert("chrony.conf", lines).settings.get("refclocks") == clocks


def test_ntpd_s_pulse_driver_and_chrony_s_stamping_interfaces_carry_over(convert):
    ntp = convert("ntp.conf", "server 127.127.22.1\nfudge 127.127.22.1 flag2 1")
    assert ntp.settings["refclocks"] == [{"pps": "/dev/pps1", "edge": "falling", "error": 1e-4}]
    chrony = convert("chrony.conf", "hwtimestamp eth0 minpoll 0\nhwtimestamp eth1 rxfilter ptp")
    assert (chrony.settings["hardware_interfaces"], chrony.lines("dropped")) == (["eth0"], {2})


def test_a_source_keeps_its_authentication_or_is_left_out(convert, write):
    def imported(keys, more=""):
        return convert("chrony.conf", "server a.example key 7\nserver b.example\n"
                       f"keyfile {write('keys', keys)}\n{more}")
    settings = imported(AES_KEY, "server c.example nts ntsport 99").settings
    assert settings["servers"] == [{"address": "a.example", "key": 7},
                                   {"address": "c.example:99", "nts": True}, "b.example"]
    assert settings["unauthenticated_servers"] == "watch"
    assert "b.example" not in imported(AES_KEY, "authselectmode require").settings["servers"]
    # Nor does the plain server take over from one whose key cannot be used.
    assert imported("7 MD5 hunter2\n").lines("dropped") == {1, 2, 3}
    assert imported(AES_KEY.replace("7", "8")).lines("dropped") == {1, 2}
    assert imported("", "server c.example nts\nnosystemcert").lines("dropped") == {1, 2, 4}
    assert "key_file" not in imported("# none yet\n", "allow").settings


def test_the_file_that_debian_ships_loses_only_what_is_needless(convert, tmp_path):
    imported = convert("chrony.conf", (BUILD / "pkg/root/usr/share/chrony/chrony.conf").read_text(),
                       "--root", tmp_path)
    assert len(imported.settings["pools"]) == 1 and imported.settings["step"] == "startup-only"
    assert [remark["directive"] for remark in imported.remarks
            if remark["outcome"] != "needless"] == ["makestep 1 3"]


def answered_by(port, clients, last):
    """Replies come in order, so all are in once `last` has its own."""
    with ExitStack() as stack:
        sockets = {}
        for client in [*clients, last]:
            sockets[client] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sockets[client].bind((client, 0))
            sockets[client].sendto(ntp_request(), ("127.0.0.1", port))
        if not select.select([sockets[last]], [], [], 2)[0]:
            return None
        return [{client for client in clients if select.select([sockets[client]], [], [], 0)[0]}]


@pytest.mark.parametrize("seed", range(3))
def test_allow_and_deny_serve_exactly_whom_chronyd_serves(lab, convert, seed):
    choose = random.Random(seed)
    rules = ["allow 127.0.0.1"] + [
        f"{choose.choice(['allow', 'deny'])} {choose.choice(['', '', 'all'])} "
        f"127.9.0.{choose.randrange(128)}/{choose.randrange(26, 32)}" for _ in range(24)]
    clients = [f"127.9.0.{number}" for number in range(1, 128)]
    port = lab.chronyd("local stratum 1", *rules).port
    wait_for(lambda: answered_by(port, [], "127.0.0.1"), "chronyd")
    served, = wait_for(lambda: answered_by(port, clients, "127.0.0.1"), "replies")
    assert 0 < len(served) < len(clients)
    assert set(filter(convert("chrony.conf", "\n".join(rules)).serves, clients)) == served


@pytest.mark.parametrize("name, limit", [
    ("chrony.conf", "deny bad.example"), ("chrony.conf", "binddevice eth0"),
    ("chrony.conf", "bindaddress host.example"), ("chrony.conf", "include /missing.conf"),
    ("ntp.conf", "restrict bad.example ignore"), ("ntp.conf", "interface ignore eth1"),
    ("ntp.conf", "restrict 10.0.0.0 mask 255.0.255.0 noserve"), ("ntp.conf", "unrestrict ::1")])
def test_a_limit_that_cannot_be_carried_over_serves_nobody_and_says_so(convert, name, limit):
    start = "allow\n" if name == "chrony.conf" else "restrict default noquery\n"
    assert convert(name, start).serves("192.0.2.1")
    imported = convert(name, start + limit)
    assert "allow" not in imported.settings and "no client is served" in imported.toml


def test_a_directive_without_its_values_is_listed(convert):
    for name, bare in (("ntp.conf", "unrestrict restrict fudge refclock interface includefile"),
                       ("chrony.conf", "server refclock makestep bindaddress ntstrustedcerts")):
        words = bare.split()
        assert convert(name, "\n".join(words)).lines("dropped") == set(range(1, len(words) + 1))


def test_a_hole_in_ipv6_does_not_open_ipv4(convert):
    imported = convert("chrony.conf", "allow ::/0\ndeny ::fffe:0:0/96")
    assert imported.serves("2001:db8::1") and not imported.serves("::fffe:0:1")
    assert all(":" in subnet and "ffff:0.0.0.0" not in subnet
               for subnet in imported.settings["allow"])


def test_restrict_goes_by_the_longest_prefix_and_a_denial_sticks(convert):
    imported = convert("ntp.conf", """\
        restrict 10.1.2.0/24 notrust
        restrict 10.0.0.0 mask 255.0.0.0 nomodify
        restrict default ignore
        restrict 10.1.2.3
        restrict 10.1.2.0/24 nomodify
        restrict -6 ::1
        """)
    clients = ["10.9.9.9", "10.1.2.3", "::1", "10.1.2.4", "11.0.0.1", "2001:db8::1"]
    assert list(filter(imported.serves, clients)) == clients[:3]


def test_includes_are_followed_in_order_and_a_loop_ends(convert, write, tmp_path):
    write("one/20.conf", "server second.example")
    write("two/10.conf", "server first.example\ninclude /main.conf")
    write("two/20.conf", "server hidden.example")
    write("more/a.sources", "server third.example")
    write("run/chrony-dhcp/eth0.sources", "server leased.example")
    os.mkfifo(tmp_path / "pipe")
    imported = convert("main.conf", "confdir /one /two\nsourcedir more /run/chrony-dhcp\n"
                       "include pipe", "--root", tmp_path)
    assert imported.settings["servers"] == ["first.example", "second.example", "third.example"]
    assert f"{tmp_path}/two/10.conf:2: include /main.conf: dropped: " in imported.toml
    assert "pipe: is not a regular file" in imported.toml


def test_timesyncd_takes_its_drop_ins_and_else_its_built_in_servers(convert, write):
    name, stock = "etc/systemd/timesyncd.conf", "[Time]\n#NTP=\n#FallbackNTP=a.example b.example\n"
    assert convert(name, stock).settings["servers"] == ["a.example", "b.example"]
    write("usr/lib/systemd/timesyncd.conf.d/1.conf", "[Time]\nNTP=cleared.example")
    write("usr/lib/systemd/timesyncd.conf.d/3.conf", "[Time]\nNTP=hidden.example")
    write("run/systemd/timesyncd.conf.d/2.conf", "[Time]\nNTP=\nNTP = c.example \\\n  192.0.2.1")
    write("etc/systemd/timesyncd.conf.d/3.conf", "[Time]\nFallbackNTP=d.example")
    imported = convert(name, stock)
    assert (imported.kind, imported.settings["servers"]) == ("timesyncd",
                                                             ["c.example", "192.0.2.1"])


def test_one_server_s_poll_is_not_every_source_s(convert):
    settings = convert("chrony.conf", "server a.example minpoll 0 maxpoll 0").settings
    assert "poll" not in settings
    assert settings["servers"] == [{"address": "a.example", "min_poll": 1, "max_poll": 1}]


def test_a_source_s_options_carry_over_or_get_our_equivalent(convert):
    chrony = convert("chrony.conf", """\
        server a.example version 3 offset -0.00005
        server b.example trust
        server c.example require
        minsources 2
        maxdistance 5
        server d.example minpoll -7 maxpoll 17
        refclock SHM 0 noselect""")
    assert chrony.settings["servers"][0] == {"address": "a.example", "version": 3, "offset": -5e-5}
    assert chrony.settings["servers"][3] == {"address": "d.example", "min_poll": 2**-6,
                                             "max_poll": 4096}
    assert chrony.settings["max_distance"] == 5 and chrony.settings["refclocks"][0]["noselect"]
    advice = {remark["line"]: remark["reason"] for remark in chrony.remarks}
    assert "noselect" in advice[2] and "noselect" in advice[3] and "liars = 1" in advice[4]
    assert chrony.lines("changed") == {2, 3, 6, 7}
    ntp = convert("ntp.conf", "server a.example prefer bias 0.5\ntos maxdist 2 orphan 8").settings
    assert ntp["servers"] == [{"address": "a.example", "prefer": True, "offset": 0.5}]
    assert (ntp["max_distance"], ntp["local_stratum"]) == (2, 8)


def test_a_local_clock_is_never_taken_for_utc(convert):
    for name, text in (("ntp.conf", "server 127.127.1.0\nfudge 127.127.1.0 stratum 9"),
                       ("chrony.conf", "local"),
                       ("chrony.conf", "local stratum 10\npool a.example")):
        settings = convert(name, text).settings
        assert settings["local_stratum"] == 10 and "reference" not in settings


@pytest.mark.parametrize("text, cause", [
    ("1 SHA1 HEX:0123\n", "none of their directives"), ("", "none of their directives"),
    ("rtcsync\n" * 5000, "over 4096 directives"),
    ("include ./x\ninclude ../*/x\n", "over 256 files")],
    ids=["keys", "empty", "long", "branching"])
def test_what_is_no_configuration_is_refused_with_the_cause(write, text, cause):
    result = run(BUILD / "meshclock", "import", write("only/x", text))
    assert (result.returncode, result.stdout) == (1, "")
    assert cause in result.stderr
