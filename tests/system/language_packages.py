# SPDX-License-Identifier: MIT OR GPL-2.0
"""The tests that need every language's toolchain. `make test-languages` runs them."""

import os
import re
import subprocess
from contextlib import closing

import pytest

from harness import ROOT, free_port, output_of, raw_ns
from languages import Probe
from test_fleet_time import LEASE, synchronized
from test_languages import LONG, MIDNIGHT, NOON, counter, installer, page, stopped  # noqa: F401


@pytest.mark.parametrize("language, origin", [
    ("go", "path"), ("go", "git"), ("rust", "path"), ("rust", "git"), ("python", "path"),
    ("python", "git"), ("java", "path")])
def test_the_installed_package_runs_its_example(lab, installer, language, origin):  # noqa: F811
    example = getattr(installer, language)(origin).example
    port = free_port()
    agent = lab.reference(*lab.config(f"anchor_lease = {LEASE}"), "--anchor", f"127.0.0.1:{port}",
                          port=port)
    before = synchronized(agent)
    began = raw_ns()
    output = output_of(*example, env={**os.environ, "MESHCLOCK_RUN_DIR": str(agent.run_dir)},
                       cwd=lab.folder)
    earliest, latest, commit, fleet_id = re.fullmatch(
        r"\d+ is within (\d+) and (\d+)\ncommitted at (\d+) in (\w+)\n", output).groups()
    assert int(earliest) < lab.truth.at(raw_ns()) and lab.truth.at(began) < int(latest)
    assert before["earliest_ns"] < int(commit) < synchronized(agent)["latest_ns"]
    assert fleet_id == before["fleet_id"]


@pytest.mark.parametrize("flags, architecture", [([], ""), (["-exec", "qemu-aarch64"], "arm64")],
                         ids=["native", "arm64"])
def test_go_s_own_tests_pass_on_the_c_reader_s_samples(installer, tmp_path, flags,  # noqa: F811
                                                       architecture):
    with open(tmp_path / "samples", "wb") as samples:
        subprocess.run([installer.c_program("write_samples")], stdout=samples, check=True)
    output = installer.run(ROOT / "bindings/go", "go", "test", "-v", "-count=1", *flags, ".",
                           GOARCH=architecture, MESHCLOCK_SAMPLES=str(tmp_path / "samples"))
    assert "--- PASS" in output and "--- SKIP" not in output


def test_an_interrupt_ends_java_s_wait(installer, page):  # noqa: F811
    page.publish(**stopped(NOON))
    with closing(Probe(*installer.probe("java"), page.path.parent)) as probe:
        assert probe.ask("interrupted", MIDNIGHT, 0, LONG) == "EINTR"


def test_every_package_has_the_project_s_version():
    (version,) = re.findall(r"^VERSION := (.*)", (ROOT / "mk/compile.mk").read_text(), re.M)
    for path in ("rust/Cargo.toml", "python/pyproject.toml", "java/pom.xml", "java/README.md"):
        text = (ROOT / "bindings" / path).read_text()
        assert re.search(r'(?:^version = "|<version>)([\d.]+)', text, re.M)[1] == version
