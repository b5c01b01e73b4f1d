"""The CUDA backend's side of the interface. Work runs on the device that holds the data."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, upload
from gpu_npcp._backends.base import Draws, Plan, Ranked, Reductions, ScorePlan
from gpu_npcp._backends.cuda import faults, ranks, sweep
from gpu_npcp._backends.cuda import scores as score_sweep
from gpu_npcp._backends.cuda.draws import either
from gpu_npcp._progress import SILENT, Progress


@contextlib.contextmanager
def beside(array: BackendArray) -> Iterator[None]:
    """Work on an array's device, and raise only MemoryError or a fault that names its cure."""
    with faults.translated(), array.device:
        yield


class CudaBackend:
    name = "cuda"

    def __init__(self, short_rows: int | None = None) -> None:
        self._short_rows = short_rows

    def _is_short(self, samples: BackendArray) -> bool:
        most = ranks.SHORT_ROWS if self._short_rows is None else self._short_rows
        return bool(samples.shape[1] <= most)

    def load(self, samples: Any) -> BackendArray:
        with faults.translated():
            return upload(samples) if isinstance(samples, np.ndarray) else samples

    def row_flags(self, values: BackendArray) -> Array:
        with beside(values):
            return ranks.row_flags(values)

    def rank(
        self,
        samples: BackendArray,
        directions: Array | None = None,
        scale: str | None = None,
        progress: Progress = SILENT,
    ) -> Ranked:
        with beside(samples):
            return ranks.rank(samples, directions, scale, progress, self._is_short(samples))

    def select(self, ranked: Ranked, samples: Array) -> Ranked:
        with beside(ranked.ranks):
            return ranks.select(ranked, samples)

    def has_ties(self, ranked: Ranked) -> bool:
        with beside(ranked.ranks):
            return ranks.has_ties(ranked)

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        with beside(ranked.ranks):
            return ranks.autocorrelations(ranked, lags)

    def profiles(self, ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
        with beside(ranked.ranks):
            return sweep.profiles(ranked, wanted, progress)

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        with beside(ranked.ranks):
            return sweep.replicates(ranked, plan, progress)

    def exceedances(
        self, ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress
    ) -> Array:
        with beside(ranked.ranks):
            return sweep.exceedances(ranked, plan, thresholds, progress)

    def score_replicates(self, scores: Array, plan: ScorePlan, progress: Progress) -> Array:
        with faults.translated():
            return score_sweep.replicates(scores, plan, progress)

    def draw(
        self, draws: Draws, sample: int, part: slice, n: int, dtype: np.dtype[Any] | None
    ) -> Array:
        with faults.translated():
            return either(draws, slice(sample, sample + 1), part, n, dtype).get()[0]
