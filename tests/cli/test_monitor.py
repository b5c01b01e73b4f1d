import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._cli.monitor_rows import count_learning_rows
from gpu_npcp._files.writing import sole_use
from tests.helpers import normal

YEARS = pd.Index(range(1931, 2031), name="year")
FLOW = pd.Series(100 + 10 * normal(100) - 40 * (YEARS > 2000), YEARS, name="flow").round(4)
NIGHTLY = "monitor gauge.csv --learn 1990 --horizon 40 --seed 1 --state gauge.state"


@pytest.fixture
def night(run, capsys):
    """Write the file as it stands tonight, run the job, and return its JSON and its warnings."""

    def night(rows, flags="", expect=0):
        rows.to_csv("gauge.csv")
        status = _cli.run(f"{NIGHTLY} --json {flags}".split())
        out, err = capsys.readouterr()
        assert status == expect, err
        return json.loads(out or "null"), err

    return night


def test_nightly_runs_give_the_path_of_one_run(night):
    found, said = night(FLOW.loc[:1995], "--fail-on-alarm")
    assert (found["alarm"], found["n_taken"], found["n_learning"], said) == (None, 5, 60, "")
    assert night(FLOW.loc[:1995])[0]["n_taken"] == 0
    found, said = night(FLOW.loc[1993:1999])  # a file that keeps only the last years
    assert (found["n_taken"], said) == (4, "")
    found, _ = night(FLOW, "--fail-on-alarm", expect=3)
    whole = npcp.Monitor(FLOW.loc[:1990], horizon=40, rng=1)
    whole.update(FLOW.loc[1991:])
    assert [each["detector"] for each in found["path"]] == whole.path.detector.tolist()
    assert (found["alarm_label"], found["alarm_is_new"]) == (whole.alarm_label, True)
    assert not night(FLOW, "--fail-on-alarm", expect=3)[0]["alarm_is_new"]
    assert night(FLOW)[0]["alarm"] == whole.alarm == npcp.Monitor.load("gauge.state").alarm


@pytest.mark.parametrize(
    "flags",
    ["--detector q --gamma 0.4", "--bandwidth auto --season auto", "--season none --steps 2"],
)
def test_the_same_command_is_accepted_every_night(night, flags):
    assert [night(FLOW.loc[:last], flags)[0]["n_taken"] for last in (1993, 1995)] == [3, 2]


def test_earlier_rows_that_differ_are_reported_and_kept_as_seen(night):
    before, _ = night(FLOW.drop(1950).loc[:1995])
    revised = FLOW.loc[:1996].drop(1960)
    revised[1992] += 50
    found, said = night(revised)
    for words in ("revised (1992)", "added (1950)", "removed (1960)"):
        assert f"1 earlier row {words}" in said
    assert found["path"][:-1] == before["path"]


def test_the_file_of_another_gauge_is_refused(night):
    night(FLOW.loc[:1995])
    saved = Path("gauge.state").read_bytes()
    assert "another record" in night(FLOW + 1, expect=2)[1]
    assert "watches the columns" in night(FLOW.rename("level"), expect=2)[1]
    assert "was started with --alpha 0.05" in night(FLOW, "--alpha 0.1", expect=2)[1]
    assert "learned from 60 rows" in night(FLOW, "--learn 1980", expect=2)[1]
    assert Path("gauge.state").read_bytes() == saved


def test_missing_values_at_the_end_wait_and_others_need_a_policy(night):
    gappy = FLOW.mask(YEARS == 1995)
    found, said = night(gappy.loc[:1995])
    assert found["n_taken"] == 4
    assert "a later run will look at again" in said
    assert "--nan-policy omit" in night(gappy.loc[:1997], expect=2)[1]
    found, _ = night(gappy.loc[:1997], "--nan-policy omit")
    assert [each["detector"] is None for each in found["path"][-3:]] == [True, False, False]


def test_rows_past_the_horizon_are_left_and_reported(night):
    found, said = night(FLOW, "--horizon 10")
    assert len(found["path"]) == 10
    assert "30 rows unwatched, from 2001 on" in said


def test_a_state_in_use_or_damaged_is_refused_and_left(night):
    with sole_use(Path("gauge.state").resolve()):
        assert "in use by another run" in night(FLOW, expect=2)[1]
    Path("gauge.state").write_text("{")
    assert "damaged" in night(FLOW, expect=2)[1]
    assert Path("gauge.state").read_text() == "{"


def test_a_run_with_no_state_prints_and_plots(run):
    FLOW.to_csv("gauge.csv")
    assert run("monitor gauge.csv --learn 60 --plot gauge.png").startswith("Alarm at 20")
    assert Path("gauge.png").stat().st_size > 10_000
    assert "needs --learn" in run("monitor gauge.csv", expect=2)
    assert "overwrite" in run("monitor gauge.csv --learn 60 --state gauge.csv", expect=2)


DAYS = pd.date_range("1988-01-01", "1995-06-30")


@pytest.mark.parametrize(
    ("text", "labels", "count"),
    [
        ("1990", YEARS, 60),
        ("30", YEARS, 30),
        ("1990", DAYS, 1096),
        ("1990rows", DAYS, 1990),
        ("1000", DAYS, 1000),
        ("1988-02", DAYS, 60),
        ("1988-02-10", DAYS, 41),
        ("1990", pd.Index(1988 + np.arange(60) / 12), 36),
        ("1990", pd.RangeIndex(3000), 1990),
        ("1990Q2", pd.period_range("1990Q1", periods=9, freq="Q"), 2),
        ("1995", DAYS, "with a row after it"),
        ("1999", DAYS, "write --learn 1999rows"),
        ("101", YEARS, "there are 100"),
        ("soon", YEARS, "such as 1981"),
    ],
)
def test_what_learn_means(text, labels, count):
    if isinstance(count, int):
        assert count_learning_rows(text, labels) == count
    else:
        with pytest.raises(ValueError, match=count):
            count_learning_rows(text, labels)
