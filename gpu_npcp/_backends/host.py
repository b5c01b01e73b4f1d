"""What the two CPU backends share: the steps that take NumPy little time."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._backends import host_estimates, numpy_evidence
from gpu_npcp._backends.base import Draws, HatPlan, Plan, Ranked, ScorePlan
from gpu_npcp._maths.evidence import Permuting
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._maths.null_model.persistence import rank_autocorrelations
from gpu_npcp._maths.outline_loops import Loops
from gpu_npcp._maths.pvalues import exceeding
from gpu_npcp._maths.ranks import midranks, project, rank, standardise
from gpu_npcp._progress import SILENT, Progress

_ELEMENTS_AT_ONCE = 1 << 20
_TERMS_AT_ONCE = 1 << 25
"""Of projections, between two reports of progress."""


class HostBackend(abc.ABC):
    """The part of `Backend` that needs no kernels."""

    def load(self, samples: Any) -> Array:
        return to_host(samples)

    def place(self, samples: Any, covariates: int = 0) -> None:
        return None

    def outline_loops(self, values: int) -> Loops | None:
        return None

    def step_fits(self, samples: Array, splits: Array) -> Array | None:
        return None

    def size_sums(self, samples: Array, splits: Array, effects: Array) -> Array | None:
        return None

    def estimate_profiles(
        self, feature: Any, rows: Any, weights: Array, progress: Progress
    ) -> None:
        return None

    def rank(
        self,
        samples: Array,
        directions: Array | None = None,
        scale: str | None = None,
        progress: Progress = SILENT,
    ) -> Ranked:
        columns = np.ascontiguousarray(samples.transpose(0, 2, 1))
        if directions is not None and scale is not None:
            columns = standardise(columns) if scale == "std" else midranks(columns)
        joint = directions is None and columns.shape[1] > 1
        return Ranked(*self._rank_all(columns, directions, progress), joint)

    def _rank_all(
        self, columns: Array, directions: Array | None, progress: Progress
    ) -> tuple[Array, Array]:
        if directions is None:
            return rank(columns)
        batch, d, n = columns.shape
        ranks, order = np.empty((2, batch, len(directions), n), np.int32)
        step = max(1, min(_ELEMENTS_AT_ONCE, _TERMS_AT_ONCE // d) // (batch * n))
        for start in range(0, len(directions), step):
            part = slice(start, start + step)
            ranks[:, part], order[:, part] = rank(*project(columns, directions[part]))
            progress.update(min(1.0, part.stop / len(directions)))
        return ranks, order

    def select(self, ranked: Ranked, samples: Array) -> Ranked:
        return Ranked(ranked.ranks[samples], ranked.order[samples], ranked.joint)

    @abc.abstractmethod
    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array: ...

    def exceedances(
        self, ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress
    ) -> Array:
        return exceeding(thresholds, self.replicates(ranked, plan, progress))

    @abc.abstractmethod
    def draw(
        self, draws: Draws, sample: int, part: slice, n: int, dtype: np.dtype[Any] | None
    ) -> Array: ...

    @abc.abstractmethod
    def score_replicates(
        self, scores: Array | Banded, plan: ScorePlan, progress: Progress
    ) -> Array: ...

    def score_exceedances(
        self, scores: Array | Banded, plan: ScorePlan, thresholds: Array, progress: Progress
    ) -> Array:
        return exceeding(thresholds, self.score_replicates(scores, plan, progress))

    def evidence_peaks(self, plan: Permuting, orders: Array) -> Array:
        return numpy_evidence.evidence_peaks(plan, orders)

    def shuffled_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        return host_estimates.shuffled_replicates(self.draw, rows, plan, progress)

    def hat_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        return host_estimates.hat_replicates(self.draw, rows, plan, progress)

    def has_ties(self, ranked: Ranked) -> bool:
        n = ranked.ranks.shape[2]
        return bool((ranked.ranks.sum(axis=2, dtype=np.int64) > n * (n + 1) // 2).any())

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        n = ranked.ranks.shape[2]
        centred = ranked.ranks * float(n) - ranked.ranks.sum(axis=2, keepdims=True, dtype=float)
        sums = centred.cumsum(axis=2)[..., :-1]
        k = np.arange(1.0, n)
        split = (sums * sums / (k * (n - k))).argmax(axis=2, keepdims=True) + 1
        before = np.arange(n) < split
        step = (centred * before).sum(axis=2, keepdims=True)
        centred -= np.where(before, step / split, step / (split - n))
        return rank_autocorrelations(centred.mT, lags)
