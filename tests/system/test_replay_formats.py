# SPDX-License-Identifier: MIT OR GPL-2.0
"""`meshclock replay` on what other programs write: times with units, and other daemons' logs."""

import csv
import random
import time
from decimal import Decimal

import pytest

from harness import BUILD, Truth, raw_ns, run, wait_for
from test_replay import ESTIMATORS, refusal, replay, saved

SECOND = 10**9
START = 1_800_000_000 * SECOND
POWERS = {"s": 9, "ms": 6, "us": 3, "ns": 0, "ps": -3}


def exchanges(count=200, start=START, ahead=0):
    """t1 to t4 in ns. The local clock is 20 ppm fast, and each way takes a little over 2 ms."""
    rng = random.Random(1)
    for i in range(count):
        sent = i * 16 * SECOND + rng.randrange(SECOND)
        there = sent + 2_000_000 + round(rng.expovariate(1 / 20_000))
        home = there + 30_000 + 2_000_000 + round(rng.expovariate(1 / 20_000))
        yield (start + sent + sent // 50_000, start + ahead + there,
               start + ahead + there + 30_000, start + home + home // 50_000)


def written(ns, unit="s"):
    return f"{Decimal(ns).scaleb(-POWERS[unit]):f}"


def table(units="s s s s", **options):
    return [list(map(written, times, units.split())) for times in exchanges(**options)]


def measurements(source="192.0.2.1", **options):
    rows = []
    for t1, t2, t3, t4 in exchanges(**options):
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime((t1 + t4) // 2 // SECOND))
        offset, delay = (t2 - t1 + t3 - t4) / 2e9, (t4 - t1 - t3 + t2) / 1e9
        rows.append(f"{when} {source} N 2 111 111 1111 4 4 0.00 {offset:.3e} {delay:.3e} "
                    "1.0e-07 1.0e-03 1.0e-03 C0000201 4B K K".split())
    return rows


CLASSIC = "0 4 4 2 6 -23 0.001000 0.002000 192.0.2.9"
NTPSEC = CLASSIC + " 0 0 0"


def rawstats(source="192.0.2.1", tail=NTPSEC, **options):
    rows = []
    for times in exchanges(**options):
        day, second = divmod(times[3] // SECOND, 86400)
        stamps = (written((ns + 2_208_988_800 * SECOND) % (2**32 * SECOND)) for ns in times)
        rows.append([str(day + 40587), f"{second}.000", source, "192.0.2.200", *stamps,
                     *tail.split()])
    return rows


@pytest.fixture
def file_of(tmp_path):
    return lambda rows, **style: saved(tmp_path / "file", rows, **style)


@pytest.fixture
def by_counter(file_of):
    """The result of the same exchanges as a plain counter of nanoseconds."""
    return replay(file_of(table("ns s s ns")), "--period", 1e-9)["links"]


@pytest.mark.parametrize("header, units, separator", [
    ("", "s s s s", " "),
    ("t1,t2,t3,t4", "s s s s", ","),
    ("t1[ns],t2[s],t3[s],t4[ns]", "ns s s ns", ","),
    ("T1 (ms);T2 (µs);T3 [ns];T4 (s)", "ms us ns s", ";"),
    ("t1 (ms) t2 (ms) t3 (ms) t4 (ms)", "ms ms ms ms", " "),
    ("t1_us,t2_ns,t3/ns,t4_ps", "us ns ns ps", ","),
    ("sent_ns,remote_received_ms,remote_sent_ms,received_ns", "ns ms ms ns", ","),
    ("t1,t2,t3,t4\nms,[us],(us),ms", "ms us us ms", ","),
    ("out[us],there[ns],back[ns],home[us]", "us ns ns us", ","),
])
def test_any_unit_is_read_to_the_nanosecond(file_of, by_counter, header, units, separator):
    links = replay(file_of(table(units), before=header + "\n", separator=separator))["links"]
    assert links == by_counter
    assert links[0]["frequency_ppm"] == pytest.approx(20, abs=0.05)


def test_a_column_of_offsets_is_not_taken_for_a_reference(file_of, by_counter):
    rows = [[*row, "0.000123"] for row in table("ns s s ns")]
    header = "t1[ns],t2[s],t3[s],t4[ns],phi[s]\n"
    assert replay(file_of(rows, before=header, separator=","))["links"] == by_counter
    assert "the reference does not advance" in refusal(file_of(rows))


def test_a_reference_may_have_a_unit(file_of):
    rows = [[*row, written(START + (int(row[3]) - START) * 50_000 // 50_001, "ms")]
            for row in table("ns s s ns")]
    (link,) = replay(file_of(rows, before="t1_ns t2 t3 t4_ns ref_ms\n"))["links"]
    assert link["reference"]["offset_error_median_ns"] == pytest.approx(0, abs=10_000)


@pytest.mark.parametrize("header, units, cause", [
    ("t1[furlongs] t2 t3 t4[ns]", "ns s s ns", 'file:1: the unit "furlongs" of column 1'),
    ("t1 t2_min t3 t4", "s s s s", 'file:1: the unit "min" of column 2'),
    ("t1 t2[cycles] t3 t4", "ns s s ns", "column 2 is in cycles"),
    ("t1[ns] t2 t3 t4", "ns s s ns", "only one of t1 and t4"),
    ("", "ns ns ns ns", "name its unit in a header"),
    ("t1[ns] t2 t3 t4[ns]", "us s s us", "advance by 1e+03 s in each second"),
    ("t1 t2[ns] t3[ns] t4", "s us us s", "advance by 0.001 s in each second"),
    ("t1 t2 t3[ms] t4", "s s s s", "the usual round trip is 1.8e+09 s"),
    ("t1 t2[ms] t3 t4", "s ms ns s", "over 292 years"),
])
def test_an_unknown_or_a_wrong_unit_is_an_error_with_its_cause(file_of, header, units, cause):
    assert cause in refusal(file_of(table(units), before=header + "\n"))


def test_a_wrong_period_is_an_error(file_of):
    assert "check --period" in refusal(file_of(table("ns s s ns")), "--period", 2e-9)
    assert "leave out --period" in refusal(file_of(table()), "--period", 1e-9)
    assert "leave out --period" in refusal(file_of(rawstats()), "--period", 1e-9)


def test_a_rate_that_turns_absurd_late_in_a_file_is_an_error(file_of):
    rows = table("ns s s ns", count=1000)
    for row in rows[400:]:
        row[0], row[3] = (str(2 * int(row[i]) - int(rows[399][3])) for i in (0, 3))
    assert "which no oscillator's is" in refusal(file_of(rows[:700]), "--period", 1e-9)


def test_one_fraction_among_a_counter_s_readings_is_blamed_on_its_row(file_of):
    rows = table("ns s s ns")
    rows[6][0] += ".5"
    assert "file:7: the counter at sending" in refusal(file_of(rows))


def test_a_spreadsheet_s_error_is_not_taken_for_a_comment(file_of):
    rows = table()
    rows[6][0] = "#DIV/0!"
    assert "file:7: the time at sending" in refusal(file_of(rows, separator=","))


@pytest.mark.parametrize("tail", ["", CLASSIC, CLASSIC + " 4: 00000000", NTPSEC])
def test_rawstats_of_each_ntpd_replay_like_their_timestamps(file_of, by_counter, tail):
    result = replay(file_of(rawstats(tail=tail)))
    assert result["links"] == [by_counter[0] | {"source": "192.0.2.1"}]
    assert ["steered" in warning for warning in result["warnings"]] == [True]


def test_rawstats_go_on_through_the_end_of_ntp_s_era(file_of):
    start = (2**32 - 2_208_988_800 - 1600) * SECOND
    (link,) = replay(file_of(rawstats(start=start)))["links"]
    assert link["time_ns"] - start == pytest.approx(3184.5 * SECOND, abs=SECOND)
    assert link["exchanges"] == 200


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("log", [measurements, rawstats])
def test_each_server_of_a_log_is_a_link(file_of, log, estimator):
    pairs = zip(log("192.0.2.1"), log("2001:db8::1", ahead=5_000_000))
    links = replay(file_of([row for pair in pairs for row in pair]), "--estimator",
                   estimator)["links"]
    assert [(link["source"], link["exchanges"], link["contradictions"]) for link in links] == [
        ("192.0.2.1", 200, 0), ("2001:db8::1", 200, 0)]
    assert [link["frequency_ppm"] for link in links] == pytest.approx([20, 20], abs=0.1)
    assert links[0]["round_trip_ns"] == pytest.approx(4_000_000, abs=50_000)
    assert links[1]["time_ns"] - links[0]["time_ns"] == pytest.approx(5_000_000, abs=20_000)


def test_the_bound_allows_for_chrony_s_rounding_of_a_large_offset(file_of):
    (link,) = replay(file_of(measurements(ahead=20 * SECOND)))["links"]
    assert link["contradictions"] == 0 and link["median_bound_ns"] > 5_000_000


@pytest.mark.parametrize("log, column, value", [
    (measurements, 5, "101"), (measurements, 6, "101"), (measurements, 7, "0111"),
    (measurements, 12, "1.000e+03"), (rawstats, 4, "0.000000000"), (rawstats, 4, "12345.678"),
    (rawstats, 8, "3"), (rawstats, 10, "3"), (rawstats, 11, "0"), (rawstats, 19, "2000")])
def test_a_reply_that_the_daemon_refused_is_left_out_and_counted(file_of, log, column, value):
    rows = log()
    rows[6][column] = rows[9][column] = value
    result = replay(file_of(rows))
    assert [link["exchanges"] for link in result["links"]] == [198]
    assert "rows left out: 2, from line 7 on" in result["warnings"][0]
    assert "no usable exchange" in refusal(file_of(rows[6:7]))


def test_what_only_chrony_s_own_filter_held_back_is_used(file_of):
    rows = measurements()
    rows[6][7] = "1101"
    assert replay(file_of(rows))["links"][0]["exchanges"] == 200


@pytest.mark.parametrize("log", [measurements, rawstats])
@pytest.mark.parametrize("step", [-3600, 3600])
def test_a_step_of_the_local_clock_begins_a_new_link(file_of, log, step):
    stepped = log(start=START + step * SECOND, ahead=-step * SECOND)
    result = replay(file_of(stepped[:4] + log()[4:]))
    assert [link["exchanges"] for link in result["links"]] == [4, 196]
    assert result["links"][1]["frequency_ppm"] == pytest.approx(20, abs=0.1)
    assert "file:5: this host's clock or that of 192.0.2.1 jumps" in result["warnings"][0]


@pytest.mark.parametrize("log", [measurements, rawstats])
def test_only_the_last_line_of_a_log_may_be_cut_short(file_of, log):
    rows = log()
    result = replay(file_of([*rows[:-1], [*rows[-1][:7], rows[-1][7][:3]]]))
    assert result["links"][0]["exchanges"] == 199
    assert "file:200: the line is cut short" in result["warnings"][0]
    assert "file:7: expected at least" in refusal(file_of([*rows[:6], rows[6][:7], *rows[7:]]))


@pytest.mark.parametrize("log, column, value, cause", [
    (measurements, 0, "2027-02-30", "a row of measurements.log has a date"),
    (measurements, 11, "n/a", "the offset (column 12)"),
    (measurements, 2, "x" * 256, "the server's address is over 255 bytes"),
    (rawstats, 0, "7", "a row of rawstats starts with"),
    (rawstats, 5, "5000000000.1", "t2 (column 6) is no NTP timestamp")])
def test_a_bad_row_of_a_log_is_named_by_its_line(file_of, log, column, value, cause):
    rows = log()
    rows[6][column] = value
    assert f"file:7: {cause}" in refusal(file_of(rows))


def test_a_log_with_too_many_rows_in_one_second_is_refused(file_of):
    assert "file:257: one server has over 256 rows" in refusal(file_of(measurements(count=1) * 300))


@pytest.mark.parametrize("line, cure", [
    ("2027-01-15 08:00:00 192.0.2.1 3 -3.541 0.075 -8.621e-06 N 2 2.940e-03 -2.084e-04 "
     "1.534e-02 3.472e-04 8.304e-03", "not chrony's measurements.log"),
    ("61420 28800.650 192.0.2.1 961a -0.001605 0.004000 0.001424 0.000958", "give its rawstats"),
    ("61420 28800.031 0.000006019 13.778 0.000351733 0.013380 6", "give its rawstats")])
def test_another_log_of_those_daemons_is_refused_with_the_one_to_give(file_of, line, cure):
    assert cure in refusal(file_of([line.split()] * 3))


@pytest.mark.parametrize("log", [measurements, rawstats])
def test_a_server_s_name_stays_text(file_of, tmp_path, log):
    result = run(BUILD / "meshclock", "replay", file_of(log("=1+1\x1b[2J")), "--csv",
                 tmp_path / "out.csv")
    assert result.returncode == 0 and "=1+1\\x1b[2J" in result.stdout
    assert {row["source"] for row in csv.DictReader((tmp_path / "out.csv").open())} == {
        "%3D1%2B1%1B[2J"}


def logged_by_chronyd(lab, kind, option=""):
    """The log of a real chronyd whose server is 70 ppm fast, and how many rows it has."""
    lab.chronyd(f"server {lab.chronyd_server().replace(':', ' port ')} minpoll -4 maxpoll -4 "
                + option, f"logdir {lab.folder}", f"log {kind}")
    log = lab.folder / "measurements.log"
    wait_for(lambda: log.exists() and log.read_text().count("127.0.0.1") >= 100, "100 rows")
    text = log.read_text().rpartition("\n")[0]
    (lab.folder / "copy").write_text(text)
    return lab.folder / "copy", text.count("127.0.0.1")


def test_a_real_chronyd_s_log_with_noselect_shows_the_clocks_rates(lab):
    lab.truth = Truth(base_time=time.time_ns())
    log, rows = logged_by_chronyd(lab, "measurements", "noselect")
    local_ppm = ((time.time_ns() - lab.truth.base_time) / (raw_ns() - lab.truth.base_raw) - 1) * 1e6
    (link,) = replay(log)["links"]
    assert (link["source"], link["exchanges"]) == ("127.0.0.1", rows)
    assert link["frequency_ppm"] == pytest.approx(local_ppm - 70, abs=20)


def test_a_real_chronyd_s_corrections_hide_the_rate_and_a_warning_says_so(lab):
    log, rows = logged_by_chronyd(lab, "rawmeasurements")
    result = replay(log)
    before, after = result["links"]  # Its first correction is of seconds.
    assert before["exchanges"] + after["exchanges"] == rows
    assert after["frequency_ppm"] == pytest.approx(0, abs=20)
    assert "what its corrections left over" in result["warnings"][-1]
