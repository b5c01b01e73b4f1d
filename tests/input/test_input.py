import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import gpu_npcp as npcp
from tests.helpers import normal

COUNTS = np.random.default_rng(0).poisson(3, (30, 2)) + 20 * (np.arange(30) >= 12)[:, None]
DAYS = pd.date_range("2001-01-01", periods=30)


def run(x, **options):
    few = {} if "multipliers" in options else {"n_resamples": 49}
    return npcp.change_point_test(x, **{**few, "rng": 0, **options})


class OnlyDLPack:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


CONTAINERS = {
    "list": COUNTS.tolist(),
    "uint8": COUNTS.astype(np.uint8),
    "float16": COUNTS.astype(np.float16),
    "longdouble": COUNTS.astype(np.longdouble),
    "big-endian": COUNTS.astype(">f8"),
    "fortran": np.asfortranarray(COUNTS, float),
    "strided": np.repeat(COUNTS.astype(float), 3, axis=0)[::3],
    "read-only": read_only(COUNTS),
    "objects": COUNTS.astype(object),
    "decimals": [[decimal.Decimal(int(v)) for v in row] for row in COUNTS],
    "unmasked": np.ma.masked_array(COUNTS),
    "pandas": pd.DataFrame(COUNTS),
    "nullable": pd.DataFrame(COUNTS).astype({0: "Int64", 1: "Float32"}),
    "shuffled row numbers": pd.DataFrame(COUNTS, index=np.arange(30) * 7 % 30),
    "polars": pl.DataFrame(COUNTS),
    "xarray": xr.DataArray(COUNTS, dims=["time", "site"]),
    "xarray, time last": xr.DataArray(COUNTS.T, dims=["site", "time"]),
    "xarray dataset": xr.Dataset({"a": ("time", COUNTS[:, 0]), "b": ("time", COUNTS[:, 1])}),
    "dlpack": OnlyDLPack(COUNTS),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_give_the_same_result(name):
    result, expected = run(CONTAINERS[name]), run(COUNTS.astype(float))
    assert np.array_equal(result.profile, expected.profile)
    assert np.array_equal(result.null_distribution, expected.null_distribution)


@pytest.mark.parametrize(
    "wrap", [np.array, list, pl.Series, lambda v: pd.Series(v, dtype="boolean")]
)
def test_booleans(wrap):
    flags = COUNTS[:, 0] > 4
    assert run(wrap(flags)).statistic == run(flags.astype(float)).statistic


@pytest.mark.parametrize(
    "x",
    [
        pd.DataFrame(COUNTS, index=DAYS),
        xr.DataArray(COUNTS, {"time": DAYS}, ["time", "site"]),
        pl.DataFrame({"day": DAYS.to_numpy(), "a": COUNTS[:, 0], "b": COUNTS[:, 1]}),
    ],
    ids=type,
)
def test_labels(x):
    result = run(x)
    assert result.change_point == 12
    assert (result.label_before, result.label_after) == (DAYS[11], DAYS[12])


def with_gaps(fill):
    values = COUNTS[:, 0].tolist()
    for position in (0, 5, 14, 15, 34):
        values.insert(position, fill)
    return values


GAPS = {
    "nan": np.array(with_gaps(np.nan)),
    "none": with_gaps(None),
    "masked": np.ma.masked_equal(with_gaps(-999), -999),
    "masked infinity": np.ma.masked_invalid(with_gaps(np.inf)),
    "list of masked": list(np.ma.masked_equal(with_gaps(-999), -999)),
    "pandas": pd.Series(with_gaps(None), dtype="Int64"),
    "polars": pl.Series(with_gaps(None)),
}


@pytest.mark.parametrize("name", GAPS)
def test_missing_values(name):
    with pytest.raises(ValueError, match=r'row 0, .* 5 of 35 .*nan_policy="omit"'):
        run(GAPS[name])
    result, clean = run(GAPS[name], nan_policy="omit"), run(COUNTS[:, 0])
    assert (result.statistic, result.pvalue, result.n) == (clean.statistic, clean.pvalue, 30)
    assert (clean.change_point, result.change_point) == (12, 14)
    assert (result.label_before, result.label_after) == (13, 16)
    assert len(result.profile) == 34
    assert result.profile.argmax() + 1 == 14
    assert "5 with missing values omitted" in repr(result)


def test_supplied_multipliers_follow_their_rows_past_gaps():
    x, xi = GAPS["nan"], normal(7, 35)
    expected = run(COUNTS[:, 0], multipliers=xi[:, ~np.isnan(x)]).null_distribution
    assert np.array_equal(run(x, multipliers=xi, nan_policy="omit").null_distribution, expected)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    x, xi, directions = normal(30, 2), normal(5, 30), normal(3, 2)
    copies = [array.copy() for array in (x, xi, directions)]
    result = run(x, multipliers=xi, directions=directions)
    for array, copy in zip((x, xi, directions), copies, strict=True):
        assert np.array_equal(array, copy)
        assert array.flags.writeable
    assert not np.shares_memory(result._sample.values, x)
    assert not np.shares_memory(result.directions, directions)


def backwards(index):
    return pd.Series(normal(len(index)), index=index[::-1])


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([1, 2, np.inf, 4, 5], ValueError, "row 2 has an infinite"),
        (pd.Series([1, 2, None, 4], range(1990, 1994)), ValueError, r"row 2 \(1992\)"),
        ([1, 2, "3", 4], TypeError, "row 2 has text '3'"),
        (np.array(["1", "2", "3", "4"]), TypeError, "row 0 has text"),
        ("nile.csv", TypeError, "array of numbers; got 'nile.csv'"),
        (None, TypeError, "array of numbers; got None"),
        ({1, 2, 3, 4}, TypeError, "array of numbers"),
        (normal(5) * 1j, TypeError, "complex"),
        ([1, 2, None, 3j], TypeError, "row 3 has complex"),
        (DAYS.to_numpy(), TypeError, "dates"),
        (pd.DataFrame({"day": DAYS, "flow": 1.0}), TypeError, "column 'day'.*index"),
        (pd.DataFrame({"site": list("abcd"), "flow": 1}), TypeError, "column 'site'"),
        ([[1, 2], [3], [4, 5], [6, 7]], ValueError, "equal length"),
        ([], ValueError, "at least 4 rows; got 0"),
        ([1, 2, 3], ValueError, "at least 4 rows; got 3"),
        (normal(2, 50), ValueError, "transposed"),
        (5.0, ValueError, "one or two dimensions"),
        (normal(5, 6, 2), ValueError, r"got shape \(5, 6, 2\); batch_test"),
        (np.empty((9, 0)), ValueError, "1 to 20,000 columns; got 0"),
        (np.broadcast_to(1, (10**6, 20_001)), ValueError, "1 to 20,000 columns; got 20,001"),
        (np.broadcast_to(1, 10**12), ValueError, "at most 10,000,000 rows"),
        (np.broadcast_to(1, (10**7, 100)), ValueError, "at most 200,000,000 values"),
        (2**60 + np.arange(9), ValueError, "cannot tell apart"),
        ([10**400, 1, 2, 3], ValueError, "too large"),
        (backwards(DAYS), ValueError, r"increasing order, but row 1 \(2001-01-29"),
        (backwards(DAYS.to_period()), ValueError, "increasing order"),
        (backwards(DAYS.strftime("%Y-%m-%d")), ValueError, "increasing order"),
        (backwards([datetime.date(2000, 1, d) for d in range(1, 9)]), ValueError, "increasing"),
        (backwards(list(range(1950, 1990))), ValueError, "increasing order"),
        (backwards(pd.Index(range(9), name="Time")), ValueError, "increasing order"),
        (backwards(pd.MultiIndex.from_product([[1990, 1991], [1, 2]])), ValueError, "increasing"),
        (xr.DataArray(normal(30), {"time": DAYS[::-1]}), ValueError, "increasing order"),
        (pd.Series(normal(31), DAYS.insert(3, pd.NaT)), ValueError, "no value in row 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data(x, error, message):
    with pytest.raises(error, match=message):
        run(x)


def test_omitting_spares_no_infinity_and_needs_enough_rows():
    with pytest.raises(ValueError, match="infinite"):
        run([1, 2, 3, 4, -np.inf], nan_policy="omit")
    with pytest.raises(ValueError, match="only 3 of 5"):
        run([1, 2, 3, None, None], nan_policy="omit")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"statistic": "cvm"},
            ValueError,
            "statistic must be one of 'S_max', .*'V_mean', 'omnibus', .*; got 'cvm'",
        ),
        ({"statistic": ["S_max"]}, ValueError, "statistic must be one of"),
        ({"method": "boot"}, ValueError, "method .*'check', 'hat', 'permutation', 'simulation'"),
        ({"method": "simulation"}, ValueError, "needs one column"),
        ({"scale": "none"}, ValueError, "scale must be one of 'std', 'rank', None"),
        ({"nan_policy": "propagate"}, ValueError, "'raise', 'omit'"),
        ({"backend": "gpu"}, ValueError, "'auto', 'cuda', 'numba', 'numpy'"),
        ({"dtype": np.int32}, ValueError, "'float32', 'float64'"),
        ({"n_resamples": 0}, ValueError, "n_resamples must be from 1 to"),
        ({"n_resamples": 10**12}, ValueError, "n_resamples must be from 1 to 100,000,000"),
        ({"n_resamples": 99.5}, TypeError, "n_resamples must be an integer; got 99.5"),
        ({"n_resamples": True}, TypeError, "n_resamples must be an integer"),
        ({"gamma": 0.6}, ValueError, "gamma must be from 0 to 0.5; got 0.6"),
        ({"gamma": np.nan}, ValueError, "gamma"),
        ({"gamma": "0"}, TypeError, "gamma must be a number"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"progress": "yes"}, TypeError, "progress"),
        ({"multipliers": "gauss"}, ValueError, "'normal', 'rademacher'"),
        ({"multipliers": normal(30)}, ValueError, r"multipliers must be an \(N, n\) array"),
        ({"multipliers": normal(30, 5)}, ValueError, r"shape \(N, 30\).*got \(30, 5\)"),
        ({"multipliers": np.full((2, 30), np.nan)}, ValueError, "multipliers must be finite"),
        ({"multipliers": np.full((2, 30), 1e30)}, ValueError, "variance 1"),
        ({"multipliers": normal(2, 30), "method": "permutation"}, ValueError, "no multipliers"),
        ({"directions": 0}, ValueError, "directions"),
        ({"directions": 10**9}, ValueError, "20,000"),
        ({"directions": 2.5}, TypeError, "directions"),
        ({"directions": normal(4, 3)}, ValueError, r"shape \(m, 2\)"),
        ({"directions": [[1, np.inf]]}, ValueError, "directions must be finite"),
        ({"directions": [[1, 1], [0, 0]]}, ValueError, "not be zero; row 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        run(COUNTS, **options)


def test_bad_lists_of_statistics_and_unknown_options():
    with pytest.raises(ValueError, match="at least one"):
        npcp.compare_statistics(COUNTS, [])
    with pytest.raises(ValueError, match="got 'W_max'"):
        npcp.compare_statistics(COUNTS, ["S_max", "W_max"])
    with pytest.raises(TypeError, match=r"unknown option 'seed'.*rng"):
        npcp.compare_statistics(COUNTS, seed=1)
    with pytest.raises(ValueError, match="rows times directions"):
        npcp.compare_statistics(normal(20_000, 2), directions=20_000)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (normal(5, 9), "transposed"),
        (pd.DataFrame({"Year": range(1950, 1980), "flow": normal(30)}), "'Year' looks like time"),
        (pd.Series(normal(30), DAYS.repeat(2)[:30]), "repeats, first at 2001-01-01"),
    ],
    ids=["wide", "year column", "repeated times"],
)
def test_suspicious_data_warns_at_the_callers_line(x, message):
    with pytest.warns(npcp.DataWarning, match=message) as caught:
        run(x)
    assert caught[0].filename == __file__
