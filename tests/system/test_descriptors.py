# SPDX-License-Identifier: MIT OR GPL-2.0
"""An agent that runs out of file descriptors."""

import itertools
import os
import resource
import socket
import time
from contextlib import ExitStack
from pathlib import Path

from harness import PATIENCE, free_port, run
from test_nts import Certificate, nts_server

CURE = "Too many open files; raise the limit on open files"


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def lowest_free_descriptor(pid):
    used = set(map(int, os.listdir(f"/proc/{pid}/fd")))
    return next(number for number in itertools.count() if number not in used)


def test_listeners_without_descriptors_say_so_once_do_not_spin_and_recover(lab):
    metrics_port = free_port()
    agent = nts_server(lab, Certificate(lab), f"metrics_port = {metrics_port}")
    pid = agent.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    # Two lower, in case the state file is being written just now.
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (lowest_free_descriptor(pid) - 2, limits[1]))
    with ExitStack() as stack:
        status = stack.enter_context(socket.socket(socket.AF_UNIX))
        status.settimeout(PATIENCE)
        status.connect(str(agent.run_dir / "status"))
        metrics, _ = (stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))
                      for port in (metrics_port, agent.nts_port))
        metrics.sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
        for service in ("the status", "metrics", "NTS"):
            agent.wait_for_log(f"cannot accept a connection for {service}: {CURE}")
        used, start = cpu_seconds(pid), time.monotonic()
        time.sleep(1.2)
        assert cpu_seconds(pid) - used < 0.25 * (time.monotonic() - start)

        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        assert status.recv(1) == b"{"
        assert metrics.recv(12) == b"HTTP/1.1 200"
    assert agent.log().count("cannot accept") == 3


def test_an_agent_that_cannot_start_for_want_of_descriptors_blames_nothing_else(lab):
    for limit in range(5, 20):
        # A user that does not exist ends an agent that has got through the rest of its start.
        result = run("prlimit", f"--nofile={limit}", *lab.agent_command(
            "--user", "no-such-user", run_dir=lab.folder / "short"))
        if "no-such-user" in result.stderr:
            break
        assert result.returncode == 1
        assert CURE in result.stderr.splitlines()[-1]
    assert 5 < limit < 19
