# SPDX-License-Identifier: MIT OR GPL-2.0
"""What record_release.py, which records a release, shares with the tests that hold us to it."""

import json
import re

from harness import BUILD, ROOT, free_port, output_of, run, wait_for
from security_helpers import write_secret
from test_install import flags_in, help_of
from test_monitoring import scrape
from test_nts import Certificate

RELEASES = ROOT / "tests/fixtures/releases"
RAW = ("--counter", "monotonic-raw")


def installed(release, lab, name):
    """A copy of a release's configuration, with the files that it names in the lab's folder."""
    certificate = Certificate(lab)
    files = {"nts.crt": certificate.path, "nts.key": certificate.key,
             **{file: release / file for file in ("mesh.key", "ntp.keys", "leaps")}}
    for file, source in files.items():
        write_secret(lab.folder / file, source.read_text())
    text = re.sub("@(FOLDER|SYSCONFDIR)@", str(lab.folder), (release / name).read_text())
    return write_secret(lab.folder / name, text)


def check(release, lab, name):
    output_of(*lab.prefix, BUILD / "meshclockd", "--check", "--config",
              installed(release, lab, name))


def mesh_key_flags(release, lab, sealed=True):
    if not sealed:
        return ()
    key = write_secret(lab.folder / "mesh.key", (release / "mesh.key").read_text())
    return "--config", write_secret(lab.folder / "sealed.toml", f'mesh_key_file = "{key}"')


def packets_in(path):
    """Each line is a sender, "request" or "reply", and the packet."""
    rows = [line.split() for line in path.read_text().splitlines()]
    return [(sender, kind, bytes.fromhex(digits)) for sender, kind, digits in rows]


def keys_of(value, path):
    """The path of each key in a JSON document, and again with its type if it has a value."""
    if isinstance(value, dict):
        return {line for key, inner in value.items() for line in keys_of(inner, f"{path}.{key}")}
    if isinstance(value, list):
        return {f"{path}[]"}.union(*(keys_of(inner, f"{path}[]") for inner in value))
    return {path} if value is None else {path, f"{path} {type(value).__name__}"}


def metrics_in(page):
    names = {f"metric {line}" for line in re.findall(r"^# TYPE (.*)", page, re.MULTILINE)}
    return names | {f"label {name} {label}"
                    for name, labels in re.findall(r"^(\w+)\{(.*)\}", page, re.MULTILINE)
                    for label in re.findall(r'(\w+)="', labels)}


def names_of_the_programs(lab):
    names = {f"flag meshclockd {flag}" for flag in flags_in(help_of(BUILD / "meshclockd"))}
    listed = re.split("(?i)subcommands:", help_of(BUILD / "meshclock"))[1]
    for command in re.findall(r"^  ([a-z]+)", listed, re.MULTILINE):
        names |= {f"flag meshclock {command} {flag}"
                  for flag in flags_in(help_of(BUILD / "meshclock", command))}
    unknown = write_secret(lab.folder / "unknown.toml", "zzzzzzzzzz = 1")
    refusal = run(BUILD / "meshclockd", "--check", "--config", unknown).stderr
    names |= {f"setting {key}" for key in refusal.split("the keys are ")[1].strip().split(", ")}
    exported = output_of("nm", "--dynamic", "--defined-only", BUILD / "libmeshclock.so.1")
    return names | {f"function {name}" for name in re.findall(r" T (\w+)", exported)}


def start_monitored(release, lab):
    """An agent that has the release's running.toml, once it has used its server and its peer."""
    config = installed(release, lab, "running.toml")
    keys = write_secret(lab.folder / "upstream.toml", f'key_file = "{lab.folder}/ntp.keys"',
                        f'mesh_key_file = "{lab.folder}/mesh.key"')
    ports = {"SERVER": lab.reference("--config", keys).port,
             "PEER": lab.reference("--config", keys).port,
             "METRICS": free_port(), "NTS": free_port()}
    write_secret(config, re.sub(r"@(\w+)@", lambda name: str(ports[name[1]]), config.read_text()))
    agent = lab.agent("--config", config, port=free_port(), poll=None)
    agent.metrics_port = ports["METRICS"]
    agent.synchronized()
    wait_for(lambda: all(source["received"] > 20 for source in agent.sources()), "replies")
    return agent


def names_in_the_output_of(agent):
    names = metrics_in(scrape(agent.metrics_port))
    for command in ("now", "status", "sources", "mesh"):
        names |= keys_of(json.loads(agent.text(command, "--json")), f"json {command}")
    return names


def result_of(command, path):
    return json.loads(output_of(BUILD / "meshclock", command, "--json", path))
