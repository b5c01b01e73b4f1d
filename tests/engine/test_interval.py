"""Includes a quick version of `benchmarks/rates/intervals.py`."""

import pickle

import numpy as np
import pytest

import gpu_npcp as npcp
from tests.helpers import at_least, normal


def estimate(x, **options):
    return npcp.change_point_test(x, **{"n_resamples": 1, "rng": 0, **options})


@pytest.mark.parametrize(("shift", "k"), [(1, 25), (1, 50), (2, 25)])
def test_coverage(shift, k):
    series = normal(200, 100) + shift * (np.arange(100) >= k)
    low, high = np.array([estimate(x).confidence_interval(n_resamples=199) for x in series]).T
    assert at_least(np.mean((low <= k) & (k <= high)), 0.9, 200)
    assert np.median(high - low) < 50 / shift


@pytest.mark.parametrize("shift", [1, 3])
def test_coverage_near_an_end(shift):
    series = normal(300, 100) + shift * (np.arange(100) >= 10)
    results = [estimate(x) for x in series]
    low, high = np.array([result.confidence_interval(n_resamples=199) for result in results]).T
    assert at_least(np.mean((low <= 10) & (high >= 10)), 0.92, 300)
    assert all(a <= each.change_point <= b for a, b, each in zip(low, high, results, strict=True))


def test_coverage_away_from_the_middle_with_half_spaces():
    series = normal(200, 100, 2) + (np.arange(100) >= 25)[:, None]
    results = [estimate(x, directions=4) for x in series]
    low, high = np.array([result.confidence_interval(n_resamples=99) for result in results]).T
    assert at_least(np.mean((low <= 25) & (high >= 25)), 0.9, 200)
    assert all(a <= each.change_point <= b for a, b, each in zip(low, high, results, strict=True))


@pytest.mark.parametrize("statistic", ["omnibus", "variance"])
def test_coverage_for_a_change_of_spread(statistic):
    series = normal(200, 120) * np.where(np.arange(120) >= 40, 2.5, 1)
    results = [estimate(x, statistic=statistic) for x in series]
    low, high = np.array([result.confidence_interval(n_resamples=199) for result in results]).T
    assert at_least(np.mean((low <= 40) & (high >= 40)), 0.9, 200)
    assert np.median(high - low) < 50


def test_the_interval_repeats_on_every_backend_and_after_pickling(backend):
    nile = npcp.load_example("nile")
    interval = estimate(nile, backend=backend).confidence_interval(n_resamples=99)
    result = pickle.loads(pickle.dumps(estimate(nile, backend="numpy")))
    assert interval == result.confidence_interval(n_resamples=99)
    assert interval.labels == (1870 + interval.low, 1870 + interval.high)
    assert pickle.loads(pickle.dumps(interval)).labels == interval.labels


def test_a_higher_level_and_dependence_widen_it():
    x = npcp.AR1(0.7)(np.random.default_rng(0), 400)[:, 0] + 1.5 * (np.arange(400) >= 200)
    half, most = (np.ptp(estimate(x).confidence_interval(level)) for level in (0.5, 0.95))
    assert half < most < np.ptp(estimate(x, bandwidth="auto").confidence_interval())


def test_degenerate_series_and_gaps():
    assert estimate(np.ones(20)).confidence_interval() == (1, 19)
    interval = estimate([0] * 9 + [np.nan] * 3 + [1] * 8, nan_policy="omit").confidence_interval()
    assert interval == (9, 12)


def test_bad_levels():
    with pytest.raises(ValueError, match="level must be above 0 and below 1; got 95"):
        estimate(normal(9)).confidence_interval(95)
    with pytest.raises(ValueError, match="too few"):
        estimate(normal(9)).confidence_interval(0.9999)
