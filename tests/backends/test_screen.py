"""The quick routes of the Numba backend for counts and for permutations change no result."""

import numpy as np
import pytest

from gpu_npcp._backends.base import PEAK, SQUARES
from gpu_npcp._backends.numba_cpu import NumbaBackend, screen, supply
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.pvalues import exceeding
from gpu_npcp._maths.statistics import profile_weights
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import make_plan, ranking_series, scores_and_plan
from tests.helpers import assert_close, normal

pytestmark = pytest.mark.lanes
DATA = {
    "noise": lambda n: normal(3, n, 2),
    "rounded": lambda n: normal(3, n, 2).round(),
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


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("gamma", [0, 0.5])
@pytest.mark.parametrize("taps", [None, np.ones((3, 31)) / 31**0.5])
def test_rounding_takes_a_small_part_of_the_doubt(data, gamma, taps):
    backend = NumbaBackend()
    ranked, plan = problem(data, 240, 1, gamma, taps=taps)
    exact = backend.replicates(ranked, plan, SILENT)
    rough = backend._replicates(ranked, plan, np.zeros((2, 3)), SILENT)
    assert not np.array_equal(rough, exact)  # so the screen has run
    doubt = screen.DOUBT * plan.weights[0].max() / plan.weights[0].min()
    np.testing.assert_allclose(rough, exact, rtol=doubt / 4)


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
