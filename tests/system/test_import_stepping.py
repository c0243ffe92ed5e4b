# SPDX-License-Identifier: MIT OR GPL-2.0
"""Each daemon's rule for stepping the clock is imported as the same rule, or with a remark."""

import json
import tomllib

import pytest

from harness import BUILD, output_of


@pytest.mark.parametrize("name, text, rule, remark", [
    ("chrony.conf", "makestep 1 3", ("startup-only", 1, 128), "not a number of updates"),
    ("chrony.conf", "makestep 0.1 1", ("startup-only", 0.1, 0), None),
    ("chrony.conf", "makestep 1 1000000", ("startup-only", 1, 86400), "lasts 86400 s"),
    ("chrony.conf", "makestep 1 -1", ("always", 1, None), None),
    ("chrony.conf", "makestep 1 0", ("never", 1, None), None),
    ("ntp.conf", "tinker panic 0", ("always", 0.128, None), None),
    ("ntp.conf", "tinker step 0", ("never", 0.128, None), None),
    ("ntp.conf", "tinker stepback 0", ("forward", 0.128, None), None),
    ("ntp.conf", "tinker step 0\ntinker stepfwd 2", ("forward", 2, None), None),
    ("ntp.conf", "tinker stepback 1e9", ("forward", 0.128, None), "over a day"),
    ("ntp.conf", "tinker stepback 5", ("always", 5, None), "takes the larger"),
    ("ntp.conf", "tinker stepfwd 0", ("never", 0.128, None), "cannot step only back"),
    ("timesyncd.conf", "[Time]", ("always", 0.4, None), None),
])
def test_a_rule_for_stepping_keeps_its_meaning_or_gets_a_remark(tmp_path, name, text, rule, remark):
    (tmp_path / name).write_text(text)
    imported = json.loads(output_of(BUILD / "meshclock", "import", tmp_path / name, "--json"))
    settings = tomllib.loads(imported["toml"])
    assert tuple(map(settings.get, ("step", "step_threshold", "step_window"))) == rule
    reasons = [each["reason"] for each in imported["remarks"] if each["line"]]
    assert [remark in reason for reason in reasons] == ([True] if remark else [])
