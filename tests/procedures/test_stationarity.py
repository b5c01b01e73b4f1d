import json
import pickle

import numpy as np
import pytest
from scipy import signal

import gpu_npcp as npcp
from gpu_npcp._backends import numpy_draws
from gpu_npcp._engine.observation import make_draws
from gpu_npcp._input.decisions import decide
from tests.helpers import ROOT, RTOL, assert_close, at_least, at_most, normal

CASES = json.loads((ROOT / "tests/data/npcp_stationarity.json").read_text())["cases"]
BOTH = ["autocopula", "stationarity"]


def cases(test):
    chosen = [each for each in CASES if each["test"] == test]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["name"])


def result_of(case, **options):
    return npcp.change_point_test(
        case["x"],
        statistic=case["test"],
        pairwise=case.get("bivariate", case.get("pairwise")),
        multipliers=np.array(case["draws"]),
        **{name: case[name] for name in ("lag", "bandwidth", "window")},
        **options,
    )


def persistent(coefficient, *shape, seed=0):
    return signal.lfilter([1], [1, -coefficient], normal(*shape, seed=seed))


@pytest.mark.parametrize("dtype", RTOL)
@cases("autocopula")
def test_autocopula_equals_npcp(case, each_backend, dtype):
    result = result_of(case, backend=each_backend, dtype=dtype)
    assert_close(result.profile, case["profile"] + [0] * case["lag"], 1e-9)
    assert_close(result.statistic, case["statistic"], 1e-9)
    assert_close(result.null_distribution, case["replicates"]["full"], RTOL[dtype])


@cases("stationarity")
def test_stationarity_joins_npcps_components(case, each_backend):
    result, parts = result_of(case, backend=each_backend, dtype="float64"), case["components"]
    assert_close(result.components.statistic, parts["statistic"], 1e-9)
    values = np.column_stack([parts["statistic"], parts["replicates"]])
    pvalues = (values[:, None, :] >= values[:, :, None]).mean(axis=2)
    fisher = -np.log(pvalues[0]) - np.log(pvalues[1:]).mean(axis=0)
    assert_close(result.components.pvalue, pvalues[:, 0], 1e-12)
    assert_close([result.statistic, *result.null_distribution], fisher, 1e-9)
    expected = {"fisher": fisher[0], "pvalue": np.mean(fisher >= fisher[0] - 1e-12)}
    expected = case.get("symmetric", expected)
    assert_close([result.statistic, result.pvalue], [expected["fisher"], expected["pvalue"]], 1e-9)


def test_the_profile_of_a_series_longer_than_one_word_of_bits():
    x, lag = normal(150), 2
    ranks, n = x.argsort().argsort() + 1, len(x) - lag
    points = np.column_stack([ranks[j : j + n] for j in range(lag + 1)])

    def copula(values):
        own = values.argsort().argsort() + 1
        rows = np.column_stack([own[j : j + len(own) - lag] for j in range(lag + 1)])
        return (rows[:, None] * (len(x) + 1) <= points * (len(own) + 1)).all(axis=2).mean(axis=0)

    expected = [
        n * (k / n * (1 - k / n)) ** 2 * np.mean((copula(x[: k + lag]) - copula(x[k:])) ** 2)
        for k in range(1, n)
    ]
    result = npcp.change_point_test(x, statistic="autocopula", lag=lag, n_resamples=19)
    assert_close(result.profile[:-lag], expected, 1e-9)


def test_drawn_multipliers_are_shared_by_the_components(each_backend):
    x, options = normal(40), {"lag": 2, "pairwise": True, "bandwidth": 3, "dtype": "float64"}
    draws = make_draws(decide({"rng": 5}), np.array([1]))
    supplied = numpy_draws.draw(draws, 0, slice(0, 64), 44, np.dtype(float)).T
    options |= {"statistic": "stationarity", "backend": each_backend}
    drawn = npcp.change_point_test(x, rng=5, n_resamples=64, **options)
    given = npcp.change_point_test(x, multipliers=supplied, **options)
    assert_close(drawn.null_distribution, given.null_distribution, 1e-9)
    assert list(drawn.components.index) == ["S_max", "autocopula, lag 1", "autocopula, lag 2"]


@pytest.mark.parametrize("name", BOTH)
def test_the_bandwidth_is_automatic_and_covers_the_lag(name):
    x = persistent(0.5, 300)

    def run(x, **options):
        return npcp.change_point_test(x, statistic=name, n_resamples=99, rng=1, **options)

    assert run(x).bandwidth == run(x, bandwidth="auto").bandwidth > 4
    assert "automatic parzen bandwidth" in repr(run(x))
    assert run(normal(40), lag=7).bandwidth == run(normal(40), lag=7, bandwidth=2).bandwidth == 8
    with pytest.warns(npcp.DependenceWarning, match="auto"):
        assert run(x, bandwidth=1).bandwidth == 2
    table = npcp.compare_statistics(normal(60), ["S_max", name], n_resamples=99, rng=1)
    assert table["S_max"].bandwidth == 1
    assert table[name].pvalue == run(normal(60)).pvalue


def test_the_clearest_component_dates_the_change():
    shifted = normal(200) + 2 * (np.arange(200) >= 60)
    turned = np.append(persistent(0.8, 120), persistent(-0.8, 80, seed=1))
    for x, part, kind, split in [(shifted, 0, "location", 60), (turned, 1, "dependence", 120)]:
        result = npcp.change_point_test(x, statistic="stationarity", n_resamples=999, rng=1)
        result = pickle.loads(pickle.dumps(result))
        assert result.pvalue < 0.05
        assert (result.components.pvalue.argmin(), result.kind) == (part, kind)
        assert result.change_point == result.components.change_point.iloc[part]
        low, high = result.confidence_interval(n_resamples=99)
        assert split - 25 < low <= split <= high < split + 25
        assert "autocopula: p = " in repr(result)
    assert npcp.change_point_test(shifted).components is None


@pytest.mark.parametrize("name", BOTH)
def test_broken_ties_are_reported(name):
    result = npcp.change_point_test(normal(60).round(), statistic=name, n_resamples=99)
    assert "ties        broken at random\n" in repr(result)


@pytest.mark.parametrize("coefficient", [0, 0.5])
@pytest.mark.parametrize("name", BOTH)
def test_level(name, coefficient):
    series = persistent(coefficient, 400, 130)[:, 30:]
    found = npcp.batch_test(series, statistic=name, n_resamples=99, rng=1)
    rate = np.mean(found.pvalue <= 0.05)
    assert at_most(rate, 0.075, 400)
    assert at_least(rate, 0.02, 400)
    alone = npcp.change_point_test(series[7], statistic=name, n_resamples=99, rng=1)
    assert (found.pvalue[7], found.change_point[7]) == (alone.pvalue, alone.change_point)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (npcp.change_point_test, {"n_resamples": "auto"}, "cannot stop early"),
        (npcp.change_point_test, {"method": "permutation"}, "destroy the serial dependence"),
        (npcp.change_point_test, {"lag": 20}, "at least 42 rows"),
        (npcp.change_point_test, {"multipliers": normal(9, 39)}, "shape \\(N, 40\\)"),
        (npcp.find_change_points, {}, "cannot go with a search"),
    ],
)
def test_refusals(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(normal(40), statistic="stationarity", **options)


def test_pairwise_is_pointed_out_where_it_does_nothing():
    with pytest.warns(npcp.NpcpWarning, match="pairwise=True has no effect"):
        npcp.change_point_test(normal(40), pairwise=True)
