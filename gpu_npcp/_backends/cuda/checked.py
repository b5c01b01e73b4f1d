"""The CUDA backend, with each kernel tried against NumPy before its first use on a device."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from gpu_npcp._array_api import AnyArray
from gpu_npcp._arrays import Array, BackendArray, cupy
from gpu_npcp._backends.base import (
    Draws,
    HatPlan,
    OnHost,
    PathPlan,
    Plan,
    Process,
    Ranked,
    Reductions,
    ScorePlan,
)
from gpu_npcp._backends.cuda import faults, hat, pairs, ranks, routes, trials
from gpu_npcp._backends.cuda.backend import CudaBackend, beside
from gpu_npcp._backends.cuda.resample import Resampling
from gpu_npcp._backends.cuda.tensors import Tensor
from gpu_npcp._backends.cuda.trials import Drawing, ScoreTrial, Trial
from gpu_npcp._maths.features.base import Feature
from gpu_npcp._maths.features.moments import Kendall
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._progress import SILENT, Progress


class CheckedCudaBackend(CudaBackend):
    def __init__(self, host: OnHost) -> None:
        super().__init__(host=host)
        self.trusted: set[tuple[int, Hashable]] = set()

    def probe(self) -> None:
        """Raise unless kernels compile, launch and are right on the current device."""
        self.rank(self.load(np.arange(4.0).reshape(1, 4, 1)))

    def place(self, samples: BackendArray, covariates: int = 0) -> Tensor | None:
        placed = super().place(samples, covariates)
        if placed is not None:
            self._trust(placed.buffer, trials.of_tensors())
            self._trust(placed.buffer, trials.of_ranks(False, None, short=False))
        return placed

    def row_flags(self, values: BackendArray) -> Array:
        self._trust(values, trials.of_row_flags())
        return super().row_flags(values)

    def rank(
        self,
        samples: BackendArray,
        directions: Array | None = None,
        scale: str | None = None,
        progress: Progress = SILENT,
    ) -> Ranked:
        self._trust(
            samples, trials.of_ranks(directions is not None, scale, self._is_short(samples))
        )
        return super().rank(samples, directions, scale, progress)

    def has_ties(self, ranked: Ranked) -> bool:
        self._trust(ranked.ranks, trials.of_ties())
        return super().has_ties(ranked)

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        self._trust(ranked.ranks, trials.of_autocorrelations())
        return super().autocorrelations(ranked, lags)

    def profiles(
        self, ranked: Ranked, wanted: Reductions, progress: Progress, stay: bool = False
    ) -> AnyArray:
        self._trust(ranked.ranks, trials.of_profiles(ranked.joint))
        return super().profiles(ranked, wanted, progress, stay)

    def _resampling(self, ranked: Ranked, plan: Plan) -> Resampling:
        drawing = self._drawing(ranked.ranks, plan.draws, ranked.ranks.shape[2])
        quadratic = routes.indicators_take_form(ranked, plan)
        given = plan.process, plan.working_dtype, ranked.joint, drawing, plan.reductions, quadratic
        self._trust(ranked.ranks, trials.of_sweep(*given))
        return super()._resampling(ranked, plan)

    def _of_scores(self, scores: Array | Banded, plan: ScorePlan) -> Resampling:
        batch, n, count = scores.shape
        kind = ScoreTrial(
            form=plan.form,
            averages=plan.averages,
            columns=plan.columns,
            has_loadings=plan.loadings is not None,
            banded=count * isinstance(scores, Banded),
            quadratic=routes.scores_take_form(scores, plan),
            of_episodes=plan.episodes is not None,
            subtracts=plan.subtracts,
        )
        real = routes.score_dtype(n, plan.dtype, kind.of_episodes, plan.subtracts)
        trial = trials.of_scores(plan.process, real, self._drawing(None, plan.draws, n), kind)
        self._trust(None, trial, kind)
        if batch > 1:  # what its samples share may be repeated by a tensor's kernel
            self._trust(None, trials.of_tensors())
        return super()._of_scores(scores, plan)

    def hat_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        if hat.suits(plan.feature, *rows.shape[1:]):
            self._trust_estimate(rows, plan, "hat")
        return super().hat_replicates(rows, plan, progress)

    def shuffled_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        if pairs.suits(plan.feature, *rows.shape[1:]):
            self._trust_estimate(rows, plan, "permutation")
        return super().shuffled_replicates(rows, plan, progress)

    def _trust_estimate(self, rows: Array, plan: HatPlan, process: Process) -> None:
        given = plan.feature, min(3, rows.shape[2]), process, plan.dtype, Drawing.of(plan.draws)
        self._trust(None, trials.of_estimate(*given))

    def estimate_profiles(
        self, feature: Feature, rows: AnyArray, weights: Array, progress: Progress
    ) -> Tensor | None:
        if isinstance(feature, Kendall):
            real: np.dtype[Any] = np.dtype(np.float64)
            self._trust(None, trials.of_estimate(feature, 3, "permutation", real, Drawing()))
        return super().estimate_profiles(feature, rows, weights, progress)

    def null_paths(self, plan: PathPlan, progress: Progress) -> Array:
        given = plan.detector, plan.size.permutes, plan.dtype, Drawing.of(plan.draws)
        self._trust(None, trials.of_paths(*given))
        return super().null_paths(plan, progress)

    def _drawing(self, near: BackendArray | None, draws: Draws, n: int) -> Drawing:
        """Draws that rank long series sort in a way that their own short trial does not reach."""
        if draws.coefficients is not None and n > ranks.SHORT_ROWS:
            self._trust(near, trials.of_ranks(False, None, short=False))
        return Drawing.of(draws)

    def _trust(self, near: BackendArray | None, trial: Trial, details: Hashable = None) -> None:
        """A trial is known by its title, and by any `details` that the title leaves out."""
        with faults.translated() if near is None else beside(near):
            device = cupy().cuda.Device().id
            key = device, (trial.title, details)
            if key in self.trusted:
                return
            if not trial.error() <= trial.tolerance:
                raise faults.CudaFault(
                    f"the self-check of the kernels for {trial.title} {faults.DISAGREES} on "
                    f"device {device}. {faults.REPORT}"
                )
        self.trusted.add(key)
