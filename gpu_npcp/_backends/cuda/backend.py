"""The CUDA backend's side of the interface. Work runs on the device that holds the data.

Scores and rows that come from the host go to the current device, which `_backends.run` sets.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_npcp._array_api import AnyArray
from gpu_npcp._arrays import Array, BackendArray, upload
from gpu_npcp._backends import host_estimates, numpy_scores
from gpu_npcp._backends.base import (
    RANGE,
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
from gpu_npcp._backends.cuda import chunks, faults, hat, indicators, pairs, paths, ranks, routes
from gpu_npcp._backends.cuda.resample import Resampling
from gpu_npcp._backends.cuda.tensors import Tensor
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.evidence import Permuting
from gpu_npcp._maths.features.base import Feature
from gpu_npcp._maths.features.moments import Kendall
from gpu_npcp._maths.features.stretches import gap_factors
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._maths.outline_loops import Loops
from gpu_npcp._maths.pvalues import exceeding
from gpu_npcp._progress import SILENT, Progress

FEWEST_PLACED = (16, 1 << 15)
"""The samples and the values from which a batch repays the launches of its null model."""
_HELD_A_VALUE = 150
"""The most numbers that it holds at once for each value, apart from products of covariates."""
MOST_ROWS_PLACED = 20_000
"""One thread walks the rows of each sample."""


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
            if isinstance(samples, Tensor):
                return samples.as_cupy()
            return upload(samples) if isinstance(samples, np.ndarray) else samples

    def place(self, samples: BackendArray, covariates: int = 0) -> Tensor | None:
        batch, n, _ = samples.shape
        if batch < FEWEST_PLACED[0] or samples.size < FEWEST_PLACED[1] or n > MOST_ROWS_PLACED:
            return None
        held = _HELD_A_VALUE + 3 * (2 * covariates + 2) ** 2
        with faults.translated():
            fits = chunks.has_room(8 * held * samples.size)
        return Tensor.of_cupy(self.load(samples)) if fits else None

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

    def outline_loops(self, values: int) -> Loops | None:
        return None

    def step_fits(self, samples: Array, splits: Array) -> None:
        return None

    def size_sums(self, samples: Array, splits: Array, effects: Array) -> None:
        return None

    def select(self, ranked: Ranked, samples: Array) -> Ranked:
        with beside(ranked.ranks):
            return ranks.select(ranked, samples)

    def has_ties(self, ranked: Ranked) -> bool:
        with beside(ranked.ranks):
            return ranks.has_ties(ranked)

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        with beside(ranked.ranks):
            return ranks.autocorrelations(ranked, lags)

    def profiles(
        self, ranked: Ranked, wanted: Reductions, progress: Progress, stay: bool = False
    ) -> AnyArray:
        with beside(ranked.ranks):
            found = indicators.profiles(ranked, progress)
            return Tensor.of_cupy(found) if stay else indicators.download(found, wanted)

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        with beside(ranked.ranks):
            return self._resampling(ranked, plan).replicates(progress)

    def exceedances(
        self, ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress
    ) -> Array:
        with beside(ranked.ranks):
            return self._resampling(ranked, plan).exceedances(thresholds, progress)

    def score_profiles(self, scores: Banded, weighing: Weighing) -> AnyArray:
        if isinstance(scores.cells, Tensor):
            return numpy_scores.score_profiles(scores, weighing)
        return self._host.score_profiles(scores, weighing)

    def score_replicates(
        self, scores: Array | Banded, plan: ScorePlan, progress: Progress
    ) -> Array:
        with faults.translated():
            return self._of_scores(scores, plan).replicates(progress).sum(axis=0)

    def score_exceedances(
        self, scores: Array | Banded, plan: ScorePlan, thresholds: Array, progress: Progress
    ) -> Array:
        if plan.form == RANGE:  # whose two halves are added on the host
            return exceeding(thresholds, self.score_replicates(scores, plan, progress))
        with faults.translated():
            return self._of_scores(scores, plan).exceedances(thresholds[None], progress)[0]

    def _of_scores(self, scores: Array | Banded, plan: ScorePlan) -> Resampling:
        quadratic = self._takes_form(routes.scores_take_form(scores, plan))
        return routes.resample_scores(scores, plan, quadratic)

    def estimate_profiles(
        self, feature: Feature, rows: AnyArray, weights: Array, progress: Progress
    ) -> Tensor | None:
        """Kendall's sums are integers, so they give the bits that the host does."""
        _, n, d = rows.shape
        if not (isinstance(feature, Kendall) and pairs.suits(feature, n, d)):
            return None
        with faults.translated():
            route = pairs.PairSums(feature, n, d, np.dtype(np.float64))
            return Tensor.of_cupy(route.observe(self.load(rows), gap_factors(weights), progress))

    def shuffled_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        if not pairs.suits(plan.feature, *rows.shape[1:]):
            return host_estimates.shuffled_replicates(self._host.draw, rows, plan, progress)
        with faults.translated():
            return routes.shuffled_replicates(rows, plan, progress)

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

    def evidence_peaks(self, plan: Permuting, orders: Array) -> Array:
        return self._host.evidence_peaks(plan, orders)
