"""The statistics of scores, against npcp's values and their definitions."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._backends.numpy_draws import draw_permutations
from gpu_npcp._engine.observation import make_draws
from gpu_npcp._input.decisions import decide
from gpu_npcp._maths.features import stretches
from gpu_npcp._maths.statistics import STATISTICS
from tests import oracle
from tests.helpers import ROOT, RTOL, assert_close, normal

CASES = json.loads((ROOT / "tests/data/npcp_targeted.json").read_text())["cases"]
FEATURES = [name for name, each in STATISTICS.items() if each.feature]
each_case = {"ids": lambda case: case["name"]}


def padded(case, profile):
    values = np.zeros(len(case["x"]) - 1)
    values[case["k_first"] - 1 :][: len(profile)] = profile
    return values


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize("case", [each for each in CASES if "draws" in each], **each_case)
def test_values_of_npcp(each_backend, case, dtype):
    options = {name: case[name] for name in ("bandwidth", "window", "lag") if name in case}
    options |= {"multipliers": case["draws"], "dtype": dtype, "backend": each_backend}
    for method, theirs in (("check", "full"), ("hat", "split")):
        result = npcp.change_point_test(case["x"], statistic=case["test"], method=method, **options)
        assert (result.backend, result.null_distribution.dtype) == (each_backend, dtype)
        assert_close(result.statistic, case["statistic"], 1e-9)
        assert_close(result.profile, padded(case, case["profile"]), 1e-9)
        assert_close(result.null_distribution, case["replicates"][theirs], RTOL[dtype])


@pytest.mark.parametrize("parameter", ["location", "scale", "shape"])
@pytest.mark.parametrize("case", [each for each in CASES if "draws" not in each], **each_case)
def test_block_maxima_of_npcp(case, parameter):
    x, name = np.array(case["x"]), f"gev_{parameter}"
    result = npcp.change_point_test(x, statistic=name, n_resamples=19)
    assert_close(result.statistic, case["statistic"][parameter], 1e-9)
    assert_close(result.profile, padded(case, case["profile"][parameter]), 1e-9)
    # npcp's p-value is asymptotic, from the variance of the scores that we resample.
    feature = STATISTICS[name].feature
    sigma = np.sqrt(np.mean(feature.scores(feature.rows(x[None], 1, 0)) ** 2))
    pvalue = min(1, 2 * stats.ksone.sf(result.statistic / (sigma * np.sqrt(len(x))), len(x)))
    assert pvalue == pytest.approx(case["pvalue"][parameter], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "value"), [("pettitt", 1617), ("snht", 43.2189), ("buishand", 2.95177)]
)
def test_the_classical_tests_on_the_nile(name, value):
    result = npcp.change_point_test(npcp.load_example("nile"), statistic=name, rng=0)
    assert (float(f"{result.statistic:.6g}"), result.change_point, result.pvalue) == (
        value,
        28,
        1e-4,
    )


def sample_for(name, n=30, seed=0):
    return normal(n, min(2, STATISTICS[name].columns[1]), seed=seed)


def methods_of(name):
    """Simulation needs one column, and has tests of its own."""
    return [each for each in STATISTICS[name].methods if each != "simulation"]


def run(x, name, **options):
    return npcp.change_point_test(x, statistic=name, **{"n_resamples": 19, "rng": 5, **options})


@pytest.mark.parametrize("name", [*oracle.ESTIMATES, "pettitt", "snht", "buishand", "omnibus"])
@given(n=st.integers(4, 16), seed=st.integers(0, 2**32), digits=st.sampled_from([0, 9]))
def test_statistics_and_permutations_against_their_definitions(name, n, seed, digits):
    x = (3 * sample_for(name, n, seed)).round(digits) + np.arange(n)[:, None] % 2 * 1000
    result = run(x, name, method="permutation", n_resamples=3, dtype="float64")
    draws = make_draws(decide({"rng": 5}), np.ones(1, int))
    orders = [np.arange(n), *draw_permutations(draws, 0, slice(0, 3), n).T]
    expected = [oracle.feature_statistic(x[rows], name) for rows in orders]
    assert_close([result.statistic, *result.null_distribution], expected, 1e-8)


@pytest.mark.parametrize("name", ["spearman", "copula", "gev_shape"])
def test_other_permutations_repeat_the_statistic(name):
    x, draws = sample_for(name), make_draws(decide({"rng": 5}), np.ones(1, int))
    expected = [
        run(x[rows], name).statistic for rows in draw_permutations(draws, 0, slice(0, 19), 30).T
    ]
    assert_close(run(x, name, method="permutation").null_distribution, expected, 1e-6)


@pytest.mark.parametrize("name", FEATURES)
def test_a_seed_gives_one_answer_on_every_backend(each_backend, name):
    x = sample_for(name, 41).round(1)
    for options in [{"method": each} for each in methods_of(name)] + [{"bandwidth": 3}]:
        ours, expected = (
            run(x, name, backend=b, n_resamples=40, **options) for b in (each_backend, "numpy")
        )
        assert (ours.statistic, ours.pvalue) == (expected.statistic, expected.pvalue)
        assert_close(ours.null_distribution, expected.null_distribution, 1e-5)
        assert ours.change_point == ours.profile.argmax() + 1


@pytest.mark.parametrize(
    "name", [n for n in FEATURES if isinstance(STATISTICS[n].feature, stretches.Estimated)]
)
def test_blocks_of_splits_change_nothing(name, monkeypatch):
    x, options = (
        sample_for(name, 37),
        {"method": STATISTICS[name].with_bandwidth if "gev" in name else "hat"},
    )
    expected = run(x, name, dtype="float64", **options)
    for at_once in (1, 500):
        monkeypatch.setattr(stretches, "_AT_ONCE", at_once)
        found = run(x, name, dtype="float64", **options)
        assert_close(found.profile, expected.profile, 1e-10)
        assert_close(found.null_distribution, expected.null_distribution, 1e-10)


@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.parametrize(("origin", "unit"), [(1e6, 1), (0, 1e-60), (-20, 3e60)])
def test_origin_and_units_leave_the_pvalue_unchanged(name, origin, unit):
    x = sample_for(name)
    for method in methods_of(name):
        found, expected = (run(each, name, method=method) for each in ((x + origin) * unit, x))
        assert (found.pvalue, found.change_point) == (expected.pvalue, expected.change_point)
        factor = unit ** STATISTICS[name].feature.degree
        assert_close(found.statistic / factor, expected.statistic, 1e-7)
        assert np.sum(found.null_distribution >= found.statistic) == round(20 * found.pvalue) - 1


@pytest.mark.parametrize("name", FEATURES)
def test_a_constant_series_has_pvalue_one(name):
    for method in methods_of(name):
        result = run(np.full_like(sample_for(name), 0.1), name, method=method)
        assert (result.statistic, result.pvalue, result.kind) == (0, 1, None)


@pytest.mark.parametrize("name", ["spearman", "copula"])
def test_ties_are_broken_at_random_and_not_by_time(name):
    counts = np.random.default_rng(0).poisson(0.3, (60, 60, 2))
    many = npcp.batch_test(counts, statistic=name, n_resamples=39, rng=0)
    assert np.mean(many.pvalue <= 0.05) < 0.15
    assert run(counts[3], name, n_resamples=39, rng=0).pvalue == many.pvalue[3]


def test_the_omnibus_takes_any_number_of_columns():
    x = normal(80, 40)
    x[40:, 7] += 3
    result = run(x, "omnibus", n_resamples=99)
    assert (result.pvalue, result.kind) == (0.01, "location")
    assert "change      column 7: median" in repr(result)
    x = normal(80, 40)
    x[40:] = (x[40:] + normal(40, 1, seed=1)) / np.sqrt(2)
    assert run(x, "omnibus", n_resamples=99).pvalue <= 0.05


@pytest.mark.parametrize(
    ("name", "shape", "options", "message"),
    [
        ("kendall", (30,), {}, "Kendall's tau before and after, so it needs 2 columns; got 1"),
        ("covariance", (30, 3), {}, "takes 2 columns; got 3"),
        ("pettitt", (30, 2), {}, "takes 1 column; got 2"),
        ("gev_scale", (15,), {}, "needs at least 20 rows"),
        ("autocovariance", (30,), {"lag": 27}, "at least 31 rows .* at lag=27"),
        ("autocovariance", (30,), {"lag": 0}, "lag must be from 1"),
        ("autocovariance", (30,), {"method": "permutation"}, "destroy the serial dependence"),
        ("autocovariance", (30,), {"multipliers": normal(19, 28)}, "multipliers must have shape"),
        ("snht", (30,), {"method": "hat"}, 'no method="hat".*"permutation" and "check"'),
        ("mean", (30,), {"method": "simulation"}, "for statistics of ranks"),
        ("omnibus", (1_400_000, 16), {}, "rows times scores"),
        ("copula", (5001, 2), {}, "at most 5,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_makes_no_sense_is_refused_with_the_reason(name, shape, options, message):
    with pytest.raises(ValueError, match=message):
        run(normal(*shape), name, **options)


def test_a_statistic_beyond_float64_is_refused():
    with pytest.raises(ValueError, match="change the units"):
        run(normal(30) * 1e200, "variance")
