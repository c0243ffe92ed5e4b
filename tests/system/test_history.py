# SPDX-License-Identifier: MIT OR GPL-2.0
"""`meshclock history` and `meshclock report`, on a real agent and on files."""

import csv
import io
import json
import re
import signal
import time

import pytest

from harness import BUILD, ROOT, output_of, raw_ns, run, wait_for

STORED = ROOT / "tests" / "fixtures" / "history-v1"
DAY = "--since", "2026-12-22", "--until", "2026-12-22 00:01"


def stored(*words, folder=STORED):
    return output_of(BUILD / "meshclock", *words, "--state-dir", folder, "--run-dir", folder, *DAY)


def history_of(agent):
    result = agent.attempt("history", "--json", "--state-dir", f"{agent.run_dir}.state",
                           "--since", "1h", "--until", f"@{time.time() + 3600:.0f}")
    return json.loads(result.stdout) if result.returncode == 0 else {"spans": []}


def test_an_agent_s_past_outlasts_a_crash_and_the_time_between_is_a_gap(lab):
    server = lab.reference().address
    agent = lab.agent("--server", server)
    agent.synchronized()
    wait_for(lambda: any(span["bound_ns"] for span in history_of(agent)["spans"]), "a record", 90)
    agent.stop(signal.SIGKILL)
    time.sleep(2)
    restarted = lab.truth.at(raw_ns())
    agent.start()
    agent.synchronized()
    time.sleep(1.5)
    agent.stop()

    past = history_of(agent)
    last = past["spans"][-1]
    assert last["time_ns"] + last["length_ns"] == pytest.approx(lab.truth.at(raw_ns()), abs=5e9)
    assert last["system_offset_ns"] == pytest.approx(lab.truth.ahead_of_host() * 1e9, abs=1e8)
    assert last["system_bound_ns"] >= last["system_offset_ns"]
    assert (last["sources"], last["leading_source"], last["stratum"]) == ([server], server, 2)
    assert any(gap["time_ns"] < restarted - 1e9 < gap["time_ns"] + gap["length_ns"]
               for gap in past["gaps"][1:])
    kinds = [event["event"] for event in past["events"]]
    assert (kinds.count("start"), kinds.count("stop")) == (2, 1) and "selection" in kinds


@pytest.mark.usefixtures("hosts_file")
def test_a_full_disk_is_a_problem_and_what_waited_is_written_once_there_is_room(lab):
    state = lab.folder / "full.state"
    state.mkdir()
    output_of(*lab.prefix, "sh", "-c", f"mount -t tmpfs -o size=64k none {state}; "
              f"cat /dev/zero >{state}/filler; true")
    agent = lab.agent("--reference", run_dir=lab.folder / "full")
    wait_for(lambda: "history_unwritten" in agent.problems(), "the problem")
    assert "No space left" in agent.problems()["history_unwritten"]["cause"]
    assert agent.status()["status"] == "synchronized"
    output_of(*lab.prefix, "rm", state / "filler")
    agent.stop()
    past = json.loads(output_of(*lab.prefix, BUILD / "meshclock", "history", "--json",
                                "--state-dir", state, "--run-dir", agent.run_dir))
    assert past["events"][0]["event"] == "start"
    assert sum(span["length_ns"] for span in past["spans"]) > 10e9


def test_an_agent_can_keep_no_history(lab):
    agent = lab.reference(*lab.config("history_days = 0"))
    agent.stop()
    assert not (lab.folder / "agent0.state" / "history").exists()
    assert (lab.folder / "agent0.state").exists()


def test_version_1_of_the_files_is_read_whole():
    past = json.loads(stored("history", "--json"))
    assert [(span["status"], span["bound_ns"]) for span in past["spans"]] == [
        ("synchronized", 50_000), ("holdover", 2_000_000), ("synchronized", 60_000)]
    assert [(gap["time_ns"] // 10**9 % 60, gap["length_ns"]) for gap in past["gaps"]] == [
        (20, 30 * 10**9)]
    assert [event["event"] for event in past["events"]] == ["step", "warning"]
    assert re.search(r"00:00:20 +30.0 s +gap", stored("history"))


def test_a_copy_with_windows_line_ends_is_read_alike(tmp_path):
    day = "history/2026-12-22"
    (tmp_path / "history").mkdir()
    (tmp_path / day).write_bytes((STORED / day).read_bytes().replace(b"\n", b"\r\n"))
    assert stored("history", folder=tmp_path) == stored("history")


def test_text_stays_text_in_a_spreadsheet_and_on_the_page():
    rows = list(csv.DictReader(io.StringIO(stored("history", "--csv"))))
    assert [row["record"] for row in rows] == ["span", "event", "span", "event", "gap", "span"]
    assert all(None not in row and None not in row.values() for row in rows)
    assert rows[3]["text"] == """'=1+1, "<script>alert(1)</script>\""""
    page = stored("report")
    assert "<script" not in page and "&#60;script&#62;" in page


@pytest.mark.parametrize("limit, over, exact", [
    (1e-4, 7, True), (1e-3, 3, True), (0.05, 0, True), (5e-4, 7, False), (1e-5, 30, False)])
def test_the_report_counts_the_time_over_a_limit(limit, over, exact):
    report = json.loads(stored("report", "--json", "--limit", limit))
    assert report["published_clock"]["over_limit_ns"] == over * 10**9
    assert report["over_limit_is_exact"] == exact
    assert report["published_clock"]["worst_bound_ns"] == 2_000_000
    assert report["recorded_ns"] == 30 * 10**9 and len(report["gaps"]) == 1
    assert [chain["its_reference_id"] for chain in report["chains"]] == ["GPS"]


@pytest.mark.parametrize("flags, cause", [
    (["--since", "tuesday"], "--since: \"tuesday\" is not a time"),
    (["--since", "1h", "--until", "2h"], "the period would start"),
    (["--step", "0"], "--step"),
    (["--state-dir", "/nonexistent"], "/nonexistent/history")])
def test_a_bad_query_names_the_cause(flags, cause):
    folder = [] if "--state-dir" in flags else ["--state-dir", STORED]
    result = run(BUILD / "meshclock", "history", "--run-dir", STORED, *folder, *flags)
    assert result.returncode != 0 and cause in result.stderr
