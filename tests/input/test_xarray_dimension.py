"""Whichever way the data are laid out, the test runs along time."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from tests.emulator import fake_cupy
from tests.helpers import normal

OPTIONS = {"n_resamples": 199, "rng": 0}
CUBE = normal(40, 5, 6) + 50 * (np.arange(40) >= 15)[:, None, None]
FLAT = CUBE.reshape(40, 30)
DAYS = pd.date_range("2001-01-01", periods=40)
NOLEAP = xr.date_range("2001-01-01", periods=40, calendar="noleap", use_cftime=True)


def expected():
    return npcp.batch_test(FLAT.T, **OPTIONS).statistic


@pytest.mark.parametrize(
    ("array", "dim", "shape"),
    [
        (CUBE, 0, (5, 6)),
        (CUBE, np.int64(-3), (5, 6)),
        (CUBE.tolist(), 0, (5, 6)),
        (np.moveaxis(CUBE, 0, 2), -1, (5, 6)),
        (CUBE.reshape(40, 5, 2, 3).swapaxes(0, 1), 1, (5, 2, 3)),
        (FLAT, 0, (30,)),
        (FLAT.T, 1, (30,)),
        (FLAT.T, None, (30,)),
        (pd.DataFrame(FLAT), 0, (30,)),
        (pd.DataFrame(FLAT.T), 1, (30,)),
        (pd.DataFrame(FLAT.T), "columns", (30,)),
        (pd.DataFrame(FLAT.T).rename_axis(columns="time"), "time", (30,)),
        (pd.DataFrame(FLAT).rename_axis("step"), "step", (30,)),
        (pd.DataFrame(FLAT).assign(year=range(1961, 2001)), "year", (30,)),
        (pl.DataFrame(FLAT).with_columns(year=np.arange(1961, 2001)), "year", (30,)),
        (pl.DataFrame(FLAT.T), 1, (30,)),
        (xr.DataArray(np.moveaxis(CUBE, 0, 1)), 1, (5, 6)),
    ],
    ids=lambda value: type(value).__name__ if np.ndim(value) > 1 else str(value),
)
def test_dim_is_honoured(array, dim, shape):
    many = npcp.batch_test(array, dim=dim, **OPTIONS)
    assert np.array_equal(many.statistic, expected().reshape(shape))
    assert (many.adjusted_pvalue <= 0.05).all()
    assert len(pickle.loads(pickle.dumps(many)).to_frame()) == 30


def test_a_plain_grid_keeps_its_shape_in_tables_and_maps():
    many = npcp.batch_test(CUBE, dim=0, **OPTIONS)
    assert many.to_frame().loc[(3, 4), "statistic"] == many.statistic[3, 4]
    assert many.plot().collections[1].get_array().shape == (5, 6)
    plt.close("all")


@pytest.mark.usefixtures("gpu")
def test_an_axis_of_device_data():
    many = npcp.batch_test(fake_cupy.asarray(CUBE), dim=0, **OPTIONS)
    assert np.array_equal(many.statistic.ravel(), expected())


@pytest.mark.parametrize(
    ("series", "dim", "message"),
    [
        (CUBE, "junk", "axis number; got 'junk'"),
        (CUBE, True, "axis number; got True"),
        (CUBE, 0.0, "axis number"),
        (CUBE, 3, "from -3 to 2; got 3"),
        (CUBE[None], "time", "number of its time axis"),
        (pd.DataFrame(FLAT), "junk", "or of a column; got 'junk'"),
        (pl.DataFrame(FLAT), 2, "from -2 to 1"),
        (xr.DataArray(CUBE), "time", "one of the dimensions"),
        (xr.DataArray(FLAT, {"t": DAYS}, ["t", "site"]), "junk", "one of the dimensions"),
        (pd.DataFrame(FLAT.T, columns=DAYS[::-1]), 1, "increasing order"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_dim_that_means_nothing_is_refused(series, dim, message):
    with pytest.raises(ValueError, match=message):
        npcp.batch_test(series, dim=dim)


MARKED = xr.Variable("step", np.arange(40.0), {"units": "days since 2001-01-01"})


@pytest.mark.parametrize(
    ("dim", "coordinates", "label"),
    [
        ("t", {"t": DAYS}, DAYS[14]),
        ("T", {"T": NOLEAP}, NOLEAP[14]),
        ("time_counter", {"time_counter": NOLEAP}, NOLEAP[14]),
        ("x", {"x": DAYS.to_period()}, DAYS.to_period()[14]),
        ("step", {"step": MARKED}, 14),
        ("obs", {"time": ("obs", DAYS)}, DAYS[14]),
        ("obs", {"when": ("obs", NOLEAP)}, NOLEAP[14]),
        ("obs", {"year": ("obs", 1990 + np.arange(40) // 12)}, 14),
        ("year", {"year": range(1961, 2001)}, 1975),
        ("t", {}, 14),
        ("time", {"installed": ("site", DAYS[:3])}, 14),
        ("t", {"t": DAYS, "installed": ("site", DAYS[:3])}, DAYS[14]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else str(value),
)
def test_xarray_time_is_found_wherever_it_stands(dim, coordinates, label):
    x = xr.DataArray(FLAT[:, :3].T, coordinates, ["site", dim])
    result = npcp.change_point_test(x, **OPTIONS)
    assert (result.n, result.change_point, result.label_before) == (40, 15, label)
    dataset = x.assign_coords(site=list("abc")).to_dataset("site")
    assert npcp.change_point_test(dataset, **OPTIONS).statistic == result.statistic
    many = npcp.batch_test(x, **OPTIONS)
    assert np.array_equal(many.statistic, expected()[:3])
    assert many.to_frame()["label_before"].tolist() == [label] * 3


def test_dates_outweigh_a_name_and_a_real_doubt_is_told():
    x = xr.DataArray(FLAT[:, :4].T, {"t": DAYS}, ["season", "t"])
    assert npcp.change_point_test(x, **OPTIONS).n == 40
    with pytest.warns(npcp.DataWarning, match="both 't' and 'year' of x could be time"):
        assert npcp.change_point_test(x.rename(season="year"), **OPTIONS).n == 40


@pytest.mark.parametrize("times", [DAYS[:6], range(1990, 1996), list(map(str, range(1990, 1996)))])
def test_a_table_whose_times_run_across_is_pointed_out(times):
    frame = pd.DataFrame(normal(8, 6), list("abcdefgh"), times)
    with pytest.warns(npcp.DataWarning, match="may be transposed"):
        npcp.change_point_test(frame, **OPTIONS)
    with pytest.warns(npcp.DataWarning, match="give dim=1"):
        npcp.batch_test(frame, **OPTIONS)
    assert npcp.batch_test(frame, dim=1, **OPTIONS).pvalue.index.equals(frame.index)


@pytest.mark.filterwarnings("ignore::gpu_npcp.DataWarning")
@pytest.mark.parametrize("empty", [0, 2])
@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
def test_a_grid_with_an_empty_cell_can_be_saved(calendar, empty, tmp_path):
    times = xr.date_range(
        "2001-02-16", periods=40, calendar=calendar, use_cftime=calendar != "standard"
    )
    values = FLAT[:, :3].copy()
    values[:, empty] = np.nan
    grid = xr.DataArray(values, {"time": times}, ["time", "cell"])
    many = npcp.batch_test(grid, nan_policy="omit", **OPTIONS)
    xr.Dataset({name: getattr(many, name) for name in many.to_frame()}).to_netcdf(tmp_path / "a.nc")
    saved = xr.load_dataset(tmp_path / "a.nc")["label_before"].values
    assert str(saved[1])[:10] == str(times[14])[:10]
    assert str(saved[empty]) in ("", "NaT", "nan")
    assert many.label_before.isnull().values.tolist() == [cell == empty for cell in range(3)]
    if calendar != "standard":  # in memory it still serves as the date
        label = pickle.loads(pickle.dumps(many.label_before)).values[1]
        assert (label.year, label.day, label.calendar) == (2001, times[14].day, calendar)
        assert times[13] < label == times[14] == label < times[15]
        assert (label - times[0]).days == 14
        assert grid.sel(time=label, cell=1).item() == values[14, 1]
