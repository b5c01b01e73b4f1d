"""The quick routes of the Numba backend for counts and for permutations change no result."""

import numpy as np
import pytest

from gpu_npcp._backends.base import PEAK, SQUARES
from gpu_npcp._backends.numba_cpu import NumbaBackend, screen, steps, supply
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.null_model.dates import Dates
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.pvalues import exceeding
from gpu_npcp._maths.statistics import profile_weights
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import make_plan, ranking_series, scores_and_plan
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.lanes
DATA = {
    "noise": lambda n: normal(3, n, 2),
    "rounded": lambda n: normal(3, n, 2).round(),
    "two values": lambda n: 1.0 * (np.arange(6 * n).reshape(3, n, 2) % 28 < 14),
    "nearly constant": lambda n: 1.0 * (normal(3, n, 2) > 1.8),
}


def problem(data, n, directions, gamma=0.0, **fields):
    x = DATA[data](n)
    ranked = NumbaBackend().rank(x, normal(directions, 2), "std")
    plan = make_plan(n, 3, "check", count=50, slots=[1, 0, -1, -1], **fields)
    plan.weights[:] = profile_weights(n, directions, gamma, integer=False)
    return ranked, plan


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize(("n", "directions"), [(32, 1), (47, 2), (100, 1), (240, 5)])
def test_a_threshold_within_rounding_of_a_replicate_is_counted_exactly(data, n, directions):
    backend = NumbaBackend()
    ranked, plan = problem(data, n, directions)
    exact = backend.replicates(ranked, plan, SILENT)
    for replicate in range(0, 50, 7):
        at = exact[..., replicate].astype(float)
        for thresholds in (at, np.nextafter(at, np.inf)):
            counts = backend.exceedances(ranked, plan, thresholds, SILENT)
            assert np.array_equal(counts, exceeding(thresholds, exact))


@pytest.mark.parametrize("data", ["noise", "rounded", "two values"])
@pytest.mark.parametrize("gamma", [0, 0.5])
@pytest.mark.parametrize("taps", [None, np.ones((3, 61)) / 61**0.5])
def test_a_tenth_of_the_doubt_covers_the_rounding(data, gamma, taps, monkeypatch):
    backend = NumbaBackend()
    ranked, plan = problem(data, 240, 1, gamma, taps=taps)
    exact = backend.replicates(ranked, plan, SILENT)
    rough = backend._replicates(ranked, plan, np.zeros((2, 3)), SILENT)
    assert not np.array_equal(rough, exact)  # so the screen has run
    monkeypatch.setattr(screen, "DOUBT", screen.DOUBT / 10)
    for replicate in range(50):
        at = exact[..., replicate].astype(float)
        settled = backend._replicates(ranked, plan, at, SILENT)
        assert np.array_equal(settled[..., replicate], at)


@pytest.mark.parametrize("form", [SQUARES, PEAK])
@pytest.mark.parametrize(("width", "regressed"), [(16, 0), (17, 16), (35, 20), (35, 35), (20, 3)])
def test_permuted_scores_that_fill_vectors(form, width, regressed):
    scores, plan = scores_and_plan(
        41, 2, width, "permutation", form=form, regressed=regressed, dtype="float64", seasons=3
    )
    plan.floors[:33] = 0
    found = (b.score_replicates(scores, plan, SILENT) for b in (NumbaBackend(), NumpyBackend()))
    assert_close(*found, 1e-11)


@pytest.mark.parametrize("seasons", [0, 1, 5, 40])
@pytest.mark.parametrize("most", [0, 1000])
def test_counting_and_sorting_rank_series_alike(seasons, most, monkeypatch):
    monkeypatch.setattr(supply, "MOST_ROWS_COUNTED", most)
    _, plan = scores_and_plan(41, 2, 1, "permutation", seasons=seasons)
    draws = ranking_series(plan, 2, 41, columns=2).draws
    found = (b.draw(draws, 1, slice(32, 70), 41, None) for b in (NumbaBackend(), NumpyBackend()))
    assert np.array_equal(*found)


@pytest.mark.parametrize("n", [5, 6, 40, 101])
@pytest.mark.parametrize("d", [1, 3])
def test_the_kernel_for_clear_steps_finds_the_fits_of_dates(n, d):
    x = normal(8, n, d)
    x[0, n // 3 :] += 4
    x[1] = x[1].round()
    x[2] = 3
    x[3] = x[3] > 1
    x[4] = np.tan(x[4] * 9) * 1e300 / 1e4
    x[5] *= 1e-310
    x[6] = x[6] + 1e9
    x[7, 2] = 1e300
    splits = np.arange(8) * 3 % (n - 1) + 1
    expected = Dates(x, NullModel(n)).quick_fits(splits)
    np.testing.assert_allclose(steps.step_fits(x, splits), expected, atol=1e-4)
