"""The calendar, from every kind of label."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpu_npcp._input.time.spacing import read_clock

MONTHS = pd.period_range("1999-04", periods=40, freq="M")
STARTS = MONTHS.to_timestamp()
MONTHLY = {
    "periods": MONTHS,
    "starts": STARTS,
    "ends": MONTHS.to_timestamp(how="end"),
    "in Sydney": STARTS.tz_localize("Australia/Sydney"),
    "dates": pd.Index(STARTS.date),
    "text": pd.Index(MONTHS.astype(str)),
    "199904": pd.Index(MONTHS.year * 100 + MONTHS.month),
    "decimal years": pd.Index(MONTHS.year + (MONTHS.month - 0.5) / 12).round(3),
    "levels": pd.MultiIndex.from_arrays(
        [MONTHS.year, MONTHS.strftime("%b")], names=["Year", "month"]
    ),
    "360 days": xr.date_range(
        "0101-04-01", periods=40, freq="MS", calendar="360_day", use_cftime=True
    ),
    "year 1": pd.period_range("0001-04", periods=40, freq="M"),
}


def same_partition(codes, expected):
    return np.array_equal(pd.factorize(codes)[0], pd.factorize(np.asarray(expected))[0])


@pytest.mark.parametrize("name", MONTHLY)
def test_months_keep_their_seasons_across_gaps(name):
    kept = np.delete(np.arange(40), [3, 17, 18, 19])
    clock = read_clock(MONTHLY[name][kept], len(kept))
    (cycle,) = clock.cycles
    assert (cycle.name, cycle.period, clock.unit) == ("yearly", 12, "year")
    assert same_partition(cycle.seasons, kept % 12)
    assert clock.times == pytest.approx(kept / 12, abs=0.002)
    assert np.array_equal(clock.ticks, kept)


def test_a_leap_day_joins_the_day_before():
    days = pd.date_range("1999-01-01", "2002-12-31")
    weekly, yearly = read_clock(days, len(days)).cycles
    assert same_partition(yearly.seasons, days.strftime("%m%d").str.replace("0229", "0228"))
    assert same_partition(weekly.seasons, days.day_of_week)
    assert (weekly.period, yearly.period) == (7, 365)


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365)])
def test_model_calendars(calendar, days):
    index = xr.date_range("2000-01-01", periods=3 * days, calendar=calendar, use_cftime=True)
    clock = read_clock(index, len(index))
    assert same_partition(clock.cycles[-1].seasons, np.arange(3 * days) % days)
    assert clock.times[days] == pytest.approx(1)


def test_hours_follow_the_clock_on_the_wall():
    hours = pd.date_range("2021-03-20", periods=24 * 240, freq="h", tz="Europe/Oslo")
    daily, weekly, _ = read_clock(hours, len(hours)).cycles
    assert same_partition(daily.seasons, hours.hour)
    assert (daily.period, weekly.period) == (24, 168)


@pytest.mark.parametrize(("freq", "period"), [("W", 52), ("QS", 4), ("QE-NOV", 4), ("SMS", 24)])
def test_weeks_and_quarters_do_not_drift(freq, period):
    index = pd.date_range("1950-01-01", "2010-01-01", freq=freq)
    (cycle,) = read_clock(index, len(index)).cycles
    assert cycle.period == period == len(set(cycle.seasons))
    angles = (
        pd.Series(np.exp(2j * np.pi * index.day_of_year / 365.25)).groupby(cycle.seasons).mean()
    )
    assert abs(angles).min() > 0.999


@pytest.mark.parametrize(
    ("labels", "unit", "last", "has_calendar"),
    [
        (None, "row", 4, False),
        (pd.Index([0, 1, 3, 4, 7]), "row", 7, False),
        (pd.Index([3, 1, 0, 2, 4]), "row", 4, False),
        (pd.Index([10, 20, 30, 40, 70], name="station"), "row", 4, False),
        (pd.Index(list("abcde")), "row", 4, False),
        (pd.Index([1901, 1902, 1905, 1906, 1910]), "year", 9, True),
        (pd.Index([622, 623, 624, 625, 630], name="year"), "year", 8, True),
        (pd.period_range("1901", periods=5, freq="Y"), "year", 4, True),
        (pd.Index([1901, 1901, 1901, 1902, 1902]), "row", 4, False),
    ],
)
def test_labels_with_no_seasons(labels, unit, last, has_calendar):
    clock = read_clock(labels, 5)
    assert (clock.unit, clock.times[-1], clock.cycles) == (unit, last, () if has_calendar else None)
