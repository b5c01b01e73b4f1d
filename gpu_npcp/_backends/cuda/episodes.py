"""The route for the episodes of permuted scores (`kernels/episodes.cu`)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, for_samples, upload, without_repeats
from gpu_npcp._backends.base import ScorePlan
from gpu_npcp._backends.cuda import chunks
from gpu_npcp._backends.cuda.chunks import Effort, length
from gpu_npcp._backends.cuda.launch import Each, launch_each, synchronize
from gpu_npcp._backends.cuda.programs import WARP, CudaKernel, kernel
from gpu_npcp._backends.cuda.tensor_functions import for_kernel
from gpu_npcp._maths.null_model.banded_scores import Banded, dense
from gpu_npcp._progress import Progress

MOST_FLOAT32_ROWS = 1024
"""A brief episode is a small difference of two long sums, which in more rows float32 would blur."""
SPLITS_A_LAUNCH = 1 << 13
"""A long series takes several launches, so that a chunk can still hold many replicates."""


@dataclass(frozen=True)
class EpisodeScan:
    n: int
    count: int
    columns: int
    """Of the basis."""
    lengths: int
    real: np.dtype[Any]

    @property
    def kernels(self) -> list[CudaKernel]:
        return [kernel(name, Real=self.real) for name in ("sum_permuted", "scan_episodes")]

    def effort(self, width: int) -> list[Effort]:
        n = self.n
        real = self.real
        terms = n * self.count * width
        walks = 1 + 2 * self.columns
        summing = Effort.of(
            real,
            8 * terms * walks,
            20 * terms * walks,
            bytes=real.itemsize * terms,
            launches=max(self.columns, 1),
            cycles=200 * n * walks,
        )
        starts = n * width * self.lengths
        scanning = Effort.of(
            real,
            starts * (16 * self.count + 2),
            starts * (16 * self.count + 25),
            bytes=real.itemsize * n * width,
            launches=max(1, n / SPLITS_A_LAUNCH),
            cycles=500 * self.count * self.lengths,
        )
        return [summing, scanning]

    def prepare(
        self, scores: Array | Banded, plan: ScorePlan
    ) -> Callable[[slice, BackendArray, Progress], BackendArray]:
        """Upload a batch. Return a function from some samples and their draws to their profiles."""
        episodes = plan.episodes
        assert episodes is not None
        n = self.n
        real = self.real
        summing, scanning = self.kernels
        loaded = for_kernel(dense(scores), real)
        columns = [loaded]  # which is not read, as no score is regressed
        if plan.basis is not None:
            once = without_repeats(plan.basis)
            both = np.stack([once, once.cumsum(axis=1)], axis=1)
            columns = [
                for_kernel(for_samples(both[..., at], len(plan.basis)), real)
                for at in range(self.columns)
            ]
        stretches = (
            upload(episodes.lengths, np.int32),
            upload(episodes.factors, real),
            self.lengths,
            episodes.first,
            episodes.last,
        )
        floors = upload(plan.floors, real)

        def profiles(samples: slice, rows: BackendArray, progress: Progress) -> BackendArray:
            count = length(samples)
            drawn_samples, _, width = rows.shape
            sums = cupy().empty((count, self.count, n + 1, width), real)
            out = cupy().empty((count, 1, n - 1, width), real)
            sizes = n, self.count, width
            for at, column in enumerate(columns):
                launch_each(
                    summing,
                    *(loaded[samples], rows, drawn_samples, column[samples], plan.regressed),
                    *(not at, Each(count * self.count * width), *sizes, sums),
                )
            most = WARP if chunks.IN_SMALLEST_PIECES.get() else SPLITS_A_LAUNCH
            for done in range(0, n - 1, most):
                if done:  # keeps progress true, and Ctrl-C prompt
                    synchronize()
                    progress.update(done / n)
                splits = min(most, n - 1 - done)
                given = sums, *stretches, floors, real.type(plan.leak), plan.form, done, splits
                launch_each(scanning, *given, Each(count * splits * width), *sizes, out)
            return out

        return profiles
