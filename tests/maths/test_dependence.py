"""Quick versions of `benchmarks/rates/autocorrelation.py`. Bounds allow three standard errors."""

import warnings

import numpy as np
import pytest
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp import _backends
from gpu_npcp._procedures.power.scenarios import draw_samples
from tests import oracle
from tests.helpers import NPCP_CASES, assert_close, at_least, at_most, normal


def rate(scenario, **options):
    name = "S_max" if scenario.before.d == 1 else "V_mean"
    options = {"n_samples": 400, "n_resamples": 199, "rng": 0, **options}
    return npcp.power_study(scenario, name, **options)["rejection_rate"][0]


@pytest.mark.parametrize(
    "case", [c for c in NPCP_CASES if c["bandwidth"] > 1], ids=lambda c: c["name"]
)
def test_supplied_dependent_multipliers_are_used_as_they_are(case):
    xi = oracle.moving_average(case["draws"], case["bandwidth"], case["window"])
    result = npcp.change_point_test(case["x"], statistic="S_max", multipliers=xi, dtype="float64")
    assert_close(result.null_distribution, case["replicates"]["check"]["S_max"], 1e-9)


def test_autocorrelations_against_their_definition(backend):
    x = (normal(2, 45, 2).cumsum(axis=1) + 9 * (np.arange(45) > 20)[:, None]).round()
    chosen = _backends.availability(backend).backend
    found = chosen.autocorrelations(chosen.rank(chosen.load(x)), 3)
    for sample, column in np.ndindex(2, 2):
        ranks = stats.rankdata(x[sample, :, column], "max")
        fits = [
            np.r_[ranks[:k] - ranks[:k].mean(), ranks[k:] - ranks[k:].mean()] for k in range(1, 45)
        ]
        e = min(fits, key=lambda residuals: residuals @ residuals)
        error = max(45**-0.5, np.linalg.norm(e[1:] * e[:-1]) / (e @ e))
        assert_close(
            found[sample, column], [error, *(e[h:] @ e[:-h] / (e @ e) for h in (1, 2, 3))], 1e-9
        )


@pytest.mark.parametrize("window", ["parzen", "bartlett"])
def test_the_automatic_bandwidth_keeps_the_nile(backend, window):
    nile, options = npcp.load_example("nile"), {"n_resamples": 999, "rng": 0, "window": window}
    result = npcp.change_point_test(nile, bandwidth="auto", backend=backend, **options)
    assert result.pvalue < 0.01
    assert f"automatic {window} bandwidth {result.bandwidth}" in repr(result)
    fixed = npcp.change_point_test(nile, bandwidth=result.bandwidth, backend=backend, **options)
    assert np.array_equal(fixed.null_distribution, result.null_distribution)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(
    ("n", "phi", "bound"), [(100, 0, 0.065), (100, 0.5, 0.08), (200, 0.7, 0.08)]
)
def test_false_alarms(n, phi, bound, d):
    assert at_most(rate(npcp.Scenario(n, npcp.AR1(phi, d=d)), bandwidth="auto"), bound, 400)


def test_the_independent_test_does_fail_on_dependence():
    assert rate(npcp.Scenario(200, npcp.AR1(0.5))) > 0.3


def test_a_shift_does_not_pass_for_dependence():
    scenario = npcp.Scenario(100, npcp.AR1(0), npcp.AR1(0, stats.norm(2, 1)), t=0.25)
    assert rate(scenario, bandwidth="auto") >= 0.95


def test_dependence_that_skips_lag_one_widens_the_window():
    z = normal(502)
    assert npcp.change_point_test(z[2:] + z[:-2], bandwidth="auto", n_resamples=1).bandwidth > 8


@pytest.mark.parametrize("x", [[1, 3, 2, 4], np.ones(50), np.arange(50) > 20, np.arange(50)])
def test_the_automatic_bandwidth_on_degenerate_series(x):
    assert 1 <= npcp.change_point_test(x, bandwidth="auto").bandwidth <= max(1, len(x) // 4)


def share_warned(scenario, **options):
    samples = draw_samples(scenario, np.random.default_rng(0), 300)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", npcp.DependenceWarning)
        for x in samples:
            npcp.change_point_test(x, n_resamples=1, **options)
    caught = [each for each in caught if each.category is npcp.DependenceWarning]  # not its kinds
    assert all('bandwidth="auto"' in str(each.message) for each in caught)
    return len(caught) / len(samples)


def test_the_warning():
    dependent = npcp.Scenario(200, npcp.AR1(0.5))
    assert at_least(share_warned(dependent), 0.9, 300)
    assert share_warned(dependent, bandwidth=3) == 0
    for after in (None, stats.norm(3, 1), stats.norm(0, 10)):
        assert share_warned(npcp.Scenario(200, stats.norm(), after, t=0.25)) <= 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 2, "method": "permutation"}, "destroys the serial dependence"),
        ({"bandwidth": 3, "method": "simulation"}, "simulates the autocorrelation"),
        ({"bandwidth": 0}, "from 1"),
        ({"bandwidth": 2.5}, "must be an integer"),
        ({"bandwidth": "long"}, "'auto'"),
        ({"bandwidth": 16}, "at most half the number of rows, 15"),
        ({"window": "hann"}, "'parzen', 'bartlett'"),
        ({"bandwidth": 3, "multipliers": normal(2, 30)}, r"\(N, 34\).*leave bandwidth out"),
        ({"bandwidth": "auto", "multipliers": normal(2, 30)}, "fixes the bandwidth"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_bandwidths(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        npcp.change_point_test(normal(30), **options)
