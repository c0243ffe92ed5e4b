# SPDX-License-Identifier: MIT OR GPL-2.0
import os
from contextlib import closing

import pytest

pytest.register_assert_rewrite("harness")

from harness import Lab, run, skew_library_in  # noqa: E402


@pytest.fixture(scope="session")
def skew_library(tmp_path_factory):
    return skew_library_in(tmp_path_factory.mktemp("skew"))


@pytest.fixture
def lab(tmp_path, skew_library):
    with closing(Lab(tmp_path, skew_library)) as opened:
        yield opened


@pytest.fixture
def hosts_file(lab):
    """Puts the lab in namespaces of its own, and gives its /etc/hosts."""
    probe = run("unshare", "--map-root-user", "--net", "--mount", "true")
    if probe.returncode != 0 and not os.environ.get("CI"):
        pytest.skip(f"user namespaces are not allowed here: {probe.stderr.strip()}")
    return lab.isolate()
