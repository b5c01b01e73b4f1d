"""A period is complete by the time that its values cover."""

import numpy as np
import pandas as pd
import pytest

from tests.files.test_agencies import case
from tests.files.test_reader import read
from tests.helpers import normal


def record(*stretches, values=None):
    """Each stretch is a start, an end and a frequency."""
    parts = [pd.date_range(*each[:2], freq=each[2], inclusive="left") for each in stretches]
    times = parts[0].append(parts[1:]).sort_values().rename("time")
    return pd.Series(
        normal(len(times)).round(2) if values is None else values(times), times, name="x"
    )


@pytest.mark.parametrize(
    ("name", "years"), [("hourly_at_the_end.csv", (2016, 2020)), ("three_a_day.csv", (1991, 1995))]
)
def test_the_cases(name, years):
    assert case(f"reading/{name}", aggregate="mean")[0].index.tolist() == list(range(*years))


OFFICE = [(f"2001-01-01 {hour}:00", "2004", "D") for hour in range(9, 17)]
SCHEDULES = {
    "daily, then hourly": [("2001", "2003", "D"), ("2003", "2004-01-20", "h")],
    "hourly, then daily": [("2000-12-01", "2002", "h"), ("2002", "2004", "D")],
    "weekly, then daily": [("2001", "2002-07", "W"), ("2002-07", "2004-03", "D")],
    "office hours": OFFICE,
    "twice a month": [("2001", "2004", "SMS")],
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_schedules_that_cover_three_years(name):
    x = record(*SCHEDULES[name])
    frame, _ = read(x.to_csv(), aggregate="max")
    assert frame["x"].to_dict() == x.groupby(x.index.year).max().loc[2001:2003].to_dict()
    kept = x[(x.index < "2002-08") | (x.index >= "2002-10-15")]
    assert read(kept.to_csv(), aggregate="max")[0].index.tolist() == [2001, 2003]


def test_a_mean_weighs_rows_by_the_time_that_they_cover():
    stretches = ("2001", "2002-12", "D"), ("2002-12", "2003", "h")
    x = record(*stretches, values=lambda times: 365.0 * (times.month == 12))
    frame, notices = read(x.to_csv(), aggregate="mean")
    assert frame["x"].tolist() == pytest.approx([31, 31])
    assert "varies, from 365 in 2001 to 1,078 in 2002" in notices


@pytest.mark.parametrize("frequency", ["h", "D", "B", "W", "MS"])
def test_one_absent_row_spoils_a_sum(frequency):
    x = record(("2001", "2004", frequency))
    assert len(read(x.to_csv(), aggregate="sum")[0]) == 3
    gappy = x.drop(x.index[len(x) // 2])
    assert read(gappy.to_csv(), aggregate="sum")[0].index.tolist() == [2001, 2003]


def test_scattered_gaps_are_no_schedule():
    x = record(("2001", "2004", "D"))
    lost = (x.index.year == 2002) & (np.random.default_rng(0).random(len(x)) < 0.2)
    assert read(x[~lost].to_csv(), aggregate="mean")[0].index.tolist() == [2001, 2003]


def test_each_station_has_its_own_schedule():
    own = {"A": record(("2001-01-01 07:00", "2004", "D")), "B": record(("2002", "2005", "W"))}
    own["C"] = own["A"][:1]
    long = pd.concat(own, names=["station"]).to_csv()
    frame, notices = read(long, group="station", aggregate="mean")
    for name in "AB":
        expected = own[name].groupby(own[name].index.year).mean()
        assert frame[name].dropna().to_dict() == pytest.approx(expected.to_dict())
    assert (frame["C"].count(), "incomplete: 2001 (1 in all)" in notices) == (0, True)


def test_annual_peaks_are_not_aggregated_again():
    days = pd.to_datetime([f"{1980 + at - (at == 4)}-{11 if at == 4 else 3}-09" for at in range(9)])
    with pytest.raises(ValueError, match="most have one"):
        read(pd.Series(normal(9), days.rename("date"), name="x").to_csv(), aggregate="max")
