# SPDX-License-Identifier: MIT OR GPL-2.0
"""Interleaved mode (RFC 9769) against chronyd, both ways."""

import statistics

import pytest

from harness import wait_for


def measurements(log):
    """The mode, as "4B" or "4I", the offset and the delay of each valid exchange."""
    rows = [line.split() for line in log.read_text().splitlines()] if log.exists() else []
    return [(row[17], float(row[11]), float(row[12])) for row in rows if len(row) >= 20]


def assert_first_offset_is_true(lab, rows, tolerance):
    """Later ones are from chronyd's own estimate. One exchange is no truer than its delay."""
    _, offset, delay = rows[0]
    assert offset == pytest.approx(lab.truth.ahead_of_host(), abs=max(tolerance, delay))


def test_the_agent_takes_true_departures_from_chronyd(lab):
    agent = lab.agent("--server", lab.chronyd_server())
    wait_for(lambda: agent.sources()[0]["received"] > 80, "80 replies")
    wait_for(lambda: agent.sources()[0]["true_departures"], "interleaved replies")
    assert agent.status()["packets"]["malformed"] == 0
    reading = agent.synchronized()
    assert lab.truth.is_inside(reading)
    assert abs(lab.truth.error_ns(reading)) < 100_000


def test_chronyd_takes_true_departures_from_the_agent(lab):
    port = lab.reference().port
    basic_log = lab.chronyd_client(port)
    interleaved_log = lab.chronyd_client(port, "xleave")
    wait_for(lambda: min(len(measurements(log)) for log in (basic_log, interleaved_log)) > 40,
             "chronyd's measurements")
    basic, interleaved = measurements(basic_log), measurements(interleaved_log)
    assert {mode for mode, _, _ in basic} == {"4B"}
    assert sum(mode == "4I" for mode, _, _ in interleaved) > 30
    assert_first_offset_is_true(lab, interleaved, 0.01)

    def delay(rows):
        return statistics.median(delay for _, _, delay in rows)

    assert delay(interleaved) < delay(basic)
