# SPDX-License-Identifier: MIT OR GPL-2.0
"""`meshclock simulate`, as a user runs it."""

import csv
import functools
import json
import math
import re

import pytest

from harness import BUILD, ROOT, run

SMALL = "poll = 1\nduration = 100\n[mesh]\nnodes = 7\nhops = 2\ndegree = 3\n"
# `make bench-mesh` runs these in full.
SCALED_DOWN = {"mesh-32-lan": {"duration": 400}, "mesh-32-slow": {"duration": 4800},
               "mesh-256": {"duration": 4800, "nodes": 65}, "cold-start": {"duration": 3200},
               "asymmetric": {"duration": 200}, "lan": {"duration": 2000},
               "lan-hot": {"duration": 2000}, "wan": {"duration": 32000},
               "one-way": {"duration": 32000}, "wan-hot": {"duration": 128000},
               "two-sites": {"poll": 16}, "faults": {"poll": 4}}


def simulate(*words):
    return run(BUILD / "meshclock", "simulate", *words)


def result_of(*words):
    process = simulate(*words, "--json")
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    @functools.cache
    def result(name):
        text = (ROOT / "scenarios" / f"{name}.toml").read_text()
        for key, value in SCALED_DOWN.get(name, {}).items():
            text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        path = tmp_path_factory.mktemp(name) / "scenario.toml"
        path.write_text(text)
        return result_of(path)
    return result


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("scenarios/*.toml")))
def test_the_truth_is_inside_the_bound_in_every_shipped_scenario(shipped, name):
    total = shipped(name)["total"]
    assert total["bound_checks"] > 1000
    assert (total["bound_violations"], total["backward_steps"]) == (0, 0)
    assert {node["last_status"] for node in shipped(name)["nodes"]} == {"synchronized"}


@pytest.mark.parametrize("name, limit", [("mesh-32-lan", 1.25), ("mesh-32-slow", 1.25),
                                         ("mesh-256", 1.5)])
def test_the_mesh_is_near_the_central_optimum(shipped, name, limit):
    rms = {scheme: error["rms_s"] for scheme, error in shipped(name)["total"]["error"].items()}
    assert rms["meshclock"] <= limit * rms["optimum"]
    assert rms["meshclock"] < rms["hierarchical_2"]


def test_in_a_deep_mesh_the_papers_iteration_falls_behind(shipped):
    error = shipped("mesh-256")["total"]["error"]
    assert error["paper_iteration"]["rms_s"] > 2 * error["meshclock"]["rms_s"]


@pytest.mark.parametrize("name", ["cold-start", "mesh-32-lan", "mesh-32-slow", "mesh-256"])
def test_a_cold_start_settles_in_150_polls(shipped, name):
    assert shipped(name)["settled_after_polls"] <= 150


def test_random_faults_never_falsify_a_bound_and_every_node_recovers():
    tally = result_of("random", "--runs", "20")
    assert (tally["runs"], tally["bound_violations"], tally["not_recovered"]) == (20, 0, [])
    assert tally["excused_unseen"] > 0


@pytest.mark.parametrize("path", sorted(ROOT.glob("scenarios/overlaps/*.toml")),
                         ids=lambda path: path.stem)
def test_overlapping_faults_do_not_falsify_a_bound(path):
    tally = result_of(path, "--runs", "3")
    assert tally["bound_violations"] == 0 < tally["bound_checks"]
    assert tally["not_recovered"] == []


def test_a_printed_schedule_runs_as_the_random_one_did(tmp_path):
    path = tmp_path / "printed.toml"
    path.write_text(simulate("random", "--seed", "3", "--print").stdout)
    assert result_of(path) == result_of("random", "--seed", "3")


def test_many_runs_fail_and_name_the_seeds_if_the_only_reference_is_wrong(small):
    small.write_text(SMALL + '[[node]]\nname = "n0"\ntime_error = 1\n')
    process = simulate(small, "--runs", "2", "--seed", "7")
    assert process.returncode == 1
    assert re.search(r"^violated +seed 7, 8$", process.stdout, re.MULTILINE)


def test_the_table_goes_to_stdout_and_progress_to_stderr(small):
    process = simulate(small)
    assert "small (simulated, seed 1)" in process.stdout
    assert re.search(r"^all +6( +[\d.]+ [nu]s){7}$", process.stdout, re.MULTILINE)
    assert re.search(r"^n6 +2 .* synchronized$", process.stdout, re.MULTILINE)
    assert "50%" in process.stderr
    assert "%" not in process.stdout


def test_a_seed_decides_the_whole_run(small):
    first = result_of(small, "--seed", "5")
    assert result_of(small, "--seed", "5") == first
    assert result_of(small, "--seed", "6")["total"]["error"] != first["total"]["error"]


def test_the_csv_adds_up_to_the_json(small, tmp_path):
    total = result_of(small, "--csv", tmp_path / "out.csv")["total"]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 100
    assert {int(float(row["time_s"]) % 1 * 10) for row in rows} == set(range(10))
    assert sum(int(row["packets"]) for row in rows) == pytest.approx(7 * total["packets_per_node"])
    for scheme, error in total["error"].items():
        squares = [float(row[f"{scheme}_rms_s"]) ** 2 for row in rows[50:]]
        assert math.sqrt(sum(squares) / 50) == pytest.approx(error["rms_s"], rel=1e-4)


def test_a_node_with_no_link_is_reported_as_cut_off(small):
    small.write_text(SMALL + '[[node]]\nname = "island\\u001b"\n')
    island = result_of(small)["nodes"][-1]
    assert (island["hops"], island["last_status"]) == (None, "unsynchronized")
    assert island["error"]["meshclock"]["rms_s"] is None
    assert re.search(r"^island\\x1b +cut off", simulate(small).stdout, re.MULTILINE)


def test_a_bad_scenario_is_refused_and_an_earlier_csv_is_kept(small, tmp_path):
    small.write_text(SMALL + "degre = 4\n")
    (tmp_path / "out.csv").write_text("earlier")
    process = simulate(small, "--csv", tmp_path / "out.csv")
    assert (process.returncode, process.stdout) == (1, "")
    assert f"{small}:7: `degre` is not a key of [mesh]" in process.stderr
    assert (tmp_path / "out.csv").read_text() == "earlier"


@pytest.mark.parametrize("name, message", [("absent/out.csv", "cannot write"),
                                           ("small.toml", "the scenario itself")])
def test_a_bad_place_for_the_csv_is_refused_before_the_run(small, name, message):
    process = simulate(small, "--csv", small.parent / name)
    assert process.returncode == 1
    assert message in process.stderr
    assert "simulating" not in process.stderr
    assert small.read_text() == SMALL
