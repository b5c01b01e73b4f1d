"""Seasons and lines, against explicit least squares and SciPy."""

import numpy as np
import pytest
from scipy import stats

from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model import anomalies, segments
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.steps import Breaks
from gpu_npcp._maths.ranks import midranks
from tests import oracle
from tests.helpers import assert_close, normal

N = 31
RNG = np.random.default_rng(0)
SEASONS, TIMES = RNG.integers(4, size=(3, N)) * 7, RNG.random((3, N)).cumsum(axis=1)
X = normal(3, N, 2)


def rest(columns, values):
    design = np.column_stack(columns).astype(float)
    return values - design @ np.linalg.lstsq(design, values)[0]


def null_design(sample, seasons):
    codes = SEASONS[sample] * seasons
    return [codes[:, None] == np.unique(codes), TIMES[sample]]


@pytest.mark.parametrize("seasons", [False, True])
def test_residuals_and_gains_are_those_of_least_squares(seasons):
    model = NullModel(N, SEASONS if seasons else None, TIMES)
    residuals, gains = model.residuals(X), Breaks.of(X, model)
    for sample, (x, t) in enumerate(zip(X, TIMES, strict=True)):
        null = null_design(sample, seasons)
        assert_close(residuals[sample], rest(null, x), 1e-9)
        leverage = 1 - np.diag(rest(null, np.eye(N)))
        assert_close(model.inflation()[sample], (1 - leverage) ** -0.5, 1e-9)
        for k in range(3, N - 3):
            step = np.arange(N) >= k
            bend = step * (t - t[k - 1])
            assert_close(model.step_norms[sample, k - 1, 0], np.sum(rest(null, step) ** 2), 1e-9)
            found = (
                gains.step[sample, k - 1] ** 2,
                gains.bend[sample, k - 1] ** 2,
                gains.both[sample, k - 1],
            )
            for gain, more in zip(found, ([step], [bend], [step, bend]), strict=True):
                left = (rest(null + more, x) ** 2).sum(axis=0) / (rest(null, x) ** 2).sum(axis=0)
                assert_close(1 - gain, left, 1e-7)


def test_medians_and_ranks_within_groups():
    groups, x = Groups(SEASONS), X.round(1)
    medians, ranks = groups.medians(x), anomalies.seasonal_ranks(x, groups)
    for sample, season in np.ndindex(3, 4):
        rows = SEASONS[sample] == 7 * season
        own = x[sample, rows]
        assert_close(medians[sample, rows][0], np.median(own, axis=0), 1e-12)
        expected = (2 * stats.rankdata(own, axis=0) - len(own) - 1) / len(own)
        assert_close(ranks[sample, rows], expected, 1e-12)


@pytest.mark.parametrize("digits", [0, 9])
def test_midranks(digits):
    x = normal(3, 17).round(digits)
    assert np.array_equal(midranks(x), [2 * oracle.midranks(each) - 18 for each in x])


def test_the_slope_of_a_short_series_is_that_of_theil_and_sen():
    x, t = normal(1, 9, 1), TIMES[:1, :9]
    found = NullModel(9).groups.median_slopes(x, t)
    assert found.item() == pytest.approx(stats.theilslopes(x.ravel(), t[0]).slope)


def test_a_fifth_of_wild_values_hardly_moves_a_line():
    t = np.arange(200.0)
    x = 3 + 0.5 * t + normal(200) + 1e6 * (t % 5 == 0) * (t > 100)
    line, slope = segments.segment_lines(x[None, :, None], t[None], segments.segments_of([0, 200]))
    assert slope[0, 0].item() == pytest.approx(0.5, abs=0.01)
    assert line[0, 0].item() == pytest.approx(3, abs=1)


def test_a_step_within_a_year_does_not_leak_into_the_cycle():
    n, cycle = 48, np.array([5.0, -1, 2, -6] * 12)
    x = (cycle + 100 * (np.arange(n) >= 18))[None, :, None]
    model, sides = NullModel(n, np.arange(n)[None] % 4), segments.sides_of(np.array([18]), n)
    assert_close(segments.seasonal_cycle(x, model, sides).ravel(), cycle, 1e-6)


@pytest.mark.parametrize(
    "codes",
    [np.arange(40) % 4, np.arange(40) % 7, np.arange(40) // 13, np.minimum(np.arange(40), 9)],
    ids=["equal", "unequal", "in order", "one long"],
)
def test_shared_groups_are_those_of_each_sample(codes):
    x, times = normal(3, 40, 2).round(1), np.arange(40.0)[None] ** 1.1
    shared, own = Groups(codes[None]), Groups(np.tile(codes, (3, 1)))
    for name in ("means", "centred", "medians", "midranks", "varies"):
        assert np.array_equal(getattr(shared, name)(x), getattr(own, name)(x))
    assert np.array_equal(shared.median_slopes(x, times), own.median_slopes(x, times))
    for rows in (codes == each for each in np.unique(codes)):
        assert_close(shared.medians(x)[:, rows][:, 0], np.median(x[:, rows], axis=1), 1e-15)
        expected = 2 * stats.rankdata(x[:, rows], axis=1) - rows.sum() - 1
        assert np.array_equal(shared.midranks(x)[:, rows], expected)
