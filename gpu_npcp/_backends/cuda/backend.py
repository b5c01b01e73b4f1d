"""The CUDA backend's side of the interface. Work runs on the device that holds the data.

Scores and rows that come from the host go to the current device, which `_backends.run` sets.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, upload
from gpu_npcp._backends import host_estimates
from gpu_npcp._backends.base import (
    Draws,
    HatPlan,
    OnHost,
    PathPlan,
    Plan,
    Ranked,
    Reductions,
    ScorePlan,
    Weighing,
)
from gpu_npcp._backends.cuda import faults, hat, indicators, paths, ranks, routes
from gpu_npcp._backends.cuda.resample import Resampling
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._progress import SILENT, Progress


@contextlib.contextmanager
def beside(array: BackendArray) -> Iterator[None]:
    """Work on an array's device, and raise only MemoryError or a fault that names its cure."""
    with faults.translated(), array.device:
        yield


class CudaBackend:
    name = "cuda"

    def __init__(
        self,
        short_rows: int | None = None,
        quadratic: bool | None = None,
        host: OnHost | None = None,
    ) -> None:
        """The first two override the choices by size, so that a small problem can check either."""
        self._short_rows = short_rows
        self._quadratic = quadratic
        self._host = host or NumpyBackend()

    def _takes_form(self, by_default: bool) -> bool:
        return by_default if self._quadratic is None else self._quadratic

    def _resampling(self, ranked: Ranked, plan: Plan) -> Resampling:
        quadratic = self._takes_form(routes.indicators_take_form(ranked, plan))
        return routes.resample_indicators(ranked, plan, quadratic)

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
            return indicators.profiles(ranked, wanted, progress)

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        with beside(ranked.ranks):
            return self._resampling(ranked, plan).replicates(progress)

    def exceedances(
        self, ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress
    ) -> Array:
        with beside(ranked.ranks):
            return self._resampling(ranked, plan).exceedances(thresholds, progress)

    def score_profiles(self, scores: Banded, weighing: Weighing) -> Array:
        return self._host.score_profiles(scores, weighing)

    def score_replicates(
        self, scores: Array | Banded, plan: ScorePlan, progress: Progress
    ) -> Array:
        quadratic = self._takes_form(routes.scores_take_form(scores, plan))
        with faults.translated():
            return routes.score_replicates(scores, plan, quadratic, progress)

    def hat_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        if not hat.suits(plan.feature, *rows.shape[1:]):
            return host_estimates.hat_replicates(self._host.draw, rows, plan, progress)
        with faults.translated():
            return routes.hat_replicates(rows, plan, progress)

    def null_paths(self, plan: PathPlan, progress: Progress) -> Array:
        with faults.translated():
            return paths.null_paths(plan, progress)

    def draw(
        self, draws: Draws, sample: int, part: slice, n: int, dtype: np.dtype[Any] | None
    ) -> Array:
        return self._host.draw(draws, sample, part, n, dtype)
