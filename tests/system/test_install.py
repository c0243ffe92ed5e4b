# SPDX-License-Identifier: MIT OR GPL-2.0
"""`make install`, and what it installs. `make test-clone` runs these on a clone that is deleted."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tomllib

import pytest

from harness import BUILD, NO_CAPABILITIES, PATIENCE, ROOT, output_of, run

QUIET_MAKE = {**os.environ, "MAKEFLAGS": ""}


def make(*words):
    output_of("make", "-C", ROOT, f"BUILD={BUILD}", "--assume-old=all", *words, env=QUIET_MAKE)


def files_under(folder):
    return sorted(path for path in folder.rglob("*") if path.is_symlink() or path.is_file())


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed") / "a prefix"
    if os.environ.get("MESHCLOCK_CLONE"):
        clone = folder.with_name("clone")
        output_of("git", "clone", ROOT.as_uri(), clone)
        subprocess.run(["make", "-C", clone, "install", "BUILD=build", f"PREFIX={folder}"],
                       check=True, env=QUIET_MAKE)
        shutil.rmtree(clone)
    else:
        make("install", f"PREFIX={folder}")
    return folder


def test_the_installed_agent_command_and_library_keep_time(lab, prefix, tmp_path):
    run_dir = tmp_path / "run"
    lab.start(*NO_CAPABILITIES, prefix / "sbin/meshclockd", "--server", lab.reference().address,
              "--poll", 0.05, "--timestamps", "socket", "--run-dir", run_dir,
              "--state-dir", run_dir)
    assert lab.truth.is_inside(json.loads(output_of(
        prefix / "bin/meshclock", "wait", "--json", "--timeout", PATIENCE, "--run-dir", run_dir)))
    flags = output_of("pkg-config", "--cflags", "--libs", "meshclock",
                      env={**os.environ, "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig"})
    output_of("cc", ROOT / "tests/packages/reader.c", *shlex.split(flags), "-o", tmp_path / "read")
    before, earliest, latest, _, _, after = map(int, output_of(tmp_path / "read", run_dir).split())
    assert earliest <= lab.truth.at(after) and lab.truth.at(before) <= latest


def test_nothing_installed_refers_to_the_tree_or_is_left_unfilled(prefix, tmp_path):
    for path in files_under(prefix):
        assert path.resolve(strict=True).is_relative_to(prefix)
        data = path.read_bytes()
        if data.startswith(b"\x7fELF"):
            assert "PATH)" not in output_of("readelf", "--dynamic", path)
            # Debugging information names the sources, and is not used.
            output_of("objcopy", "--strip-debug", path, tmp_path / "stripped")
            data = (tmp_path / "stripped").read_bytes()
        elif "/share/doc/" not in str(path):
            assert not re.search(rb"@[A-Z]+@", data), path
        assert os.fsencode(f"{ROOT}/") not in data, path


def test_destdir_holds_it_all_and_uninstall_spares_only_an_edited_configuration(tmp_path):
    where = f"DESTDIR={tmp_path}", "PREFIX=/usr"
    make("install", *where)
    config = tmp_path / "etc/meshclock/meshclock.toml"
    unit = (tmp_path / "usr/lib/systemd/system/meshclock.service").read_text()
    assert "ExecStart=!/usr/sbin/meshclockd --config /etc/meshclock/meshclock.toml\n" in unit
    assert "rpath" not in (tmp_path / "usr/lib/pkgconfig/meshclock.pc").read_text()
    config.write_text("poll = 1\n")
    make("install", *where)
    make("uninstall", *where)
    assert files_under(tmp_path) == [config] and config.read_text() == "poll = 1\n"


def help_of(*command):
    return output_of(*command, "--help")


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text))


def commands(prefix):
    listed = re.split("(?i)subcommands:", help_of(prefix / "bin/meshclock"))[1]
    return re.findall(r"^  ([a-z]+)", listed, re.MULTILINE)


def page(prefix, name):
    return (prefix / f"share/man/man{name[-1]}/{name}").read_text().replace("\\-", "-")


def test_the_manual_covers_every_flag_command_key_and_function(prefix, tmp_path):
    assert flags_in(help_of(prefix / "sbin/meshclockd")) == flags_in(page(prefix, "meshclockd.8"))

    common, *sections = page(prefix, "meshclock.1").split("\n.SH EXIT")[0].split("\n.SS ")
    described = {section.split()[0]: flags_in(common + section) - {"--version"}
                 for section in sections}
    assert described == {command: flags_in(help_of(prefix / "bin/meshclock", command))
                         for command in commands(prefix)}

    (tmp_path / "config").write_text("zzzzzzzzzz = 1")
    refusal = run(prefix / "sbin/meshclockd", "--check", "--config", tmp_path / "config").stderr
    keys = set(refusal.split("the keys are ")[1].strip().split(", "))
    heads = " ".join(re.findall(r"^\.TP\n(.*)", page(prefix, "meshclock.toml.5"), re.MULTILINE))
    assert keys == set(re.findall(r"\\fB(\w+)\\fP", heads)), "see docs/configuration.md"

    exported = output_of("nm", "--dynamic", "--defined-only", prefix / "lib/libmeshclock.so")
    for function in re.findall(r" T (\w+)", exported):
        assert f"{function} " in page(prefix, f"{function}.3").split(".SH DESCRIPTION")[1]


def complete(prefix, program, *words):
    script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
              '_meshclock "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"')
    completion = prefix / "share/bash-completion/completions/meshclock"
    return set(output_of("bash", "-c", script, completion, prefix / program, *words).split())


def test_completion_offers_every_command_and_flag(prefix):
    assert complete(prefix, "sbin/meshclockd", "") == flags_in(help_of(prefix / "sbin/meshclockd"))
    assert complete(prefix, "sbin/meshclockd", "--counter", "=", "t") == {"tsc"}
    assert complete(prefix, "sbin/meshclockd", "--config", "") == set()
    assert complete(prefix, "bin/meshclock", "--json", "") == set(commands(prefix))
    for command in commands(prefix):
        assert complete(prefix, "bin/meshclock", command, "--") == flags_in(
            help_of(prefix / "bin/meshclock", command))


def test_a_lease_becomes_a_drop_in_without_what_the_agent_would_refuse(prefix, tmp_path):
    def event(name, servers=""):
        output_of(prefix / "lib/NetworkManager/dispatcher.d/20-meshclock", "../eth0", name,
                  env={**os.environ, "MESHCLOCK_DHCP_DIR": tmp_path, "DHCP4_NTP_SERVERS": servers})
        return [tomllib.loads(path.read_text()) for path in files_under(tmp_path)]
    assert event("up", '192.0.2.1 192.0.2.1 10.1.2 "]\nsteer=true * a.example') == [
        {"servers": ["192.0.2.1", "a.example"]}]
    assert event("down") == []


def test_dhcpcd_s_and_networkd_s_servers_become_drop_ins(prefix, tmp_path):
    env = {**os.environ, "MESHCLOCK_DHCP_DIR": tmp_path / "d"}

    def servers_after(*command, **more):
        output_of(*command, env={**env, **more})
        return {path.name: tomllib.loads(path.read_text())["servers"]
                for path in files_under(tmp_path / "d")}
    hook = "sh", "-c", '. "$0"', prefix / "lib/dhcpcd/dhcpcd-hooks/50-meshclock"
    assert servers_after(*hook, if_up="true", ifname="eth0.dhcp", new_ntp_servers="192.0.2.1") == {
        "dhcp-eth0.dhcp.toml": ["192.0.2.1"]}
    assert servers_after(*hook, if_down="true", ifname="eth0.dhcp") == {}

    state = tmp_path / "state"
    state.write_text("OPER_STATE=routable\nDNS=192.0.2.53\nNTP=192.0.2.2 2001:db8::2\n")
    watcher = prefix / "libexec/meshclock/networkd-servers", state
    assert servers_after(*watcher) == {"dhcp-networkd.toml": ["192.0.2.2", "2001:db8::2"]}
    state.unlink()
    assert servers_after(*watcher) == {}


def test_the_packages_have_the_programs_version(prefix):
    version = output_of(prefix / "bin/meshclock", "--version").split()[1]
    assert (ROOT / "debian/changelog").read_text().startswith(f"meshclock ({version}")
