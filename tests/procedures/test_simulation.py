"""Simulation gives the null law of the ranks, and a batch draws each law once."""

import numpy as np
import pytest
from scipy import signal, stats

import gpu_npcp as npcp
from gpu_npcp._backends.numba_cpu import NumbaBackend
from gpu_npcp._maths import ties
from gpu_npcp._maths.autocorrelation import ar1_posterior
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.sequential import verdicts_in_doubt
from tests.helpers import normal

pytestmark = pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
SIMULATE = {"method": "simulation", "rng": 1}


def autoregressions(coefficient, count, n, seed=0):
    innovations = np.random.default_rng(seed).standard_normal((count, n + 50))
    return signal.lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], innovations)[:, 50:]


def with_gaps(x, most):
    rng = np.random.default_rng(1)
    return np.where(rng.random(x.shape) < rng.uniform(0, most, (len(x), 1)), np.nan, x)


@pytest.mark.parametrize("n_resamples", [199, "auto"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "pettitt"},
        {"statistic": "omnibus", "season": 4},
        {"statistic": "T_mean", "season": 4, "trend": "linear"},
        {"season": 4},
    ],
    ids=str,
)
def test_a_series_gets_what_it_gets_alone(options, n_resamples):
    x = normal(6, 40)
    x[0, 20:] += 1.2
    x[1], x[2] = x[1].round(), 7
    if "season" not in options:
        x[3, 5:9] = np.nan
    options = options | SIMULATE | {"n_resamples": n_resamples, "nan_policy": "omit"}
    many = npcp.batch_test(x, **options)
    for at, series in enumerate(x):
        alone = npcp.change_point_test(series, **options)
        assert (many.statistic[at], many.pvalue[at]) == (alone.statistic, alone.pvalue)
        assert (many.change_point[at], many.kind[at]) == (alone.change_point, alone.kind)
    assert many.pvalue[2] == 1


@pytest.mark.parametrize("options", [{}, {"season": 4, "trend": "linear"}], ids=str)
def test_the_replicates_do_not_grow_with_the_batch(monkeypatch, options):
    drawn = []
    for name in ("replicates", "score_replicates"):

        def counted(self, data, plan, progress, real=getattr(NumbaBackend, name)):  # noqa: B008
            drawn.append(len(plan.draws.streams) * plan.n_resamples)
            return real(self, data, plan, progress)

        monkeypatch.setattr(NumbaBackend, name, counted)
    npcp.batch_test(normal(300, 40), n_resamples=999, backend="numba", **SIMULATE, **options)
    assert sum(drawn) == 1024


LINE, CYCLE = np.arange(96) / 30, 4 * np.sin(np.arange(96) * np.pi / 6)
BOTH = {"season": 12, "trend": "linear"}


@pytest.mark.parametrize("statistic", ["S_max", "T_max", "omnibus", "pettitt"])
@pytest.mark.parametrize(
    ("x", "options"),
    [
        (normal(3000, 96) > 0.5, {}),
        ((normal(3000, 96) + LINE).round(), {"trend": "linear"}),
        (np.exp(normal(3000, 96)) + LINE, {"trend": "linear"}),
        (with_gaps(normal(3000, 96) + LINE + CYCLE, 0.3), BOTH),
        (with_gaps(autoregressions(0.5, 3000, 96), 0.3), {"bandwidth": "auto"}),
        (autoregressions(0.6, 3000, 96) + LINE + CYCLE, BOTH | {"bandwidth": "auto"}),
    ],
    ids=[
        "yes or no",
        "rounded about a line",
        "skewed about a line",
        "gaps",
        "persistent with gaps",
        "all together",
    ],
)
def test_the_level(statistic, x, options):
    """Three standard errors, of the series and of the shared replicates, are 0.014."""
    many = npcp.batch_test(x * 1.0, statistic=statistic, nan_policy="omit", **SIMULATE, **options)
    assert 0.03 < np.mean(many.pvalue <= 0.05) < 0.07


def test_a_single_persistent_series_holds_its_level_and_finds_a_step():
    steps = npcp.Scenario(100, npcp.AR1(0.5)), npcp.Scenario(100, stats.norm(), stats.norm(1.5))
    table = npcp.power_study(
        steps, "S_max", n_samples=600, n_resamples=199, bandwidth="auto", **SIMULATE
    )
    level, power = table["rejection_rate"]
    assert 0.02 < level < 0.08
    assert power > 0.95


def test_series_borrow_only_from_those_like_them():
    x = np.vstack(
        [
            autoregressions(0.1, 150, 200),
            autoregressions(0.7, 150, 200, seed=1),
            np.ones((900, 200)),
        ]
    )
    found = npcp.batch_test(x, bandwidth="auto", n_resamples=99, **SIMULATE).persistence
    assert np.abs(found[:150] - 0.1).mean() < 0.03
    assert np.abs(found[150:300] - 0.7).mean() < 0.03
    assert np.isnan(found[300:]).all()


def test_negative_autocorrelation_is_no_persistence():
    found = npcp.change_point_test(autoregressions(-0.9, 1, 500)[0], bandwidth="auto", **SIMULATE)
    white = npcp.change_point_test(normal(500), bandwidth="auto", **SIMULATE)
    assert found.persistence <= white.persistence < 0.15
    assert "longer memory" not in repr(found)


def test_a_longer_memory_raises_the_coefficients_and_is_said():
    """Its first autocorrelation is 0.4, and its sums vary as those of AR(1) 0.67 do."""
    x = autoregressions(0.8, 300, 200) + normal(300, 200)
    many = npcp.batch_test(x, bandwidth="auto", **SIMULATE)
    assert 0.6 < np.median(many.persistence) < 0.72
    assert "longer memory than AR(1)" in repr(many)
    plain = npcp.batch_test(autoregressions(0.4, 300, 200), bandwidth="auto", **SIMULATE)
    assert "longer memory" not in repr(plain)


def test_a_random_walk_cannot_tell():
    found = npcp.change_point_test(normal(60).cumsum(), bandwidth="auto", **SIMULATE)
    assert repr(found).startswith("Cannot tell")


def test_any_few_replicates_span_the_posterior():
    grid, weights = np.array([0.0, 0.5, 0.9]), np.array([[0.7, 0.2, 0.1]])
    (drawn,) = ar1_posterior.equally_likely(
        ar1_posterior.Posteriors(grid, weights, np.zeros(1, bool))
    )
    assert np.abs((drawn[:100, None] == grid).mean(axis=0) - weights).max() <= 0.02


def test_only_heavy_ties_are_broken_and_no_order_is_lost():
    x = np.array([np.arange(40.0), np.arange(40) // 8, np.zeros(40)])[..., None]
    x[0, 1] = 0
    ranks, broken = ties.untied_ranks(x, Groups(np.zeros((1, 40), int)))
    assert broken.tolist() == [False, True, False]
    assert [len(np.unique(each)) for each in ranks] == [39, 40, 1]
    assert np.array_equal(ranks[1, :, 0].argsort() // 8, np.arange(40) // 8)


@pytest.mark.parametrize(
    ("first", "drawn", "expected"), [(0, 999, True), (0, 99_999, False), (30, 999, False)]
)
def test_more_replicates_are_drawn_only_for_a_verdict_in_doubt(first, drawn, expected):
    counts = np.linspace(0.2, 1, 100) * drawn
    counts[0] = first
    assert verdicts_in_doubt(counts, np.full(100, drawn)).tolist() == [expected] + [False] * 99


def test_an_interval_follows_a_simulated_test():
    found = npcp.change_point_test(npcp.load_example("nile"), bandwidth="auto", **SIMULATE)
    low, high = found.confidence_interval()
    assert 20 < low <= found.change_point == 28 <= high < 40


@pytest.mark.parametrize(
    "options", [{"statistic": "pettitt"}, {"trend": "linear"}, {"bandwidth": "auto"}], ids=str
)
def test_a_search_simulates_only_the_plain_law(options):
    with pytest.raises(ValueError, match="cannot go with a search"):
        npcp.find_change_points(normal(50), method="simulation", **options)
