"""The size of a change, its interval, and what could have gone unseen."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpu_npcp as npcp
from gpu_npcp._backends.numba_cpu import routes
from gpu_npcp._maths.size_words import magnitude
from tests.helpers import assert_close, at_least, at_most, normal

RUNS = 500
ROWS = np.arange(100)
RNG = np.random.default_rng(0)


def result(x, **options):
    return npcp.change_point_test(x, **{"n_resamples": 199, "rng": 0} | options)


def coverage(noise, size, start=50, level=0.95, **options):
    found = npcp.batch_test(noise + size * (start <= ROWS), n_resamples=19, rng=0, **options)
    low, high = found.size_interval(level)
    return (low <= size) & (size <= high), found.pvalue <= 0.05


@pytest.mark.parametrize("size", [0.3, 0.6, 3])
def test_the_interval_allows_for_the_choice_of_the_date(size):
    covers, rejects = coverage(normal(RUNS, 100), size)
    assert at_least(covers.mean(), 0.95, RUNS)
    assert at_least(covers[rejects].mean(), 0.93, rejects.sum())


def test_a_date_that_leans_toward_the_middle_does_not_shrink_the_interval_away():
    assert at_least(coverage(normal(RUNS, 100), 2, start=10)[0].mean(), 0.95, RUNS)


@pytest.mark.parametrize("level", [0.5, 0.95])
@pytest.mark.parametrize(
    ("noise", "options"),
    [
        (RNG.standard_cauchy((RUNS, 100)), {}),
        (RNG.poisson(0.3, (RUNS, 100)), {}),
        (normal(RUNS, 100) * np.where(ROWS < 25, 3, 1), {}),
        (normal(RUNS, 100) + np.sin(ROWS * np.pi / 12.5), {"season": 25}),
        (normal(RUNS, 100) + 1e20 * (ROWS == 7), {"season": 10}),
        (normal(RUNS, 100) + ROWS / 9, {"trend": "linear"}),
        (normal(RUNS, 100) + np.sqrt(ROWS), {"given": np.sqrt(ROWS)}),
        (signal.lfilter([1], [1, -0.5], normal(RUNS, 100)), {"bandwidth": "auto"}),
    ],
    ids=["Cauchy", "counts", "two spreads", "season", "fill value", "trend", "covariate", "AR(1)"],
)
def test_at_a_known_date_the_level_is_about_exact(noise, options, level):
    share = coverage(noise, 1, start=25, level=level, at=25, **options)[0].mean()
    assert at_least(share, level - 0.01, RUNS)
    assert at_most(share, level + 0.02, RUNS)


def test_a_large_change_has_nearly_the_interval_of_a_known_date():
    x = normal(100, 100) + 3 * (ROWS >= 50)
    found = (npcp.batch_test(x, n_resamples=19, rng=0, **each) for each in ({}, {"at": 50}))
    unknown, known = (np.diff(each.size_interval(), axis=0).mean() for each in found)
    assert 1 < unknown / known < 1.1
    assert 1 < known / (2 * 1.96 * 0.2) < 1.1


def test_counts_have_a_difference_of_means():
    x = np.random.default_rng(1).poisson(np.where(ROWS < 50, 0.2, 0.6))
    assert_close(result(x, at=50).size, x[50:].mean() - x[:50].mean(), 1e-12)


@pytest.mark.parametrize("unit", [1e-200, -3.0, 1e200])
def test_a_size_follows_the_units_and_not_a_wild_value(unit):
    x = normal(100) + 2 * (ROWS >= 50)
    plain, scaled = (result(each, at=50) for each in (x, x * unit))
    assert_close(np.sort(np.divide(scaled.size_interval(), unit)), plain.size_interval(), 1e-9)
    x[7] = 1e300
    assert_close(result(x, at=50).size, plain.size, 0.05)


def test_the_kernel_of_large_batches_gives_the_same_sizes(monkeypatch):
    monkeypatch.setattr(routes, "SIZE_KERNEL", 0)
    x = normal(40, 31, 2) * 10.0 ** RNG.integers(-9, 9, (40, 1, 2))
    x[:10] = RNG.poisson(0.2, (10, 31, 2))
    x[10] = 3
    x[11:20, 3:] += 4 * x[11:20].std(axis=1, keepdims=True)
    x[20, 5] = 1e300
    found, expected = (
        npcp.batch_test(x, n_resamples=19, rng=0, backend=each).size_interval()
        for each in ("numba", "numpy")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-18, equal_nan=False)


def test_several_columns():
    x = pd.DataFrame(normal(100, 2) + np.outer(ROWS >= 50, [0, 4]), columns=["a", "b"])
    one = result(x)
    low, high = one.size_interval()
    assert low["a"] < 0 < high["a"] < low["b"] < one.size["b"] < high["b"]
    assert re.search(r"size +b: \+[34]\.\d\d \(95% interval", repr(one))
    many = npcp.batch_test(x.to_numpy()[None], n_resamples=199, rng=0)
    assert_close(many.size.iloc[0], one.size, 1e-12)
    assert_close(many.size_high[1], [high["b"]], 1e-12)
    found = npcp.examine(x, rng=0)
    assert_close(found.sizes.loc[50], one.size, 1e-12)
    assert found.size_intervals().loc[(50, "b"), "low"] > 3


def test_a_search_prints_the_sizes_that_it_stores():
    x = normal(300) + np.repeat([0, 5, 2], 100)
    for found in (npcp.examine(x, rng=0), npcp.find_change_points(x, n_resamples=199, rng=0)):
        low, high = found.size_intervals(0.999).T
        assert ((low < [5, -3]) & (high > [5, -3])).all()
        for size, ends in zip(found.sizes, found.size_intervals(), strict=True):
            assert f"by {magnitude(size, *ends)}" in repr(found)


def test_a_record_that_wanders_has_the_size_of_its_jump():
    found = npcp.examine(normal(400).cumsum() + 25 * (np.arange(400) >= 200), rng=0)
    ((low, high),) = found.size_intervals()
    assert 15 < low < 25 < high < 35
    assert "at once" in repr(found)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((-255.6, -315.2, -188.4), "256 (188 to 315)"),
        ((0.751, -0.002, 1.2), "0.75 (0.00 to 1.20)"),
        ((1000.123, 1000.1, 1000.15), "1,000.12 (1,000.10 to 1,000.15)"),
        ((2e-9, 1e-9, 3.21e-9), "2e-09 (1e-09 to 3.21e-09)"),
        ((5.0, 5.0, 5.0), "5"),
    ],
)
def test_a_size_has_the_digits_that_its_interval_needs(given, words):
    assert magnitude(*given) == words


@pytest.mark.parametrize("n", [20, 200])
def test_a_step_of_the_size_that_could_go_unseen_is_found_four_times_in_five(n):
    x = normal(RUNS, n)
    printed = "".join(repr(result(each)) for each in x[:15])
    size = np.median(list(map(float, re.findall(r"a step of about (\S+) in the middle", printed))))
    found = npcp.batch_test(x + size * (np.arange(n) >= n // 2), n_resamples=199, rng=0)
    assert 0.68 < np.mean(found.pvalue <= 0.05) < 0.92


def test_what_could_go_unseen_in_other_results():
    assert "of any size" in repr(result([1, 2, 4, 3, 1.5]))
    assert "unseen" not in repr(result(normal(50, seed=1), statistic="variance"))
    assert "would go unseen one time in five" in repr(npcp.examine(normal(100, seed=1), rng=0))


def test_the_plot_marks_the_window_the_episode_and_the_size():
    from matplotlib import pyplot as plt

    x = normal(100) + 5 * ((ROWS >= 40) & (ROWS < 55))
    found = result(x, between=(30, 45), shape="episode")
    ax = found.plot()[0]
    names = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"window given", "episode in x[40:55]", "95% interval of the size"} <= names
    (bar,) = (each for each in ax.lines if each.get_marker() == "_")
    assert_close(bar.get_ydata() - np.median(x[:40]), found.size_interval(), 1e-9)
    plt.close("all")
