"""Skipping cells changes no replicate, and compiled ranking no rank."""

import sys

import numpy as np
import pytest

from gpu_npcp import _progress
from gpu_npcp._backends.numba_cpu import NumbaBackend, ranking, routes, tiled
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.directions import spread_directions
from gpu_npcp._progress import SILENT
from tests.backends.cuda.problems import make_plan
from tests.conftest import force_route
from tests.helpers import ROOT, assert_close, normal, run_python

N = 403
RISE = np.linspace(0, 9, N)[:, None]
SERIES = {
    "noise": normal(2, N, 2),
    "a rise": normal(2, N, 2) + RISE,
    "sorted": np.stack([RISE * [1, 2], RISE * [-1, 1]]),
    "rounded": normal(2, N, 2).round(1),
    "mostly zeros": np.maximum(normal(2, N, 2) - 1, 0),
    "two values": 1.0 * (normal(2, N, 2) > 0),
    "constant": np.ones((2, N, 2)),
}
DRAWS = {
    "independent": {},
    "dependent": {"taps": np.ones((2, 41)) / 41**0.5},
    "signs": {"source": "rademacher"},
    "flat": {"source": np.repeat([[0.0], [1], [-3]], 7, axis=0) * np.ones(N), "first_replicate": 0},
    "spikes": {"source": normal(21, N) ** 7, "first_replicate": 0},
}


def both_ways(x, monkeypatch, **fields):
    backend, (batch, n, _) = NumbaBackend(), x.shape
    ranked = backend.rank(x, spread_directions(2, 6), "std")
    plan = make_plan(n, batch, "check", count=21, slots=[-1, -1, 0, 1], **fields)
    for tiles in (True, False):
        force_route(monkeypatch, np.inf, tiled=tiles)
        assert (
            routes.choose_route(n, 6, False, "check", plan.reductions).peaks == "tiled"
        ) == tiles
        yield backend.replicates(ranked, plan, SILENT)


@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize("series", SERIES)
def test_the_same_replicates_as_every_cell_gives(series, draws, monkeypatch):
    """The mean over k would show one split at which a peak was missed."""
    for shape in (tiled.shape_for(N), (8, 51, 3), (104, 4, 2), (4, 200, 8)):
        monkeypatch.setattr(tiled, "shape_for", lambda _, shape=shape: shape)
        ours, expected = both_ways(SERIES[series], monkeypatch, dtype="float64", **DRAWS[draws])
        np.testing.assert_allclose(ours, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("n", [4, 16, 31, 32, 33, 34, 63, 64, 65, 96, 97, 3001])
def test_sizes_beside_the_edges_of_chunks(n, monkeypatch):
    assert_close(*both_ways(normal(1, n, 2), monkeypatch), 2e-5)


@pytest.mark.parametrize("series", SERIES)
@pytest.mark.parametrize("n", [16, 17, 31, N])
def test_compiled_ranks_and_autocorrelations(series, n, monkeypatch):
    monkeypatch.setattr(ranking, "repays_compiling", lambda _: True)
    monkeypatch.setattr(ranking, "_VALUES_A_JOB", 5 * n)
    x = SERIES[series][:, :n] * [0.1, 3]
    for given in ((), *((spread_directions(2, 8), scale) for scale in ("std", "rank", None))):
        ours, theirs = (each.rank(x, *given) for each in (NumbaBackend(), NumpyBackend()))
        assert np.array_equal(ours.ranks, theirs.ranks)
        assert np.array_equal(ours.order, theirs.order)
    found = (each.autocorrelations(ours, 5) for each in (NumbaBackend(), NumpyBackend()))
    np.testing.assert_allclose(*found, atol=1e-12)


def test_a_long_wait_is_explained_once_and_only_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_NOTICE_SECONDS", 0)
    notice = _progress.SlowNotice("compiling")
    for terminal, expected in ((False, ""), (True, "compiling\n"), (True, "")):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        with notice:
            if notice._timer:
                notice._timer.join()
        assert capsys.readouterr().err == expected


def test_compiling_says_so_and_loading_does_not(tmp_path):
    code = """
import sys
from gpu_npcp import _progress
_progress._NOTICE_SECONDS, _progress._someone_is_watching, sys.stderr = 0, lambda: True, sys.stdout
from gpu_npcp._backends.numba_cpu import NumbaBackend
NumbaBackend().probe()
"""
    first, later = (run_python(code, cwd=ROOT, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (first.count("is compiling"), later) == (1, "")
