# SPDX-License-Identifier: MIT OR GPL-2.0
"""What the tests of keys and of NTS share."""

import secrets

from harness import wait_for
from test_interleaved import assert_first_offset_is_true, measurements


def write_secret(path, *lines):
    path.touch(0o600)
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def wait_for_replies(agent, count, source=0):
    goal = agent.sources()[source]["received"] + count
    wait_for(lambda: agent.sources()[source]["received"] >= goal, f"{count} more replies")


def follows_with_true_departures(lab, agent, authentication):
    assert lab.truth.is_inside(agent.synchronized())
    wait_for(lambda: agent.sources()[0]["true_departures"], "interleaved replies")
    source = agent.sources()[0]
    assert (source["authentication"], source["auth_failures"]) == (authentication, 0)
    assert (source["tx_timestamps"], source["rx_timestamps"]) == ("socket", "socket")


def chronyd_follows_interleaved(lab, server, *directives):
    """`server` is the rest of chronyd's directive."""
    folder = lab.folder / secrets.token_hex(4)
    folder.mkdir()
    lab.chronyd(f"server {server} minpoll -4 maxpoll -4 xleave", f"logdir {folder}",
                "log measurements", "logbanner 0", *directives)

    def offsets():
        return [row[1] for row in measurements(folder / "measurements.log") if row[0] == "4I"]

    wait_for(offsets, "an interleaved measurement")
    assert_first_offset_is_true(lab, measurements(folder / "measurements.log"), 0.1)
