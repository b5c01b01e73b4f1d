"""The nightly job must never go blind in silence, with any detector."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp import _cli
from tests.helpers import ROOT
from tests.monitoring.test_batch_monitor import gauges, grid
from tests.monitoring.test_monitor import table
from tests.monitoring.test_quick import ROWS, noise

DAYS = pd.date_range("2019-06-01", periods=600, name="date")
QUIET = pd.Series(50 + noise(), DAYS, name="flow").round(3)
STEP = (QUIET + 5 * (ROWS >= 300)).round(3)
ALARM, SHORTFALL = 3, 4
DETECTORS = {
    "quick": "--auto",
    "each": "--each",
    "open": "",
    "closed": "--horizon 400 --seed 1 --n-resamples 99",
}
every_detector = pytest.mark.parametrize("flags", DETECTORS.values(), ids=DETECTORS)


@pytest.fixture
def night(run, capsys):
    """Write the file as it stands tonight, run the job, and return its JSON and its warnings."""

    def night(rows, flags, expect=0, learn="200rows", **writing):
        rows.to_csv("gauge.csv", **writing)
        command = f"monitor gauge.csv --learn {learn} --state state --fail-on-alarm --json {flags}"
        status = _cli.run(command.split())
        out, err = capsys.readouterr()
        assert status == expect, err
        return json.loads(out or "null"), err

    return night


@every_detector
def test_a_file_that_has_not_grown_falls_short(night, run, flags):
    night(QUIET[:200], flags)
    night(QUIET[:200], flags, SHORTFALL)
    night(QUIET[:210], flags)
    found, _ = night(QUIET[:210], flags, SHORTFALL)
    assert found["shortfalls"] == ["it watched nothing new after 2019-12-27"]
    assert "shortfall   it watched nothing new" in run("monitor gauge.csv --state state")


@every_detector
@pytest.mark.parametrize("years", [3, 10])
def test_a_mistyped_year_hides_no_later_step(night, flags, years):
    typed = STEP.rename({DAYS[250]: DAYS[250] + pd.DateOffset(years=years)})
    night(typed[:250], flags)
    for stop in (251, 252, 253, 260):
        found, said = night(typed[:stop], flags, SHORTFALL)
        assert "may be mistyped" in said
    assert found["n_taken"] == 7
    night(typed[:400], flags, ALARM)


@every_detector
def test_a_hole_is_told_and_the_rows_after_it_are_taken_once_they_bear_it_out(night, flags):
    holed = QUIET.drop(DAYS[220:255])
    night(holed[:220], flags)
    for stop in (221, 222):
        assert night(holed[:stop], flags, SHORTFALL)[0]["n_taken"] == 0
    rings = flags in ("--auto", "--each")
    found, said = night(holed[:223], flags, ALARM if rings else SHORTFALL)
    assert (found["n_taken"], "a hole of 35 rows before 2020-02-11" in said) == (3, True)
    night(holed[:224], flags)


@every_detector
def test_an_undated_file_may_hold_only_the_last_rows(night, flags):
    night(STEP[:250], flags, index=False)
    assert night(STEP[245:256], flags, index=False)[0]["n_taken"] == 6
    assert night(STEP[245:256], flags, SHORTFALL, index=False)[0]["n_taken"] == 0
    assert "none of its rows was taken" in night(STEP[260:265], flags, SHORTFALL, index=False)[1]
    assert night(STEP[:270], flags, index=False)[0]["n_taken"] == 14
    assert night(STEP[268:400], flags, ALARM, index=False)[0]["n_taken"] == 130


def test_undated_counts_that_match_by_chance_are_not_passed_in_silence(night):
    counts = QUIET.round()
    counts.iloc[[0, 249, 300]] = 50
    night(counts[:250], "--auto", index=False)
    assert night(counts[:100], "--auto", SHORTFALL, index=False)[0]["n_taken"] == 0
    assert "too much like others" in night(counts[300:310], "--auto", SHORTFALL, index=False)[1]


@pytest.mark.parametrize("flags", ["--auto", "", "--horizon 10 --seed 1"])
def test_a_year_waits_for_its_december(night, flags):
    days = pd.date_range("1980-01-01", "2020-12-31", name="date")
    flow = pd.Series(np.exp(noise(len(days))), days, name="flow").round(3)
    flow["2020-12-28"] = 500
    flags += " --aggregate max"
    night(flow[:"2019"], flags, learn="2015")
    _, said = night(flow[:"2020-12-20"], flags, SHORTFALL, learn="2015")
    assert "2020 is not over" in said
    assert night(flow, flags, learn="2015")[0]["n_taken"] == 1
    assert npcp.Monitor.load("state")._state.rows.values[-1, 0] == 500


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_pipe_changes_neither_the_status_nor_the_state(run, stream):
    STEP.drop(DAYS[210:213]).to_csv("gauge.csv")  # which has a warning
    reading, writing = os.pipe()
    os.close(reading)
    command = "monitor gauge.csv --learn 200rows --state state --fail-on-alarm --backend numpy"
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, stream: writing}
    done = subprocess.run(
        [sys.executable, "-m", "gpu_npcp", *command.split()], check=False, **streams
    )
    os.close(writing)
    assert done.returncode == ALARM
    assert npcp.Monitor.load("state").alarm > 300


@every_detector
@pytest.mark.parametrize("frequency", ["h", "15min"])
def test_the_repeated_hour_of_autumn_is_watched(night, flags, frequency):
    change = pd.Timestamp("2020-10-25 01:00", tz="UTC")
    instants = pd.date_range(
        change - 230 * pd.Timedelta(pd.tseries.frequencies.to_offset(frequency)),
        periods=600,
        freq=frequency,
    )
    x = STEP.set_axis(instants.tz_convert("Europe/Berlin").tz_localize(None).rename("time"))
    night(x[:220], flags)
    assert night(x[:250], flags)[0]["n_taken"] == 30
    assert night(x[:260], flags)[0]["n_taken"] == 10
    night(x[:400], flags, ALARM)


@every_detector
def test_a_row_that_is_lost_falls_short_once(night, flags):
    night(QUIET[:220].drop(DAYS[215]), flags)
    assert "added (2020-01-02), too late" in night(QUIET[:225], flags, SHORTFALL)[1]
    night(QUIET[:230], flags)
    doubled = pd.concat([QUIET[:233], QUIET[232:240]])
    found, said = night(doubled[:236], flags, SHORTFALL)
    assert (found["n_taken"], "whose time came before" in said) == (5, True)
    night(doubled, flags)


@every_detector
def test_the_state_remembers_how_its_file_is_read(night, flags):
    both = pd.DataFrame({"flow": QUIET, "rain": np.maximum(noise(seed=1), 0).round(1)})
    both.loc["2020-02-01":"2020-02-09", "rain"] = 0
    both.loc["2020-02-06":"2020-02-09", "flow"] = [50.123, 49.456, 50.789, -999]
    style = {"date_format": "%d/%m/%Y", "sep": ";", "decimal": ","}
    night(both[:"2020-02-02"], f"{flags} --missing=-999", **style)
    assert night(both["2020-02-01":"2020-02-05"], flags, **style)[0]["n_taken"] == 3
    assert night(both["2020-02-06":"2020-02-06"], flags, **style)[0]["n_taken"] == 1
    found, _ = night(both["2020-02-07":"2020-02-09"], flags, **style)
    assert found["n_taken"] == (3 if flags in ("--auto", "--each") else 2)


@pytest.mark.parametrize(
    "parts",
    [
        {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
        {"Year": DAYS.year, "#day": DAYS.day_of_year},
        {"date": DAYS.strftime("%Y%m%d")},
    ],
)
def test_the_columns_of_the_time_are_remembered(night, parts):
    rows = pd.DataFrame(parts | {"flow": QUIET.to_numpy()})
    night(rows[:250], "--auto", index=False)
    assert night(rows[248:255], "--auto", index=False)[0]["n_taken"] == 5


@pytest.mark.parametrize("flags", ["--auto", "", "--horizon 400 --seed 1 --n-resamples 99"])
@pytest.mark.parametrize("before", [QUIET, (QUIET * (QUIET > 50.4)).round(1), QUIET.round()])
def test_a_constant_stretch_is_told_as_one(run, flags, before):
    before.where(ROWS < 250, before.median()).to_csv("gauge.csv")
    said = run(f"monitor gauge.csv --learn 200rows {flags}")
    assert said.startswith("Alarm")
    assert " 0%" not in said


def test_values_that_stop_coming_ring_until_they_are_back(night):
    dead = QUIET.mask((ROWS >= 220) & (ROWS < 240))
    night(dead[:220], "--auto")
    night(dead[:225], "--auto", SHORTFALL)
    assert night(dead[:235], "--auto", ALARM)[0]["kind"] == "missing"
    assert not night(dead[:236], "--auto", ALARM)[0]["alarm_is_new"]
    night(dead[:245], "--auto")


def test_with_restarts_a_station_that_has_closed_rings_once(night):
    both = pd.DataFrame({"open": QUIET, "closed": (QUIET[::-1] * 2).set_axis(DAYS)[:220]})
    night(both[:240], "--each --restart", ALARM)
    assert night(both[:241], "")[0]["series"][1]["state"] == "silent"


def test_a_monitor_of_format_version_1_goes_on_from_the_command_line(run):
    shutil.copy(ROOT / "tests/data/monitors_1/open.json", "state")
    table(3)[list(npcp.Monitor.load("state")._state.rows.columns)].to_csv("gauge.csv")
    run("monitor gauge.csv --state state --fail-on-alarm", expect=ALARM)
    assert json.loads(Path("state").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("first", "later", "words"),
    [
        ("", "--auto", "no --auto"),
        ("--auto", "--restart", "no --restart"),
        ("--auto", "--horizon 9", "no --horizon"),
        ("--auto", "--each", "one series"),
        ("--each --margin 1", "--margin 2", "--margin 1"),
        ("--auto", "--aggregate max", "no --aggregate"),
    ],
)
def test_flags_that_contradict_the_state_are_refused(night, first, later, words):
    night(QUIET[:210], first)
    assert words in night(QUIET[:220], later, 2)[1]
    night(QUIET[:220], first)


def test_a_long_table_is_a_network(night, run):
    long = gauges().rename_axis(index="date", columns="station").stack().dropna().rename("flow")
    flags = "--auto --group station --restart"
    night(long[:"2001-12-31"], flags)
    found, _ = night(
        long["2002-01-01":"2002-02-28"], f"{flags} --out table.csv --plot map.png", ALARM
    )
    assert {each["series"] for each in found["alarms"]} == {"a", "b"}
    assert pd.read_csv("table.csv")["state"].tolist()[:3] == ["learning", "learning", "watching"]
    more = long["2002-03-01":"2002-03-03"].rename({"f": "g"})
    assert "'g'] cannot be watched" in night(more, flags, SHORTFALL)[1]
    assert "Alarm in 2 of 6 series" in run("monitor gauge.csv --state state")


def test_a_grid_is_watched_cell_by_cell(run):
    import xarray as xr

    command = "monitor grid.nc --each --learn 2009 --alpha-for all --state state --fail-on-alarm"
    grid()[:150].to_dataset(name="ndvi").to_netcdf("grid.nc")
    run(command)
    grid()[145:].to_dataset(name="ndvi").to_netcdf("grid.nc")
    run(f"{command} --out map.nc --json", expect=ALARM)
    with xr.open_dataset("map.nc") as found:
        assert found["label_before"].sel(lat=1, lon="x") == "2014-12-01"
        assert found["n_alarms"].sum() == 1


def test_kinds_of_column_come_through_a_short_file(night):
    states = np.random.default_rng(0).choice(["idle", "busy"], 600).astype(object)
    states[300:] = "broken"
    x = pd.DataFrame({"state": states, "wind": (9 * noise()).round() % 360}, DAYS)
    night(x[:250], "--type state=category --type wind=degrees")
    night(x[248:300], "")
    assert night(x[300:320], "", ALARM)[0]["alarms"][0]["columns"] == ["state"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--restart", "--each --restart", "--seed 1"])
def test_a_year_of_bad_nights_rings_as_one_run_does(run, monkeypatch, flags):
    """Files are late, repeated, revised, short or missing, and some runs are killed."""
    rng = np.random.default_rng(0)
    record = (QUIET + 4 * (ROWS >= 300) - 4 * (ROWS >= 450)).round(3)[:565]
    first_seen = record.copy()
    command = (
        f"monitor gauge.csv --learn 200rows --state state --fail-on-alarm --json {flags}".split()
    )
    kept = 200
    announced = []

    def kill(*_):
        raise KeyboardInterrupt

    for today in range(201, 566):
        fate = rng.choice(["sound", "late", "repeated", "revised", "short", "missing", "killed"])
        fate = "sound" if today in (201, 565) else fate
        if fate == "revised":
            record.iloc[rng.integers(max(kept - 5, 0), kept)] += 1
        stop = {"late": max(today - 3, 201), "repeated": kept}.get(fate, today)
        record[kept - 2 if fate == "short" else 0 : stop].to_csv("gauge.csv")
        if fate == "missing":
            os.remove("gauge.csv")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", io.StringIO())
            if fate == "killed":
                patch.setattr(os, rng.choice(["replace", "fsync"]), kill)
            status = _cli.run(command)
            printed = sys.stdout.getvalue()
        if fate in ("missing", "killed"):
            assert status == (2 if fate == "missing" else 130)
            continue
        found = json.loads(printed)
        assert found["n_taken"] == max(stop - kept, 0)
        assert status == ALARM or status == (0 if stop > kept else SHORTFALL)
        assert status == ALARM or not found["alarm_is_new"]
        announced += found["alarms"][-1:] * found["alarm_is_new"]
        kept = max(kept, stop)
    first_seen.to_csv("whole.csv")
    whole = json.loads(run(f"monitor whole.csv --learn 200rows --json {flags}"))
    assert announced == found["alarms"] == whole["alarms"] != []
    assert found.get("path") == whole.get("path")
