"""The CUDA backend, with each kernel tried against NumPy before its first use on a device."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, to_host, upload
from gpu_npcp._backends.base import Backend, Draws, Plan, Ranked, Reductions
from gpu_npcp._backends.cuda import ranks
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._errors import BackendError, describe
from gpu_npcp._progress import SILENT, Progress

# Sizes that are no multiple of any tile, with ties, a repeated row and a constant column. The
# directions make more than one slab.
_ROWS, _REPLICATES = 37, 35
_SAMPLES = np.round(3 * np.sin(np.arange(2.0 * _ROWS * 3) ** 2)).reshape(2, _ROWS, 3) * [0.1, 7, 1]
_SAMPLES[:, 5], _SAMPLES[1, :, 2] = _SAMPLES[:, 30], 4.0
_DIRECTIONS = np.array([[0, 4, 0], [1, 1, 0], [3, -0.1, 1], [-1, 0.2, 2], [2, 0, -3]]) / 16


class CheckedCudaBackend(CudaBackend):
    def __init__(self) -> None:
        self.trusted: set[tuple[int, Hashable]] = set()

    def probe(self) -> None:
        """Raise unless kernels compile, launch and are right on the current device."""
        self.rank(self.load(_SAMPLES[:1, :4]))

    def row_flags(self, values: BackendArray) -> Array:
        with values.device:
            awkward = np.array([[1, 0], [0, np.nan], [-np.inf, 1], [2.0**53, np.nan]])
            self._trust("row flags", lambda: (ranks.row_flags(upload(awkward)), [0, 1, 2, 5]))
        return ranks.row_flags(values)

    def rank(
        self,
        samples: BackendArray,
        directions: Array | None = None,
        scale: str | None = None,
        progress: Progress = SILENT,
    ) -> Ranked:
        def trial(backend: Backend) -> Array:
            tiny = None if directions is None else _DIRECTIONS
            ranked = backend.rank(backend.load(_SAMPLES), tiny, scale)
            return np.stack([to_host(each) for each in (ranked.ranks, ranked.order)])

        self._compare(samples, ("ranks", directions is None, scale), trial)
        return super().rank(samples, directions, scale, progress)

    def has_ties(self, ranked: Ranked) -> bool:
        def trial(backend: Backend) -> list[bool]:
            cases = (_SAMPLES, np.arange(5.0).reshape(1, 5, 1))
            return [backend.has_ties(backend.rank(backend.load(case))) for case in cases]

        self._compare(ranked.ranks, "ties", trial)
        return super().has_ties(ranked)

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        def trial(backend: Backend) -> Array:
            return backend.autocorrelations(_tiny_ranks(backend, joint=True), 3)

        self._compare(ranked.ranks, "autocorrelations", trial, 1e-9)
        return super().autocorrelations(ranked, lags)

    def profiles(self, ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
        def trial(backend: Backend) -> Array:
            both = Reductions(squares=True, peaks=True)
            return backend.profiles(_tiny_ranks(backend, ranked.joint), both, SILENT)

        self._compare(ranked.ranks, ("profiles", ranked.joint), trial)
        return super().profiles(ranked, wanted, progress)

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        source = plan.draws.source if isinstance(plan.draws.source, str) else None
        smoothed, dtype = plan.draws.taps is not None, plan.working_dtype

        def trial(backend: Backend) -> Array:
            rows = _ROWS + 2 * smoothed
            supplied = np.cos(np.arange(_REPLICATES * rows) ** 2).reshape(-1, rows)
            draws = Draws(
                key=(2**32 - 1, 12345),
                streams=np.array([7, 2**31 + 1]),
                first_rows=np.array([0, 3]),
                source=supplied if source is None else source,
                taps=np.array([[0.5, 0.7, 0.5], [1, 0, 0]]) if smoothed else None,
            )
            weights = 1 + np.arange(2.0 * (_ROWS - 1)).reshape(2, -1) / _ROWS
            tiny = replace(plan, draws=draws, n_resamples=_REPLICATES, dtype=dtype, weights=weights)
            return backend.replicates(_tiny_ranks(backend, ranked.joint), tiny, SILENT)

        key = (plan.process, dtype.name, ranked.joint, source, smoothed, plan.reductions)
        self._compare(ranked.ranks, key, trial, 1e-5 if dtype == np.float32 else 1e-11)
        return super().replicates(ranked, plan, progress)

    def _compare(
        self, near: BackendArray, key: Hashable, trial: Callable[[Backend], Any], rtol: float = 0
    ) -> None:
        with near.device:
            self._trust(key, lambda: (trial(CudaBackend()), trial(NumpyBackend())), rtol)

    def _trust(self, key: Hashable, trial: Callable[[], tuple[Any, Any]], rtol: float = 0) -> None:
        device = cupy().cuda.Device().id
        if (device, key) in self.trusted:
            return
        with _as_backend_error():
            actual, expected = trial()
        if not np.allclose(actual, expected, rtol=rtol, atol=0):
            raise BackendError(
                f"the self-check of the kernels for {key} disagrees with NumPy on device {device}. "
                "Please report this, with the output of `gpu-npcp doctor`"
            )
        self.trusted.add((device, key))


def _tiny_ranks(backend: Backend, joint: bool) -> Ranked:
    return backend.rank(backend.load(_SAMPLES), None if joint else _DIRECTIONS)


@contextlib.contextmanager
def _as_backend_error() -> Iterator[None]:
    """CuPy has no one class for a kernel that fails to compile, load or run."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise BackendError(describe(error)) from error
