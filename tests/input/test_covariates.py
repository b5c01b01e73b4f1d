"""Every way to give covariates, and every way to give them wrongly."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import gpu_npcp as npcp
from tests.helpers import normal

N = 60
YEARS = pd.Index(range(1951, 1951 + N), name="year")
RAIN = pd.Series(normal(N, seed=1), YEARS, name="rain")
HEAT = pd.Series(normal(N, seed=2), YEARS, name="heat")
FLOW = (2 * RAIN - HEAT + normal(N) + 2 * (YEARS > 1980)).rename("flow")
TABLE = pd.concat([RAIN, FLOW, HEAT], axis=1)
BOTH = TABLE[["rain", "heat"]]


def run(x, given, **options):
    return npcp.change_point_test(x, given=given, n_resamples=49, rng=0, **options)


def assert_same(found, expected):
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-12)
    assert (found.pvalue, found.n) == (expected.pvalue, expected.n)
    assert found.relation.to_numpy() == pytest.approx(expected.relation.to_numpy())


WAYS = {
    "named columns": (TABLE, ["rain", "heat"]),
    "a table": (FLOW, BOTH),
    "a list of series": (FLOW, [RAIN, HEAT]),
    "a mapping": (FLOW, {"rain": RAIN.to_numpy(), "heat": list(HEAT)}),
    "rows in another order": (FLOW, BOTH.sample(frac=1, random_state=0)),
    "a longer record": (FLOW, BOTH.reindex(range(1900, 2020), fill_value=7.0)),
    "each in its own order": (FLOW, [RAIN[::-1], HEAT]),
    "Polars": (pl.DataFrame(TABLE.to_dict("list")), ["rain", "heat"]),
    "xarray": (FLOW.to_xarray(), {name: BOTH[name][::-1].to_xarray() for name in BOTH}),
    "no labels on the series": (FLOW.to_numpy(), BOTH),
}


@pytest.mark.parametrize(("x", "given"), WAYS.values(), ids=WAYS)
def test_every_way_to_give_them_agrees(x, given):
    found = run(x, given)
    assert_same(found, run(FLOW.to_numpy(), BOTH.to_numpy()))
    assert list(found.relation.index) == ["rain", "heat"]


def test_a_selection_of_rows_finds_its_own_covariates():
    table = TABLE.reset_index(drop=True)
    chosen = table[table.heat < 1]
    assert_same(run(chosen.flow, table.rain), run(chosen.flow.to_numpy(), chosen.rain.to_numpy()))


def test_dates_are_matched_and_not_positions():
    months = pd.date_range("2000", periods=N, freq="MS")
    flow = xr.DataArray(FLOW.to_numpy(), {"time": months})
    rain = xr.DataArray(RAIN.to_numpy(), {"time": months})
    assert_same(run(flow[6:], rain[:-4], nan_policy="omit"), run(FLOW[6:-4], RAIN))


@pytest.mark.parametrize("lacking", [RAIN.drop([1955, 1990]), RAIN.mask(YEARS.isin([1955, 1990]))])
def test_missing_covariates_follow_the_policy(lacking):
    with pytest.raises(ValueError, match=r"(?s)given.*1955.*nan_policy"):
        run(FLOW, lacking)
    found = run(FLOW, lacking, nan_policy="omit")
    assert_same(found, run(FLOW.drop([1955, 1990]), RAIN))
    assert found.label_before == run(FLOW.drop([1955, 1990]), RAIN).label_before


def test_the_users_arrays_are_left_alone():
    flow = FLOW.to_numpy(copy=True)
    rain = RAIN.to_numpy(copy=True)
    found = run(flow, rain)
    assert np.array_equal(rain, RAIN)
    expected = run(FLOW, RAIN).relation.to_numpy()
    rain[:] = 0
    assert found.relation.to_numpy() == pytest.approx(expected)


FAULTS = {
    "too short": (FLOW, RAIN.to_numpy()[1:], {}, "a row for each of the 60 rows of x; got 59"),
    "transposed": (FLOW, BOTH.to_numpy().T, {}, "transposed"),
    "constant": (FLOW, np.full(N, 0.1), {}, "is constant"),
    "other units": (FLOW, {"C": HEAT, "F": 1.8 * HEAT + 32}, {}, "'F' is collinear with C"),
    "the time": (FLOW, np.arange(N), {"trend": "linear"}, "collinear with the trend"),
    "a cycle": (FLOW, np.arange(N) % 4, {"season": 4}, "collinear with the seasons"),
    "too many for the rows": (FLOW, normal(N, 14), {}, "at least 64 complete rows"),
    "too many for the kernels": (normal(200), normal(200, 21, seed=1), {}, "from 1 to 20"),
    "none": (FLOW, [], {}, "at least one covariate"),
    "an unknown name": (TABLE, "snow", {}, "must name columns.*'snow'"),
    "a name twice": (TABLE, ["rain", "rain"], {}, "each covariate once"),
    "every column": (BOTH, ["rain", "heat"], {}, "leaves none to test"),
    "no common label": (FLOW, RAIN.set_axis(YEARS + 500), {}, "none in common"),
    "a repeated label": (FLOW, pd.concat([RAIN, RAIN[:1]]), {}, "1951 twice"),
    "infinite": (FLOW, RAIN.mask(YEARS == 1960, np.inf), {}, "given.*finite"),
    "three axes": (FLOW, normal(N, 2, 2), {}, "must have shape"),
    "hat": (FLOW, RAIN, {"method": "hat"}, "cannot go with"),
    "simulation": (FLOW, RAIN, {"method": "simulation"}, "cannot go with"),
}


@pytest.mark.parametrize(("x", "given", "options", "message"), FAULTS.values(), ids=FAULTS)
def test_bad_covariates_get_a_clear_error(x, given, options, message):
    with pytest.raises(ValueError, match=message):
        run(x, given, **options)


@pytest.mark.parametrize("fault", ["too short", "constant", "other units", "too many for the rows"])
@pytest.mark.parametrize("procedure", [npcp.examine, npcp.find_change_points, npcp.Monitor])
def test_every_procedure_refuses_them(procedure, fault):
    x, given, _, message = FAULTS[fault]
    with pytest.raises(ValueError, match=message.replace("of x", r"of \w+")):
        procedure(x, given=given)
