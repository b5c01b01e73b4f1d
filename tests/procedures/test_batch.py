import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._engine import planning
from tests.emulator import fake_cupy
from tests.helpers import normal

OPTIONS = {"n_resamples": 49, "rng": 3}
YEARS = pd.Index(range(1961, 2001), name="year")


def stations(count, *columns):
    x = normal(count, 40, *columns)
    x[::2, 15:] += 20
    return x


def assert_each_as_alone(many, series, **options):
    for index, x in enumerate(series):
        alone = npcp.change_point_test(x, **options)
        for name in (
            "statistic",
            "pvalue",
            "change_point",
            "label_before",
            "label_after",
            "n",
            "bandwidth",
        ):
            assert getattr(many, name)[index] == getattr(alone, name), name


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ((), {}),
        ((), {"method": "hat", "statistic": "T_mean", "multipliers": "rademacher"}),
        ((2,), {"directions": 3, "bandwidth": "auto"}),
        ((2,), {"method": "permutation", "statistic": "S_max"}),
    ],
    ids=str,
)
def test_each_series_gets_exactly_its_own_result(backend, columns, options):
    x = normal(7, 40, *columns).round(1)
    x[1:3] = x[1:3].cumsum(axis=1)  # so that the automatic bandwidths differ
    x[0, 3], x[4, 30], x[5, :9] = np.nan, np.nan, np.nan
    options = {**OPTIONS, **options, "nan_policy": "omit", "backend": backend}
    many = npcp.batch_test(x, **options)
    assert_each_as_alone(many, x, **options)
    assert many.backend == backend
    assert np.array_equal(many.adjusted_pvalue, stats.false_discovery_control(many.pvalue))


def test_chunks_of_series_change_nothing(monkeypatch):
    x, xi = normal(23, 40), normal(9, 40, seed=1)
    monkeypatch.setattr(planning, "_ELEMENTS_AT_ONCE", 2000)
    assert_each_as_alone(npcp.batch_test(x, multipliers=xi), x, multipliers=xi)


def test_thousands_of_series_take_one_sweep_on_the_device(gpu):
    x = normal(2000, 8)
    x[5, 2] = np.nan
    on_device = fake_cupy.asarray(x)
    options = {"dim": 1, "n_resamples": 9, "rng": 0, "nan_policy": "omit"}
    many = npcp.batch_test(on_device, **options)
    assert [each.blocks for each in gpu.launches if each.name.startswith("sweep")][-1] == 1999
    assert np.array_equal(many.pvalue, npcp.batch_test(x, backend="numba", **options).pvalue)


def test_a_dataframe_keeps_its_labels():
    frame = pd.DataFrame(stations(3).T, YEARS, ["Rhine", "Elbe", "Oder"])
    many = npcp.batch_test(frame, **OPTIONS)
    assert many.pvalue.index.equals(frame.columns)
    assert (many.change_point["Oder"], many.label_before["Oder"]) == (15, 1975)
    assert many.change_point.dtype == np.int64
    assert many.to_frame().loc["Oder", "label_after"] == 1976
    assert repr(pickle.loads(pickle.dumps(many))).startswith("2 of 3 series changed")


def land_grid():
    values = stations(6).reshape(2, 3, 40)
    values[0, 1], values[1, 2, 3:] = np.nan, np.nan
    coordinates = {
        "lat": [50, 51],
        "lon": [7.0, 8, 9],
        "time": pd.date_range("2000", periods=40, freq="MS"),
    }
    grid = xr.DataArray(values, coordinates, attrs={"units": "mm"})
    return grid.assign_coords(height=("lat", [3, 4])).transpose("lat", "time", "lon")


def test_a_grid_keeps_its_coordinates_and_sea_cells_give_nan():
    grid = land_grid()
    with pytest.warns(npcp.DataWarning, match="2 of 6 series have fewer than 4") as caught:
        many = npcp.batch_test(grid, nan_policy="omit", **OPTIONS)
    assert len(caught) == 1
    assert many.pvalue.coords.to_dataset().identical(
        grid.isel(time=0, drop=True).coords.to_dataset()
    )
    sea = np.array([[False, True, False], [False, False, True]])
    for name in ("statistic", "pvalue", "adjusted_pvalue", "change_point", "label_before"):
        assert np.array_equal(getattr(many, name).isnull(), sea)
    assert many.label_after.sel(lat=51, lon=8) == np.datetime64("2001-04-01")
    assert many.pvalue.sel(lat=51, lon=7) == npcp.change_point_test(grid[1, :, 0], **OPTIONS).pvalue
    land = many.pvalue.values[~sea]
    assert np.array_equal(many.adjusted_pvalue.values[~sea], stats.false_discovery_control(land))
    assert many.to_frame().loc[(50, 9.0), "change_point"] == 15


def test_the_variables_of_a_dataset_are_columns():
    x = stations(3, 2)
    dataset = xr.Dataset(
        {"rain": (("site", "year"), x[..., 0]), "wind": (("year", "site"), x[..., 1].T)}
    )
    assert_each_as_alone(npcp.batch_test(dataset, dim="year", **OPTIONS), x, **OPTIONS)


def test_when_every_series_is_empty():
    with pytest.warns(npcp.DataWarning, match="2 of 2"):
        many = npcp.batch_test(np.full((2, 9), np.nan), nan_policy="omit")
    assert np.isnan(many.to_frame().drop(columns="n").to_numpy()).all()


@pytest.mark.filterwarnings("error::gpu_npcp.DependenceWarning")
def test_dependence_gives_one_warning_and_chance_gives_none():
    npcp.batch_test(normal(1500, 60), n_resamples=1)
    with pytest.warns(npcp.DependenceWarning, match="of 20 series are") as caught:
        npcp.batch_test(npcp.AR1(0.6, d=20)(np.random.default_rng(0), 200).T, n_resamples=399)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (normal(9), {}, "change_point_test takes a single"),
        (normal(0, 9), {}, "at least one series"),
        (normal(9, 3), {}, "at least 4 rows"),
        (land_grid(), {}, 'row 0 .* of the cell .lat 50, lon 8.*nan_policy="omit"'),
        (land_grid(), {"dim": "year"}, "dim must be one of"),
        (land_grid()[:, ::-1], {}, "increasing order"),
        (
            [[1, 2, 3, 4, np.nan]],
            {"nan_policy": "omit", "multipliers": normal(2, 5)},
            "gaps in a batch",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(series, options, message):
    with pytest.raises(ValueError, match=message):
        npcp.batch_test(series, **options)


def test_a_batch_says_which_way_it_took_an_array():
    frame = pd.DataFrame(normal(120, 6))
    assert "6 of 120 rows" in repr(npcp.batch_test(frame, n_resamples=19))
    with pytest.warns(npcp.DataWarning, match="taken as 120 series of 6 rows.*dim=0"):
        assert "120 of 6 rows" in repr(npcp.batch_test(frame.to_numpy(), n_resamples=19))
    assert "6 of 120 rows" in repr(npcp.batch_test(frame.to_numpy(), dim=0, n_resamples=19))
    assert "120 of 6 rows" in repr(npcp.batch_test(frame.to_numpy(), dim=1, n_resamples=19))


def test_many_stations_with_their_own_levels_look_turned():
    stations = normal(100, 40) + 10 * normal(40, seed=1)
    with pytest.warns(npcp.DataWarning, match="taken as 100 series of 40 rows"):
        npcp.batch_test(stations, n_resamples=19)
    seasonal = normal(100, 40) + 10 * normal(100, 1) + 8 * np.sin(np.arange(40) / 2)
    assert "100 of 40 rows" in repr(npcp.batch_test(seasonal, n_resamples=19))
