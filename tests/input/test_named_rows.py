"""The rows that the labels of `at` and `between` name."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpu_npcp._input.time.named_rows import window_rows

N = 36
PERIODS = pd.period_range("2004-01", periods=N, freq="M")
MONTHLY = {
    "starts": PERIODS.to_timestamp(),
    "ends": pd.date_range("2004-01-31", periods=N, freq="ME"),
    "with a zone": pd.date_range("2004-01-01", periods=N, freq="MS", tz="Asia/Tokyo"),
    "periods": PERIODS,
    "dates": pd.Index(PERIODS.to_timestamp().date),
    "text": pd.Index(PERIODS.astype(str)),
    "compact": pd.Index(PERIODS.year * 100 + PERIODS.month),
    "levels": pd.MultiIndex.from_arrays([PERIODS.year, PERIODS.month], names=["year", "month"]),
    "decimal years": pd.Index((2004 + np.arange(N) / 12).round(2)),
    "360 days": xr.date_range("2004-01-01", periods=N, freq="MS", calendar="360_day"),
}
YEARS = pd.Index(range(1960, 1960 + N))


def row(labels, at):
    first, last = window_rows(labels, N, at, None)
    assert first == last
    return first


@pytest.mark.parametrize("name", MONTHLY)
def test_a_month_in_every_spelling(name):
    spellings = [
        "2005-02",
        "2005-02-01",
        "Feb 2005",
        pd.Period("2005-02"),
        np.datetime64("2005-02"),
    ]
    spellings += [pd.Timestamp("2005-02-01"), datetime.date(2005, 2, 1)]
    spellings += [cftime.Datetime360Day(2005, 2, 1), MONTHLY[name][13]]
    assert [row(MONTHLY[name], each) for each in spellings] == [13] * len(spellings)
    assert [row(MONTHLY[name], each) for each in (2005, "2005", "2005Q1")] == [12] * 3


@pytest.mark.parametrize("name", MONTHLY)
def test_a_window_includes_both_ends(name):
    assert window_rows(MONTHLY[name], N, None, ("2004-03", "2005-02")) == (2, 13)
    if name != "decimal years":  # whose 2005 is one row
        assert window_rows(MONTHLY[name], N, None, (2004, 2005)) == (1, 23)


def test_a_label_between_two_rows_means_the_next():
    assert [row(YEARS, each) for each in (1975, "1975", 1974.2, "1974-06")] == [15] * 4
    assert row(MONTHLY["starts"], "2005-01-02") == 13
    assert row(MONTHLY["360 days"], "2005-02-30") == 14
    assert row(PERIODS, "2005-01-20") == 12  # which is within a row
    assert window_rows(YEARS[::2], N // 2, None, (1963, 1969)) == (2, 5)


def test_other_labels():
    assert [row(None, 10), row(range(N), "10"), row(None, np.int64(N - 1))] == [10, 10, N - 1]
    assert row(pd.Index([f"{year}/{year % 100 + 1}" for year in YEARS]), "1975/76") == 15
    assert row(pd.timedelta_range("0h", periods=N, freq="h"), "90min") == 2
    hours = pd.date_range("2020-06-01", periods=N, freq="h", tz="Europe/Paris")
    assert [row(hours, each) for each in ("2020-06-01 05:00", "2020-06-01T05:00Z")] == [5, 7]


@pytest.mark.parametrize(
    ("labels", "at", "between", "words"),
    [
        (YEARS, 1959, None, "within the record, whose labels run from 1960 to 1995; got 1959"),
        (YEARS, 10, None, "within the record"),
        (YEARS, None, (1970, 1996), "within the record"),
        (YEARS, 1960, None, "names the first row"),
        (YEARS, None, (1980, 1970), "is reversed"),
        (YEARS, "spring", None, "must be like the labels"),
        (None, N, None, "rows run from 0 to 35"),
        (None, -3, None, "rows run from 0 to 35"),
        (None, "2005-01", None, "the rows have no labels"),
        (PERIODS, "01/02/2005", None, 'write a date as "2005-01-31"'),
        (PERIODS, "2005-13", None, "must be like the labels"),
        (PERIODS, "2005-02-30", None, "must be like the labels"),
        (PERIODS, "March", None, "must be like the labels"),
        (PERIODS, 12, None, "within the record"),
    ],
)
def test_a_label_that_names_no_row(labels, at, between, words):
    with pytest.raises(ValueError, match=words):
        window_rows(labels, N, at, between)
