"""The kernels for the search's inner loops give what NumPy does."""

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp._arrays import median
from gpu_npcp._backends.numba_cpu import routes
from gpu_npcp._backends.numba_cpu.outlines import NumbaLoops
from gpu_npcp._examination.bends import BentLines
from gpu_npcp._examination.loops import IN_NUMPY
from gpu_npcp._examination.scan import allowed
from gpu_npcp._maths.outline_loops import Segments
from tests.helpers import assert_close, normal

BOTH = NumbaLoops(), IN_NUMPY
N = 120
ROWS = np.arange(N)
TIMES = np.cumsum(1 + (ROWS % 7 == 0) * 3.0)
EDGES = np.array([0, 9, 30, 38, 90, N])
SERIES = normal(3, N) / 4 + [ROWS >= 50, np.abs(ROWS - 70) / 30, np.zeros(N)]
SEGMENTS = [Segments(EDGES, times, rho) for times in (None, TIMES) for rho in (0, -0.4, 0.995)]


@pytest.mark.parametrize("segments", SEGMENTS)
def test_ratios(segments):
    inside = allowed(EDGES, 3)
    assert_close(*(each.ratios(segments, SERIES)[..., inside] for each in BOTH), 1e-7)


@pytest.mark.parametrize("segments", SEGMENTS)
@pytest.mark.parametrize("min_size", [3, 8])
def test_redating(segments, min_size):
    for values in SERIES:
        ours, expected = (each.redate(segments, values, 0.06, 4.8, min_size) for each in BOTH)
        for own, other in zip(ours, expected, strict=True):
            np.testing.assert_allclose(own, other, rtol=1e-7)


def test_running_means():
    memories = np.array([0, 0.6, 0.95])
    ours, expected = (each.running_means(SERIES[0] + 5, memories) for each in BOTH)
    assert_close(ours, expected, 1e-13)
    assert_close(ours[0, 2:], SERIES[0, :-2] + 5, 1e-13)


@pytest.mark.parametrize("others", [[], [40], [70, 20, 45, 100]])
def test_bend_gains(others):
    ours, expected = (BentLines(SERIES[1], TIMES, 8, each)._gains(others) for each in BOTH)
    np.testing.assert_allclose(ours, expected, rtol=1e-7)


@pytest.mark.parametrize(
    "x", [*SERIES, SERIES.T, 1.0 * (ROWS >= 50), ROWS / 7, np.abs(ROWS - 70), normal(N).cumsum()]
)
@pytest.mark.filterwarnings("ignore")
def test_the_account_is_the_same(x, monkeypatch):
    """That includes records with no noise, where rounding has most to say."""
    expected = repr(npcp.examine(x, rng=0, backend="numba"))
    monkeypatch.setattr(routes, "OUTLINE_KERNELS", 0)
    assert repr(npcp.examine(x, rng=0, backend="numba")) == expected


@pytest.mark.parametrize("n", [1, 2, 7, 100])
def test_the_quick_median(n):
    assert median(normal(n)) == np.median(normal(n))
