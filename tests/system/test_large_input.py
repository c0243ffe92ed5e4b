# SPDX-License-Identifier: MIT OR GPL-2.0
"""Files that are too large, too deep or endless, for each program that reads one."""

import csv
import json
import os

import pytest

from harness import BUILD, ROOT, output_of, run

MEBIBYTE = 2**20


def meshclock(*words, mebibytes=512):
    return run("prlimit", f"--as={mebibytes * MEBIBYTE}", BUILD / "meshclock", *words)


@pytest.fixture
def huge(tmp_path):
    """3 GB of text that takes no room on the disk."""
    path = tmp_path / "huge"
    path.write_text("x" * 2 * MEBIBYTE)
    os.truncate(path, 3 * 10**9)
    yield path
    path.unlink()


@pytest.mark.parametrize("command, limit", [
    ("simulate", ": over 64 MiB, too large for a scenario"),
    ("solve", ": over 1024 MiB, too large for a file of measurements"),
    ("import", ": over 1 MiB, too large for a configuration"),
    ("replay", ":1: the line is over 1 MiB, too long for a recording"),
])
def test_a_command_refuses_a_huge_file_by_name_and_limit(huge, command, limit):
    result = meshclock(command, huge)
    assert result.returncode == 1
    assert f"{huge}{limit}; check that it is the right file" in result.stderr


@pytest.mark.parametrize("key", ["key_file", "mesh_key_file", "leap_list"])
def test_the_agent_refuses_a_huge_file_in_the_same_words(lab, huge, key):
    (lab.folder / "config").write_text(f'{key} = "{huge}"')
    result = lab.refusal("--check", "--config", lab.folder / "config")
    assert result.returncode != 0
    assert f"{huge}: over 1 MiB, too large for " in result.stderr


@pytest.mark.parametrize("command", ["simulate", "solve", "import", "replay"])
def test_an_endless_file_is_refused_by_name(command):
    result = meshclock(command, "/dev/zero", mebibytes=256)
    assert result.returncode == 1
    assert "/dev/zero: " in result.stderr


def test_a_scenario_with_a_key_of_200_000_dots_is_refused_by_its_line(tmp_path):
    (tmp_path / "deep.toml").write_text("\n" + "a." * 200_000 + "a = 1\n")
    result = meshclock("simulate", tmp_path / "deep.toml")
    assert result.returncode == 1
    assert "deep.toml:2: a key has over 16 parts" in result.stderr


def test_measurements_that_nest_without_end_are_refused_by_their_line(tmp_path):
    (tmp_path / "deep.json").write_text('{"notes":\n' + "[" * 100_000)
    result = meshclock("solve", tmp_path / "deep.json")
    assert "deep.json:2: this is nested over 256 deep" in result.stderr


def test_a_long_recording_is_replayed_in_little_memory(tmp_path):
    count, note = 70_000, "n" * 600
    with open(tmp_path / "long", "w") as file:
        file.write("ta tb te tf note\n")
        for i in range(count):
            there = f"{1_800_000_000 + 1024 * i}.0001"
            file.write(f"{i * 1024 * 10**9} {there} {there} {i * 1024 * 10**9 + 200_000} {note}\n")
    result = meshclock("replay", tmp_path / "long", "--estimator", "tsc-ntp", "--json",
                       mebibytes=48)
    (tmp_path / "long").unlink()
    assert result.returncode == 0, result.stderr
    link, = json.loads(result.stdout)["links"]
    assert link["exchanges"] == count
    assert link["median_bound_ns"] == pytest.approx(100_000, abs=100)


def test_a_long_csv_has_each_link_s_rows_together_and_in_order(tmp_path):
    header = (ROOT / "tests/fixtures/stamp-log-v1.txt").read_text().splitlines()[0].split()
    header[2:4] = "nominal_period=1e-09", "estimator=tsc-ntp"
    count = 40_000
    with open(tmp_path / "log", "w") as file:
        print(*header, file=file)
        for i in range(count):
            sent = i * 512 * 10**9
            there = 1_800_000_000 * 10**9 + sent + 100_000
            print(i, "ab"[i % 2], sent, there, there, sent + 200_000, 0, 0, 1e-9, 0, 0, 0, "same",
                  file=file)
    output_of(BUILD / "meshclock", "replay", tmp_path / "log", "--csv", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").stat().st_size > 4.2 * MEBIBYTE
    rows = [row[:3] for row in csv.reader((tmp_path / "out.csv").open())][1:]
    assert rows == [[str(link), "ab"[link], str(i * 512 * 10**9 + 200_000)]
                    for link in (0, 1) for i in range(link, count, 2)]
