# SPDX-License-Identifier: MIT OR GPL-2.0
"""The library, when the module comes and goes or its device has another name."""

from guest.machine import wait_for


def test_an_open_reader_follows_restarts_that_leave_the_module_and_return(bench, guest):
    bench.connect(bench.client, bench.upstream)
    bench.load_module()
    agent = bench.follow_upstream()
    bench.settle(agent.folder)
    guest.run("rm -f /tmp/asks; mkfifo /tmp/asks")
    reader = bench.start_on(bench.client, "reader",
                            f"clock-probe held:{agent.folder} <>/tmp/asks")

    def ask():
        count = len(reader.log().splitlines())
        guest.run("echo >/tmp/asks")
        return wait_for("a reading", lambda: reader.log().splitlines()[count:])[0]

    assert ask() == "module"
    for module, page in (("off", "file"), ("required", "module")):
        agent.stop()
        agent = bench.follow_upstream(config=[f'module = "{module}"'])
        wait_for("an update", lambda: "synchronized" in agent.log())
        assert ask() == page


def test_the_clockid_is_found_by_name_when_the_devices_are_renumbered(bench, guest):
    bench.connect_nics(bench.client, bench.upstream)
    bench.load_module()
    agent = bench.follow_upstream()
    bench.settle(agent.folder)
    ours = agent.ask("status")["ptp_device"]
    assert ours != "/dev/ptp0"
    swap = f"mv {ours} /dev/aside; mv /dev/ptp0 {ours}; mv /dev/aside /dev/ptp0"
    guest.run(swap)
    try:
        bench.settle(f"clockid:{agent.folder}")
        # The folder lists its names by age, so now another clock comes first.
        guest.run(f"mv {ours} /dev/aside; mv /dev/aside {ours}")
        bench.settle(f"clockid:{agent.folder}")
    finally:
        guest.run(swap)
