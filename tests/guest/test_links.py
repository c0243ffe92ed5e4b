# SPDX-License-Identifier: MIT OR GPL-2.0
"""The links and the chronyd from which the demo and the other tests take their time."""

import pytest

from conftest import MILLISECOND, source_of, wait_for_stamps

DELAY = 20 * MILLISECOND
EXCHANGES = 12


def true_time(raw):
    """As in true_time.hpp."""
    return 1_893_456_000 * 10**9 + raw + raw * 70 // 10**6


@pytest.fixture(scope="class")
def agent(shared_bench):
    """As in the demo, it has BPF's stamps and chronyd's true departures."""
    bench = shared_bench
    bench.connect(bench.client, bench.upstream, DELAY // 1000, jitter_us=0)
    started = bench.follow_upstream("--timestamps bpf --counter monotonic-raw",
                                    ['stamp_log = "stamps"'])
    wait_for_stamps(started, "bpf")

    def has_true_departures(_):
        source = source_of(started)
        return source["true_departures"] and source["received"] > EXCHANGES
    bench.watch(started.folder, "interleaved replies", has_true_departures)
    return started


def legs_of(bench, agent):
    """The true time that each request and its reply took, according to their stamps."""
    rows = [line.split() for line in bench.guest.run(f"cat {agent.folder}/stamps").splitlines()]
    exchanges = [map(int, row[2:6]) for row in rows if row[0].isdigit() and len(row) > 6]
    return [(there - true_time(sent), true_time(received) - left)
            for sent, there, left, received in exchanges]


class TestASymmetricLink:
    def test_the_whole_delay_lies_between_the_stamps_in_both_directions(self, shared_bench, agent):
        # A busy host can only lengthen a leg.
        out, back = zip(*legs_of(shared_bench, agent))
        assert min(out) >= DELAY and min(back) >= DELAY

    def test_the_true_error_comes_to_agree_with_the_estimated_error(self, shared_bench, agent):
        def agrees(reading):
            deviation = agent.ask("status")["estimated_error_ns"]
            return (reading.status == "synchronized"
                    and abs(reading.error) <= 3 * deviation < DELAY / 4)
        shared_bench.watch(agent.folder, "an error within three deviations", agrees)
