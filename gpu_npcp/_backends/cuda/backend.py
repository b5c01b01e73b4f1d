"""The CUDA backend's side of the interface. Work runs on the device that holds the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, upload
from gpu_npcp._backends.base import Plan, Ranked, Reductions
from gpu_npcp._backends.cuda import ranks, sweep
from gpu_npcp._progress import SILENT, Progress


class CudaBackend:
    name = "cuda"

    def load(self, samples: Any) -> BackendArray:
        return upload(samples) if isinstance(samples, np.ndarray) else samples

    def rank(
        self,
        samples: BackendArray,
        directions: Array | None = None,
        scale: str | None = None,
        progress: Progress = SILENT,
    ) -> Ranked:
        with samples.device:
            return ranks.rank(samples, directions, scale, progress)

    def has_ties(self, ranked: Ranked) -> bool:
        with ranked.ranks.device:
            return ranks.has_ties(ranked)

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        with ranked.ranks.device:
            return ranks.autocorrelations(ranked, lags)

    def profiles(self, ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
        with ranked.ranks.device:
            return sweep.profiles(ranked, progress)

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        with ranked.ranks.device:
            return sweep.replicates(ranked, plan, progress)
