# SPDX-License-Identifier: MIT OR GPL-2.0
"""The agent once it has dropped root, under the strict seccomp filter."""

import json

from conftest import wait_for_stamps
from guest.machine import wait_for

CAP_NET_ADMIN, CAP_SYS_TIME = 12, 25
NOBODY = "65534"


def process_status(guest, agent):
    lines = guest.run(f"cat /proc/$(cat {agent.folder}/pid)/status").splitlines()
    return {key: value.split() for key, value in (line.split(":", 1) for line in lines)}


def test_without_root_it_steers_and_takes_up_a_late_link_module_and_nic(bench, guest):
    agent = bench.follow_upstream("--steer --user nobody --seccomp strict",
                                  ['hardware_interfaces = ["*"]'])
    status = process_status(guest, agent)
    assert status["Uid"] == status["Gid"] == 4 * [NOBODY]
    assert status["Groups"] == [NOBODY]
    assert int(status["CapPrm"][0], 16) == 1 << CAP_NET_ADMIN | 1 << CAP_SYS_TIME
    assert (int(status["CapBnd"][0], 16), status["Seccomp"]) == (0, ["2"])

    # Its clock is closed to the agent, until this does what udev would.
    bench.connect_nics(bench.client, bench.upstream)
    wait_for_stamps(agent, "bpf")
    guest.run("chgrp nogroup /dev/ptp*; chmod g+r /dev/ptp*")
    bench.settle(agent.folder)

    guest.run("rm -f /tmp/asks; mkfifo /tmp/asks")
    reader = bench.start_on(bench.client, "reader", f"clock-probe held:{agent.folder} <>/tmp/asks")
    guest.run("echo >/tmp/asks")
    wait_for("a reading", reader.log)
    assert "no headers" in agent.ask("status")["module_obstacle"]
    bench.load_module()
    agent.wait_for_log("the module has been loaded")
    bench.settle(f"clockid:{agent.folder}")
    wait_for_stamps(agent, "hardware")
    bench.settle("system")
    guest.run("echo >/tmp/asks")
    wait_for("another reading", lambda: len(reader.log().split()) == 2)
    assert "wrong" not in reader.log()

    findings = json.loads(bench.run_on(
        bench.client, f"meshclock doctor --json --run-dir {agent.folder}"))
    assert {"tsc", "module", "btf", "bpf", "nic", "sources"} <= {
        finding["check"] for finding in findings["findings"] if finding["level"] == "ok"}

    assert agent.stop() == 0
    assert "cannot write" not in agent.log()
    assert guest.run(f"stat -c %U {agent.folder}") == "nobody"
