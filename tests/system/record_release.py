# SPDX-License-Identifier: MIT OR GPL-2.0
"""Usage: record_release.py TREE. Records a release, whose build $MESHCLOCK_BUILD names.

The release's folder in tests/fixtures/releases must hold what a user of it would write:
every-key.toml, running.toml, mesh.key, ntp.keys and leaps. This adds what the release makes.
"""

import json
import shutil
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from harness import BUILD, Lab, free_port, output_of, run, skew_library_in, wait_for
from releases import (RAW, RELEASES, check, mesh_key_flags, names_in_the_output_of,
                      names_of_the_programs, result_of, start_monitored)
from test_mesh_walk import Relay, udp_socket

# Enough for every part of the mesh field to appear.
EXCHANGES = 10


def save_packets(path, packets):
    path.write_text("".join(f"{sender} {'request' if data[0] & 7 == 3 else 'reply'} {data.hex()}\n"
                            for sender, data in packets))


def record_sources(release, tree):
    (release / "include/meshclock").mkdir(parents=True, exist_ok=True)
    for header in ("meshclock.h", "reader.h", "formula.h", "page.h"):
        shutil.copy(tree / "include/meshclock" / header, release / "include/meshclock")
    shutil.copy(tree / "dist/meshclock.toml", release / "shipped.toml")
    shutil.copy(tree / "scenarios/two-sites.toml", release / "two-sites.scenario")
    (release / "random.scenario").write_text(
        output_of(BUILD / "meshclock", "simulate", "random", "--seed", 3, "--print"))


def record_agent(release, lab):
    for name in ("shipped.toml", "every-key.toml"):
        check(release, lab, name)
    agent = start_monitored(release, lab)
    names = names_of_the_programs(lab) | names_in_the_output_of(agent)
    (release / "names").write_text("".join(f"{name}\n" for name in sorted(names)))
    state = Path(f"{agent.run_dir}.state")
    wait_for((state / "state").exists, "the state file")
    assert agent.stop() == 0
    for name in ("state", "stamps"):
        shutil.copyfile(state / name, release / name)


def record_results(release):
    replayed = result_of("replay", release / "stamps") | {"files": ["stamps"]}
    (release / "stamps.json").write_text(json.dumps(replayed) + "\n")
    for scenario in release.glob("*.scenario"):
        scenario.with_suffix(".json").write_text(json.dumps(result_of("simulate", scenario)) + "\n")


def record_mesh(release, lab, sealed):
    """A reference and its peer, which name each other."""
    flags = *RAW, *mesh_key_flags(release, lab, sealed)
    ports = free_port(), free_port()
    with closing(Relay(*ports, delay=0)) as relay:
        reference = lab.reference(*flags, "--peer", f"127.0.0.1:{relay.far_port}", port=ports[0])
        peer = lab.agent(*flags, "--peer", f"127.0.0.1:{relay.near_port}", port=ports[1])
        wait_for(lambda: len(relay.carried) > 4 * EXCHANGES, "exchanges")
    assert lab.truth.is_inside(peer.synchronized())
    packets = [("reference" if outward else "peer", data) for outward, data in relay.carried]
    save_packets(release / ("sealed.packets" if sealed else "plain.packets"), packets)
    if sealed:
        record_survey(release, lab, reference)


def record_survey(release, lab, agent):
    with udp_socket() as tap:
        run(BUILD / "meshclock", "mesh", "--key-file", lab.folder / "mesh.key", "--timeout", 0.01,
            "--node", f"127.0.0.1:{tap.getsockname()[1]}")
        question = tap.recv(2048)
    with udp_socket() as tap:
        tap.sendto(question, ("127.0.0.1", agent.port))
        answer = tap.recv(2048)
    save_packets(release / "survey.packets", [("tool", question), ("reference", answer)])


def main(tree):
    release = RELEASES / output_of(BUILD / "meshclock", "--version").split()[1]
    record_sources(release, tree)
    (release / "commit").write_text(output_of("git", "-C", tree, "rev-parse", "HEAD"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with closing(Lab(folder, skew_library_in(folder), show_logs=False)) as lab:
            record_agent(release, lab)
            for sealed in (False, True):
                record_mesh(release, lab, sealed)
    record_results(release)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
