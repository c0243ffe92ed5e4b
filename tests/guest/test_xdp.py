# SPDX-License-Identifier: MIT OR GPL-2.0
"""The XDP program, on veths. link1 has it, and link2 leads to the same agent's socket."""

import json
import re
import struct

import pytest

from guest.lab import WIRE, true_time
from guest.machine import wait_for

ALLOW = 'allow = ["10.1.0.0/24", "10.2.0.0/24", "fd01::/64", "fd02::/64"]'
CONFINED = "--user nobody --seccomp strict"
QUEUES = 4
NTP_EPOCH = 2_208_988_800
MIDNIGHT = 1_909_094_400  # The end of June 2030.
# Those that the program answers itself. IPv6 has no header checksum to spoil.
PLAIN = {("", False), ("", True), ("echo", False), ("echo", True), ("padded", False),
         ("padded", True), ("no_sum", False), ("bad_ip_sum", True)}


@pytest.fixture
def outside(bench, guest):
    """The host of the clients."""
    if guest.arm64:
        pytest.skip("that guest has no Python")
    bench.load_module()
    host = bench.add_host("outside")
    bench.connect_for_xdp(bench.client, host, "link1", 1, QUEUES)
    return host


def serve(bench, *config, flags=""):
    bench.connect(bench.client, bench.upstream)
    agent = bench.follow_upstream(f"{CONFINED} {flags}",
                                  ['xdp_interfaces = ["link1"]', ALLOW, *config])
    bench.settle(agent.folder)
    return agent


def compare(bench, outside, count):
    return json.loads(bench.run_on(outside, f"{WIRE} compare 1 {count}"))


def fields_of(reply):
    """What two replies must share; the root distance; and the two times, in nanoseconds."""
    head, delay, dispersion, name, _, origin, *times = struct.unpack("!4sII4sQ8sQQ",
                                                                     bytes.fromhex(reply))
    return ((head, name, origin), (delay / 2 + dispersion) * 1e9 / 65536,
            *((time * 10**9 >> 32) - NTP_EPOCH * 10**9 for time in times))


def has_program(bench):
    return "prog/xdp" in bench.run_on(bench.client, "$(command -v ip) link show link1")


def follow_with_chronyd(bench, host, name, *options, preload=""):
    """With noselect it corrects nothing, so the offsets in its log are from its host's clock."""
    daemon = bench.start_on(
        host, name, f"env LD_PRELOAD={preload} chronyd -x -d -u root 'port 0' 'cmdport 0' "
        "'bindcmdaddress /' 'pidfile pid2' 'logdir .' 'log rawmeasurements' 'logbanner 0' "
        f"'server 10.1.0.1 minpoll -2 maxpoll -2 {' '.join(options)}'")
    return lambda: [line.split() for line in bench.guest.attempt(
        f"cat {daemon.folder}/measurements.log 2>/dev/null").output.splitlines()[:-1]]


def ntpdig(bench, host, preload=""):
    return json.loads(bench.run_on(host, f"env TZ=UTC LD_PRELOAD={preload} ntpdig --json fd01::1"))


def is_inside_its_bound(line):
    offset, delay, dispersion, root_delay, root_dispersion = map(float, line[11:16])
    return abs(offset) <= ((delay + root_delay) / 2 + dispersion + root_dispersion) * 1.001


def test_random_requests_get_the_socket_s_answer_or_its_silence(bench, outside):
    bench.connect_for_xdp(bench.client, outside, "link2", 2)
    agent = serve(bench)
    cases = compare(bench, outside, 500)
    for case in cases:
        ours, theirs = case["replies"]
        assert (ours is None) == (theirs is None), case
        if ours:
            assert fields_of(ours)[0] == fields_of(theirs)[0], case
    plain = [case for case in cases if (case["fault"], case["v6"]) in PLAIN]
    for case in plain:
        _, distance, received, sent = fields_of(case["replies"][0])
        before, after = map(true_time, case["raw"])
        assert before - distance <= received <= sent and distance < 50e6, case
    assert sum(fields_of(case["replies"][0])[3] <= true_time(case["raw"][1])
               + fields_of(case["replies"][0])[1] for case in plain) > 0.9 * len(plain)
    status = agent.ask("status")
    assert 0.9 * len(plain) < status["xdp_served"] <= len(plain)
    assert status["xdp_dropped"] == sum(case["fault"] == "denied" for case in cases) > 0
    assert status["packets"]["denied"] == 2 * status["xdp_dropped"]
    assert status["packets"]["requests_served"] == sum(
        reply is not None for case in cases for reply in case["replies"])
    counts = json.loads(bench.run_on(bench.client, f"{WIRE} counts link1"))
    assert all(counts[f"rx_queue_{queue}_xdp_tx"] > 0 for queue in range(QUEUES)), counts

    # One in four is answered beyond the limit, and a reload reaches the program.
    bench.guest.run(f"cd {agent.folder}; printf '%s\\n' 'rate_limit = 0.001' "
                    f"'rate_limit_exempt = [\"fd01::2\"]' >>config; meshclock reload --run-dir .")
    again = [case for case in compare(bench, outside, 500) if case["fault"] == ""]
    share = {v6: sum(case["replies"][0] is not None for case in again if case["v6"] == v6)
             / sum(case["v6"] == v6 for case in again) for v6 in (False, True)}
    assert 0.1 < share[False] < 0.65 and share[True] == 1


def test_chronyd_and_ntpdig_follow_it_and_interleaved_mode_is_still_to_be_had(bench, outside):
    agent = serve(bench)
    true_clock = "/build/guest/true-clock.so"
    basic = follow_with_chronyd(bench, outside, "basic", "noselect", preload=true_clock)
    interleaved = follow_with_chronyd(bench, outside, "xleave", "xleave", preload=true_clock)
    wait_for("interleaved replies", lambda: any(line[17] == "4I" for line in interleaved()))
    bench.daemons[-1].wait_for_log("Selected source 10.1.0.1")
    lines = wait_for("basic replies", lambda: len(found := basic()) > 8 and found)
    assert all(map(is_inside_its_bound, lines))
    served = agent.ask("status")["xdp_served"]
    assert served >= len(lines)

    for daemon in bench.daemons[-2:]:
        daemon.stop()
    served = agent.ask("status")["xdp_served"]
    answer = ntpdig(bench, outside, true_clock)
    assert abs(answer["offset"]) <= answer["precision"]
    assert agent.ask("status")["xdp_served"] > served


def test_chronyd_and_ntpdig_follow_it_through_a_leap_second(bench, outside, guest):
    guest.run("printf '#@ 4133635200\\n3692217600 37\\n4118083200 38\\n#h 0\\n' >/tmp/leaps")
    for lead in (10, 30, 90):  # A busy host needs longer to start.
        for daemon in bench.daemons:
            daemon.stop()
        guest.run(f"date -s @{MIDNIGHT - lead}; {WIRE} leap")
        agent = bench.start_agent(bench.client, "--reference --poll 0.25", [
            'xdp_interfaces = ["link1"]', ALLOW, 'leap_list = "/tmp/leaps"'])
        log = follow_with_chronyd(bench, outside, f"leap{lead}", "noselect")
        wait_for("a reply", lambda: any(line[3] != "?" for line in log()))
        before = ntpdig(bench, outside)
        if before["time"] < "2030-06-30T23:59:59":
            break
    lines = wait_for("the leap to pass", lambda: (
        found := log())[-1][:2] >= ["2030-07-01", "00:00:02"] and found)
    # Within the inserted second the system clock runs, and meshclock's stands still.
    clear = [line for line in lines if line[3] != "?" and line[1] != "23:59:59"]
    assert [line for line in clear if not is_inside_its_bound(line)] == []
    assert re.fullmatch(r"\++N+", "".join(line[3] for line in clear))
    assert agent.ask("status")["xdp_served"] > len(clear) / 2
    for answer, leap in (before, "add-leap"), (ntpdig(bench, outside), "no-leap"):
        assert answer["leap"] == leap and abs(answer["offset"]) <= answer["precision"], answer


def test_it_is_silent_when_the_page_has_no_time_or_the_agent_hangs_or_dies(bench, outside, guest):
    guest.run("unload-meshclock; insmod /testvmclock.ko")
    bench.load_module()
    agent = serve(bench)
    hang, go_on = (f"kill -{name} $(cat {agent.folder}/pid)" for name in ("STOP", "CONT"))

    def after(command):
        return bench.run_on(outside, f"{WIRE} ask '{command}'")

    wait_for("a reply while the agent hangs",
             lambda: after(f"{go_on}; sleep 0.5; {hang}") == "synchronized")
    assert after("sleep 2.1") == "silent"
    wait_for("a new plan", lambda: after(go_on) == "synchronized")
    assert after(f"{hang}; echo 1 >/sys/module/testvmclock/parameters/migrate") == "silent"
    assert has_program(bench)
    agent.stop("KILL")
    wait_for("the program to go", lambda: not has_program(bench))


def test_it_displaces_no_other_program_and_says_why_it_is_not_there(bench, outside):
    bench.run_on(bench.client,
                 "$(command -v ip) link set link1 xdpdrv obj /build/bpf/load.o program count")
    agent = bench.follow_upstream(CONFINED, ['xdp_interfaces = ["link1", "link2", "lo"]', ALLOW])
    causes = {problem["source"]: problem["cause"] for problem in agent.ask("status")["problems"]
              if problem["problem"] == "xdp_unavailable"}
    assert "another XDP program" in causes["link1"] and "driver has no XDP" in causes["lo"]
    assert causes["link2"] == "there is no interface link2"
    bench.connect_for_xdp(bench.client, outside, "link2", 2)
    wait_for("the new link", lambda: agent.ask("status")["xdp_interfaces"] == "link2")
    agent.stop()
    assert has_program(bench)

    agent = bench.follow_upstream("", ['xdp_interfaces = ["link2"]', ALLOW, 'module = "off"'])
    assert "warning: XDP needs the module" in agent.log()
