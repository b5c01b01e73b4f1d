"""The tree and pruning against the dense sweep, and precision and range at large n."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp._backends import numpy_cpu
from gpu_npcp._backends.base import Draws, Plan, Reductions
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.slabs import Slabs
from gpu_npcp._backends.cuda.sweep import Sweep
from gpu_npcp._backends.numba_cpu import NumbaBackend, job, routes
from gpu_npcp._checks import MAX_ROWS
from gpu_npcp._progress import SILENT
from tests.conftest import force_route
from tests.helpers import assert_close, assert_same_results, normal

N = 3001
SERIES = {
    "continuous": normal(N),
    "heavy ties": normal(N).round(),
    "binary": normal(N) > 1,
    "rainfall": np.maximum(0, normal(N) - 0.5).round(2),
    "a tied group in the middle": np.where(abs(normal(N)) < 0.5, 0, normal(N)),
    "sorted": np.arange(N),
    "huge shift": normal(N) + 1000 * (np.arange(N) > 700),
    "periodic": np.arange(N) % 365,
    "half-spaces": normal(N, 3).round(1),
}


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "permutation"}, {"multipliers": "rademacher", "gamma": 0.5}, {"bandwidth": 30}],
    ids=str,
)
@pytest.mark.parametrize("name", SERIES)
def test_long_algorithms_give_the_dense_replicates(name, options, monkeypatch):
    def run():
        statistics = ["U_max", "U_mean", "V_max", "V_mean"]
        fixed = {"n_resamples": 11, "directions": 3, "rng": 0, "dtype": "float64"}
        return npcp.compare_statistics(
            SERIES[name], statistics, backend="numba", **fixed, **options
        )

    fast = run()
    force_route(monkeypatch, float("inf"))
    assert_same_results(fast, run(), 1e-10)


@pytest.mark.lanes
@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_the_route_follows_the_shape(lanes, monkeypatch):
    monkeypatch.setattr(routes, "LANES", lanes)

    def route(n, d, process="check"):
        ranked = NumbaBackend().rank(normal(1, n, d))
        chosen = routes.choose_route(
            n, 1, ranked.joint, process, Reductions(squares=True, peaks=True)
        )
        return chosen.squares, chosen.peaks

    assert route(3001, 1) == ("tree", "tiled")
    assert route(20_000, 1) == ("tree", "pruned")
    assert route(3001, 1, "permutation") == ("tree", "pruned")
    assert route(50, 1) == route(3001, 2) == route(3001, 1, "hat") == ("dense", "dense")


def test_float32_sums_over_many_points_keep_their_precision():
    # Rademacher multipliers are the hard case: their rounding errors do not cancel.
    x, names = normal(12_000, 2), ["S_max", "T_mean"]
    options = {"multipliers": "rademacher", "n_resamples": 4, "rng": 0, "backend": "numba"}
    exact = npcp.compare_statistics(x, names, dtype="float64", **options)
    assert_same_results(npcp.compare_statistics(x, names, **options), exact, 1e-5)


@pytest.mark.parametrize("method", ["check", "permutation"])
def test_float32_at_a_hundred_thousand_rows(method):
    x, options = normal(100_000), {"method": method, "n_resamples": 4, "rng": 0, "backend": "numba"}
    exact = npcp.compare_statistics(x, dtype="float64", **options)
    assert_same_results(npcp.compare_statistics(x, **options), exact, 1e-6)


@pytest.mark.slow
def test_integer_sums_hold_at_the_limit_on_n():
    # Zeros, then as many ones: n sqrt(n) D is min(k, n - k) n / 2 at each of the n / 2 zeros.
    n, backend = MAX_ROWS, NumbaBackend()
    ranked = backend.rank((np.arange(n) >= n // 2).astype(float).reshape(1, n, 1))
    squares, peaks = backend.profiles(ranked, Reductions(squares=True, peaks=True), SILENT)[:, 0]
    k = np.arange(1.0, n)
    expected = np.minimum(k, n - k) * (n / 2)
    assert np.array_equal(peaks, expected)
    assert_close(squares, expected**2 * (n / 2), 1e-14)


@pytest.mark.parametrize("name", ["numpy", "numba", "cuda"])
@pytest.mark.parametrize("d", [1, 2])
def test_dense_float32_at_a_hundred_thousand_rows(name, d, request, monkeypatch):
    # A whole sweep would take minutes. Each point's error is its own, so only the first are swept,
    # and ties put those in the middle of the distribution.
    if name == "cuda":
        request.getfixturevalue("gpu")
    for owner, points in ((numpy_cpu, "_tiles"), (job.ReplicateWorker, "_word_slabs")):
        whole = getattr(owner, points)
        monkeypatch.setattr(owner, points, lambda *given, whole=whole: islice(whole(*given), 1))
    monkeypatch.setattr(Slabs, "of", lambda *_: Slabs(tiles=1, warps=1, slabs=1))
    monkeypatch.setattr(Sweep, "points", 32)
    backend = {"numpy": numpy_cpu.NumpyBackend, "numba": NumbaBackend, "cuda": CudaBackend}[name]()
    n, draws = 100_000, Draws((1, 2), np.zeros(1, int), np.zeros(1, int), "rademacher")
    ranked = backend.rank(backend.load((normal(1, n, d) > 0.3).astype(float)))
    plan = Plan("hat", draws, 8, np.dtype("float32"), np.ones((2, n - 1)), np.arange(4))
    exact = backend.replicates(ranked, replace(plan, dtype=np.dtype("float64")), SILENT)
    assert exact.min() > 10
    assert_close(backend.replicates(ranked, plan, SILENT), exact, 1e-4)
