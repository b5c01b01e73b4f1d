"""Time that runs backwards or restarts is refused, in whatever it is kept."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import gpu_npcp as npcp
from tests.helpers import normal

DAYS = pd.date_range("2001-12-20", periods=24)
MONTHS = pd.date_range("1990-10-01", periods=24, freq="MS")
YEARS = pd.Index(range(1961, 1985))
NOLEAP = xr.date_range("2001", periods=24, calendar="noleap", use_cftime=True)


def run(x, **options):
    return npcp.change_point_test(x, n_resamples=19, rng=0, **options)


def levels(**arrays):
    arrays = {name: np.broadcast_to(values, 24) for name, values in arrays.items()}
    return pd.MultiIndex.from_frame(pd.DataFrame(arrays))


INDEXES = {
    "station, date": levels(station="A", date=DAYS),
    "date, station": levels(date=DAYS, station="A"),
    "station, unnamed years": levels(station=7, b=YEARS),
    "a station number like a year": levels(station=2001, when=DAYS),
    "year, month": levels(year=MONTHS.year, month=MONTHS.month),
    "month, year": levels(month=MONTHS.month, year=MONTHS.year),
    "water year, month": levels(wy=np.arange(24) // 12, month=MONTHS.month),
    "year, name of month": levels(year=MONTHS.year, month=MONTHS.strftime("%b")),
    "one year, months": levels(year=1990, month=np.arange(24) // 2 + 1, day=[1, 15] * 12),
    "year, date": levels(year=2001, date=DAYS),
    "date, hour": levels(date=DAYS[0].to_datetime64(), hour=np.arange(24)),
    "categorical level": pd.MultiIndex.from_arrays([["A"] * 24, pd.Categorical(DAYS)]),
    "tuples": levels(station="A", date=DAYS).to_flat_index(),
    "categories": pd.CategoricalIndex(DAYS),
    "categories listed backwards": pd.CategoricalIndex(YEARS, YEARS[::-1], ordered=True),
    "categories of text": pd.CategoricalIndex(MONTHS.strftime("%Y-%m")),
    "intervals of dates": pd.interval_range(DAYS[0], periods=24),
    "intervals of years": pd.interval_range(1961, periods=24),
    "categories of intervals": pd.CategoricalIndex(pd.interval_range(1961, periods=24)),
    "cftime": NOLEAP,
    "cftime objects": pd.Index(list(NOLEAP), dtype=object),
    "zoned": DAYS.tz_localize("Australia/Sydney"),
    "nullable": YEARS.astype("Int64"),
    "years as text": YEARS.astype(str),
    "slashes": DAYS.strftime("%Y/%m/%d"),
    "year last": DAYS.strftime("%d/%m/%Y"),
    "names of months": MONTHS.strftime("%b %Y"),
}


@pytest.mark.parametrize("name", INDEXES)
def test_time_must_go_forwards(name):
    index = INDEXES[name]
    run(pd.Series(normal(24), index))  # and gives no warning
    for rows in (np.arange(24)[::-1], np.tile(np.arange(24), 2)):
        x = pd.Series(normal(len(rows)), index[rows])
        for function, data in (
            (run, x),
            (npcp.find_change_points, x),
            (npcp.batch_test, x.to_frame()),
        ):
            with pytest.raises(ValueError, match="must be in increasing order, but row"):
                function(data)


@pytest.mark.parametrize("times", [DAYS, YEARS, NOLEAP], ids=type)
def test_stacked_stations_are_refused_and_interleaved_ones_pointed_out(times):
    stacked = pd.MultiIndex.from_product([["A", "B"], times], names=["station", None])
    x = pd.Series(normal(48), stacked)
    with pytest.raises(ValueError, match=r"row 24 .* restarts for another series"):
        run(x)
    with pytest.raises(ValueError, match="row 24"):
        run(xr.DataArray(normal(2, 24), {"t": times}, ["station", "t"]).stack(obs=["station", "t"]))
    with pytest.warns(npcp.DataWarning, match="repeats"):
        run(x.swaplevel().sort_index())


@pytest.mark.parametrize(
    "index",
    [
        levels(year=1990 + np.arange(24) // 4, season=["DJF", "MAM", "JJA", "SON"] * 6),
        levels(year=1990 + np.arange(24) // 4, quarter=[4, 1, 2, 3] * 6),
        levels(year=1990, week=np.arange(24) // 7, day=np.arange(24) % 7),
        levels(site=list("BA") * 12, plot=np.arange(24)[::-1]),
        pd.CategoricalIndex(list("BA") * 12),
        pd.interval_range(0, 24)[::-1],
    ],
)
def test_other_labels_are_left_alone(index):
    assert run(pd.Series(normal(24), index)).n == 24


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize(("name", "times"), [("time", DAYS), ("when", NOLEAP), ("year", YEARS)])
def test_a_time_coordinate_beside_the_dimension(name, times, numbered):
    coordinates = {name: ("obs", np.tile(times, 2))} | ({"obs": range(48)} if numbered else {})
    x = xr.DataArray(normal(48, 2), coordinates, ["obs", "site"])
    assert run(x[:24]).n == 24
    for call in (
        lambda: run(x),
        lambda: run(x[:, 0]),
        lambda: npcp.batch_test(x),
        lambda: npcp.batch_test(x, dim="obs"),
        lambda: npcp.batch_test(x, dim=name),
    ):
        with pytest.raises(ValueError, match="row 24"):
            call()


def test_a_gap_among_categories_of_dates():
    with pytest.raises(ValueError, match="no value in row 3"):
        run(pd.Series(normal(25), pd.CategoricalIndex(DAYS.insert(3, pd.NaT))))


def test_a_column_of_years_that_restarts_is_pointed_out():
    with pytest.warns(npcp.DataWarning, match="'year' looks like time"):
        run(pl.DataFrame({"year": np.tile(YEARS, 2), "flow": normal(48)}))


@pytest.mark.parametrize("zone", ["Australia/Sydney", "America/Los_Angeles", "UTC"])
def test_polars_keeps_its_time_zone(zone):
    days = pl.Series("day", DAYS.to_numpy()).dt.replace_time_zone(zone)
    frame = pl.DataFrame([days, pl.Series("flow", np.arange(24) >= 10)])
    expected = pd.Timestamp("2001-12-29", tz=zone)
    label = run(frame).label_before
    assert (label, label.day) == (expected, 29)
    assert "changed after 2001-12-29 (" in repr(run(frame))
    assert npcp.batch_test(frame).label_before["flow"].day == 29
