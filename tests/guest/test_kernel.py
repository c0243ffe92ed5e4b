# SPDX-License-Identifier: MIT OR GPL-2.0
"""Runs each Catch2 case of this folder in the guest."""

import re
import shlex
from pathlib import Path

import pytest

SOURCES = sorted(Path(__file__).parent.glob("*_test.cpp"))
# These spend their time on setting up networks, and run one thread.
ON_ONE_CPU = [source for source in SOURCES if source.name == "stamper_test.cpp"]


def cases_in(sources):
    return [name for source in sources
            for name in re.findall(r'TEST_CASE_METHOD\(\s*\w+,\s*"(.*?)"\)', source.read_text())]


def check(guest, case):
    result = guest.attempt(f"kernel-tests {shlex.quote(case)}")
    guest.run("unload-meshclock")
    assert result.status == 0, result.output
    assert re.search(r"All tests passed \(\d+ assertions? in 1 test case\)", result.output)


@pytest.mark.parametrize("case", cases_in(ON_ONE_CPU))
def test_in_guest(guest, case):
    check(guest, case)


@pytest.mark.usefixtures("two_cpus")
class TestOnTwoCpus:
    @pytest.mark.parametrize("case", cases_in(s for s in SOURCES if s not in ON_ONE_CPU))
    def test_in_guest(self, guest, case):
        check(guest, case)
