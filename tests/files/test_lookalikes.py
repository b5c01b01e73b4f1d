"""Files in which one thing looks like another: towns like months, or a clock like a date."""

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from gpu_npcp._input.time.monthly_tables import month_columns
from tests.files.test_agencies import CASES, case
from tests.files.test_reader import read, table
from tests.helpers import normal

NAMES = list("ABCDEFGHIJKLMNOPQR")


def test_fourteen_towns_are_no_months():
    frame, notices = case("reading/fourteen_towns.csv")
    assert (frame.shape, notices) == ((60, 14), "")
    assert len(npcp.examine(frame, rng=1).columns) == 14


@pytest.mark.parametrize("count", range(13, 19))
@pytest.mark.parametrize("own_noise", [0.05, 0.3, 1])
@pytest.mark.parametrize("shared_trend", [0, 30])
def test_no_number_of_towns_are_months(count, own_noise, shared_trend):
    shared = normal(60, 1) + np.linspace(0, shared_trend, 60)[:, None]
    towns = shared + own_noise * normal(60, count, seed=1)
    assert month_columns(pd.DataFrame(towns, range(1961, 2021), NAMES[:count])) is None


def test_twelve_towns_beside_their_mean_are_no_months():
    towns = pd.DataFrame(normal(60, 1) + 0.2 * normal(60, 12), range(1961, 2021), NAMES[:12])
    assert month_columns(towns.assign(mean=towns.mean(axis=1))) is None


@pytest.mark.parametrize("total", ["mean", "sum"])
def test_months_of_unknown_names_are_told_by_their_total(total):
    values = 8 * np.sin(np.arange(12) / 2) + normal(60, 12)
    months = pd.DataFrame(values, range(1961, 2021), NAMES[:12])
    assert month_columns(months.assign(total=months.agg(total, axis=1)).round(1)) == (0, 1)


def test_a_calendar_beats_a_counter():
    frame, _ = case("reading/counter_called_time.csv")
    assert frame.attrs["time"] == ["year", "month"]
    assert npcp.examine(frame, rng=1).labels_before == (pd.Period("2004-12"),)
    years, counter = np.arange(1981, 2011), np.arange(1, 31)
    assert read(table("time,year,x", counter, years, normal(30)))[0].attrs["time"] == ["year"]
    coarse = table("year,time,x", years // 5 + 1600, counter, normal(30))
    assert read(coarse)[0].attrs["time"] == ["time"]


@pytest.mark.parametrize(
    ("header", "form"), [("week", "{}{:02}"), ("date", "{}-W{:02}"), ("year,week", "{},{}")]
)
def test_weeks_have_a_yearly_cycle(header, form):
    given = pd.read_csv(CASES / "reading/week_numbers.csv")
    weeks = [form.format(*divmod(each, 100)) for each in given["week"]]
    frame, _ = read(table(f"{header},cases", weeks, given["cases"]))
    said = repr(npcp.examine(frame, rng=1))
    assert said.startswith("A yearly cycle")
    assert "no change" in said
    assert "drift" not in said


@pytest.mark.parametrize("order", ["Date;Time", "Time;Date", "together"])
def test_a_clock_with_dots(order):
    given = pd.read_csv(CASES / "reading/dotted_clock.csv", sep=";", dtype=str)
    if order == "together":
        given = given.assign(Date=given["Date"] + " " + given["Time"])[["Date", "CO"]]
    else:
        given = given[[*order.split(";"), "CO"]]
    frame, _ = read(given.to_csv(sep=";", index=False))
    assert frame.index.equals(pd.date_range("2004-03-10 18:00", periods=200, freq="h"))


def test_dates_with_dots_are_no_clock():
    days = pd.date_range("2004-03-01", periods=20)
    assert read(table("day,x", days.strftime("%d.%m.%y"), normal(20)))[0].index.equals(days)


@pytest.mark.parametrize("last", ["10^6 sq km", "million square kilometres"])
def test_a_line_of_units_gives_no_names(last):
    text = (CASES / "reading/units_line.csv").read_text().replace("10^6 sq km", last)
    assert list(read(text)[0]) == ["Extent"]


def test_a_counter_is_no_day_of_the_year_when_a_month_is_missing():
    text = (CASES / "reading/counter_called_time.csv").read_text().replace("2002,2,2", "2002,,2")
    assert read(text)[0].attrs["time"] == ["time"]


@pytest.mark.parametrize("options", [{"season": 52}, {"season": "auto"}, {"trend": "linear"}])
@pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
def test_a_test_counts_numbered_weeks_as_rows_as_its_releases_did(options):
    weeks = pd.date_range("2011-01-03", periods=330, freq="7D").isocalendar()
    labels = pd.Index((100 * weeks["year"] + weeks["week"]).astype(int), name="week")
    x = normal(330) + 2 * np.sin(np.arange(330) * 2 * np.pi / 52)
    labelled, bare = (
        npcp.change_point_test(each, n_resamples=19, rng=1, **options)
        for each in (pd.Series(x, labels), x)
    )
    assert labelled.statistic == bare.statistic
