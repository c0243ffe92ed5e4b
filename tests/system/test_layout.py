# SPDX-License-Identifier: MIT OR GPL-2.0
"""The agent's folders, as docs/architecture.md describes them."""

import re

from harness import ROOT

# Each may include only from itself and from those before it.
ORDER = ["base", "ntp", "auth", "link", "bound", "clock", "mesh", "select", "source", "fleet",
         "server", "node", "client", "host", "config", "history", "daemon", "analysis",
         "sim", "import", "cli"]


def test_includes_point_one_way():
    assert sorted(ORDER) == sorted(path.name for path in (ROOT / "agent").iterdir())
    backwards = [(str(path), folder) for rank, own in enumerate(ORDER)
                 for path in (ROOT / "agent" / own).rglob("*.?pp")
                 for folder in re.findall(r'^#include "(\w+)/', path.read_text(), re.MULTILINE)
                 if folder not in ORDER[:rank + 1]]
    assert backwards == []
