"""Batches given covariates."""

import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_npcp as npcp
from gpu_npcp._input.many_series import grid_pieces
from tests.helpers import normal
from tests.procedures.test_batch_checkpoint import assert_same
from tests.procedures.test_cluster import LOCAL

OPTIONS = {"n_resamples": 49, "rng": 3}
YEARS = pd.Index(range(1951, 2011), name="year")
RAIN = normal(6, 60, seed=1)
FLOW = RAIN + normal(6, 60) / 2
FLOW[1, 30:] += 3 * RAIN[1, 30:]
NAMES = list("abcdef")


@pytest.mark.parametrize("options", [{}, {"statistic": "omnibus", "bandwidth": "auto"}], ids=str)
@pytest.mark.parametrize("is_shared", [False, True])
def test_each_series_gets_exactly_its_own_result(each_backend, is_shared, options):
    flow = FLOW.copy()
    given = np.stack([RAIN, normal(6, 60, seed=2)], axis=2)
    flow[0, 3] = np.nan
    given[2, 40, 1] = np.nan
    if is_shared:
        given[:] = given[2]
    options = {**OPTIONS, **options, "nan_policy": "omit", "backend": each_backend}
    many = npcp.batch_test(flow, given=given[0] if is_shared else given, **options)
    for at in range(6):
        alone = npcp.change_point_test(flow[at], given=given[at], **options)
        for name in ("statistic", "pvalue", "change_point", "n", "bandwidth"):
            assert getattr(many, name)[at] == getattr(alone, name), name
        assert many.relation.loc[at].to_numpy() == pytest.approx(alone.relation.to_numpy())


def grid(values):
    coordinates = {"lat": [10, 20], "lon": [1, 2, 3], "time": YEARS.to_numpy()}
    return xr.DataArray(values.reshape(2, 3, 60), coordinates)


def table(values):
    return pd.DataFrame(values.T, YEARS, NAMES)


WAYS = {
    "a column for each station": (table(FLOW), table(RAIN).iloc[::-1, ::-1]),
    "a grid in another order": (grid(FLOW), grid(RAIN).isel(lon=[2, 0, 1]).transpose()),
    "a variable": (xr.Dataset({"flow": grid(FLOW), "rain": grid(RAIN)}), "rain"),
}


@pytest.mark.parametrize(("series", "given"), WAYS.values(), ids=WAYS)
def test_each_series_meets_its_own_covariate(series, given):
    found = npcp.batch_test(series, given=given, **OPTIONS)
    expected = npcp.batch_test(FLOW, given=RAIN, **OPTIONS)
    assert np.ravel(found.statistic) == pytest.approx(expected.statistic, rel=1e-12)
    assert np.ravel(found.kind)[1] == "relation"
    assert found.relation.iloc[1].tolist() == pytest.approx([1, 4], abs=0.3)


@pytest.mark.parametrize(
    ("series", "given", "message"),
    [
        (FLOW, RAIN[:5], "given must have shape"),
        (FLOW, np.ones(60), "is constant"),
        (table(FLOW), table(RAIN).drop(columns="c"), "none for.*'c'"),
        (grid(FLOW), grid(RAIN).isel(lon=[0, 1]), "every cell"),
        (grid(FLOW), grid(RAIN).rename(lon="x"), "dimensions that series lacks"),
    ],
)
def test_covariates_that_do_not_fit_are_refused(series, given, message):
    with pytest.raises(ValueError, match=message):
        npcp.batch_test(series, given=given, **OPTIONS)


def test_one_series_with_a_constant_covariate_does_not_stop_the_rest():
    rain = RAIN.copy()
    rain[4] = 0
    with pytest.warns(npcp.DataWarning, match="1 of 6 series.*constant"):
        found = npcp.batch_test(FLOW, given=rain, **OPTIONS)
    assert np.isfinite(found.pvalue).all()
    assert list(found.relation.isna().all(axis=1)) == [at == 4 for at in range(6)]


def test_pieces_a_checkpoint_and_a_cluster_change_nothing(tmp_path, monkeypatch):
    expected = npcp.batch_test(FLOW, given=RAIN, **OPTIONS)
    monkeypatch.setattr(grid_pieces, "VALUES_A_PIECE", 120)
    stored = OPTIONS | {"checkpoint": tmp_path / "run.npz"}
    cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL)
    with cluster, distributed.Client(cluster) as client:
        first = npcp.batch_test(FLOW, given=RAIN, client=client, **stored)
    for found in (first, npcp.batch_test(FLOW, given=RAIN, **stored)):
        assert_same(found, expected)
        assert found.relation.equals(expected.relation)
    for other in (None, RAIN[::-1]):
        with pytest.raises(npcp.CheckpointError):
            npcp.batch_test(FLOW, given=other, **stored)
