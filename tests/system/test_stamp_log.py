# SPDX-License-Identifier: MIT OR GPL-2.0
"""The stamp log on a disk that does not answer."""

import json

from harness import BUILD, HERE, PATIENCE, output_of, wait_for


def test_a_stuck_stamp_log_stalls_nothing_and_is_written_whole_at_a_clean_stop(lab):
    library, stuck, log, config = (lab.folder / name
                                   for name in ("stuck_log.so", "stuck", "stamps", "log.toml"))
    output_of("cc", "-Wall", "-Werror", "-shared", "-fPIC", HERE / "stuck_log.c", "-o", library)
    stuck.touch()
    config.write_text(f'stamp_log = "{log}"\n')
    server = lab.reference()
    lab.prefix = [*lab.prefix, "env", f"LD_PRELOAD={library}", f"STUCK_WHILE={stuck}"]
    agent = lab.agent("--server", server.address, "--config", config, "--seccomp", "strict")
    agent.wait_for_log("the disk is stuck")
    wait_for(lambda: agent.sources()[0]["received"] >= 12, "more replies")
    assert lab.truth.is_inside(agent.synchronized())

    agent.process.terminate()
    agent.wait_for_log("stopping")
    assert log.read_text() == ""
    stuck.unlink()
    assert agent.process.wait(PATIENCE) == 0
    link, = json.loads(output_of(BUILD / "meshclock", "replay", "--json", log))["links"]
    assert link["exchanges"] >= 10 and link["mismatches"] == 0
