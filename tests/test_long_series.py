"""The tree and pruning against the dense sweep, and precision and range at large n."""

import numpy as np
import pytest

import gpu_npcp as npcp
from gpu_npcp._backends.base import Reductions
from gpu_npcp._backends.numba_cpu import NumbaBackend, routes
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


def test_the_route_follows_the_shape():
    def route(n, d, process="check"):
        ranked = NumbaBackend().rank(normal(1, n, d))
        chosen = routes.choose_route(ranked, process, Reductions(squares=True, peaks=True))
        return chosen.squares, chosen.peaks

    assert route(3001, 1) == route(3001, 1, "permutation") == ("tree", "pruned")
    assert route(50, 1) == route(3001, 2) == route(3001, 1, "hat") == ("dense", "dense")


@pytest.mark.parametrize("method", ["check", "hat"])
@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_float32_error_does_not_grow_with_n(backend, method):
    # Rademacher multipliers are the hard case: their rounding errors do not cancel.
    x = normal(12_000 if backend == "numba" else 5_000, 2)
    options = {"method": method, "multipliers": "rademacher", "n_resamples": 4, "rng": 0}
    names = ["S_max", "T_mean"]
    exact = npcp.compare_statistics(x, names, backend="numba", dtype="float64", **options)
    assert_same_results(npcp.compare_statistics(x, names, backend=backend, **options), exact, 1e-5)


@pytest.mark.parametrize("method", ["check", "permutation"])
def test_float32_at_a_hundred_thousand_rows(method):
    x, options = normal(100_000), {"method": method, "n_resamples": 4, "rng": 0, "backend": "numba"}
    exact = npcp.compare_statistics(x, dtype="float64", **options)
    assert_same_results(npcp.compare_statistics(x, **options), exact, 1e-6)


def test_integer_sums_hold_at_the_limit_on_n():
    # Zeros, then as many ones: n sqrt(n) D is min(k, n - k) n / 2 at each of the n / 2 zeros.
    n, backend = MAX_ROWS, NumbaBackend()
    ranked = backend.rank((np.arange(n) >= n // 2).astype(float).reshape(1, n, 1))
    squares, peaks = backend.profiles(ranked, Reductions(squares=True, peaks=True), SILENT)[:, 0]
    k = np.arange(1.0, n)
    expected = np.minimum(k, n - k) * (n / 2)
    assert np.array_equal(peaks, expected)
    assert_close(squares, expected**2 * (n / 2), 1e-14)
