# SPDX-License-Identifier: MIT OR GPL-2.0
"""The model of fleet time's protocol, under Spin."""

import re

import pytest

from harness import ROOT, output_of

ANEW = ("-DANEW=1", "-DMOST=1", "-DLEASE=2")


def violations(folder, *options):
    output_of("spin", *options, "-a", ROOT / "tests/model/fleet_time.pml", cwd=folder)
    output_of("cc", "-w", "-DSAFETY", "-DNOREDUCE", "pan.c", "-o", "pan", cwd=folder)
    report = output_of("./pan", "-m200000", "-w21", cwd=folder)
    assert "too small" not in report
    errors = int(re.search(r"errors: (\d+)", report)[1])
    assert errors == report.count("assertion violated")
    return errors


@pytest.mark.parametrize("options", [(), ("-DDRIFT=1", "-DLEASE=2"), ANEW])
def test_the_promise_holds_through_crashes_reboots_and_partitions(tmp_path, options):
    assert violations(tmp_path, *options) == 0


@pytest.mark.parametrize("options", [("-DNO_LEASE_WAIT",), ("-DNO_SILENCE",),
                                     ("-DSTART_ANYWHERE",), (*ANEW, "-DSAME_ID")])
def test_the_promise_breaks_without_any_part_of_the_restart_rule(tmp_path, options):
    assert violations(tmp_path, *options) > 0
