"""What all replicates share: chunks, draws, and the way from profiles to statistics.

A route makes the profiles of a chunk from its draws. The routes are `sweep`, `quadratic`,
`scores` and `hat`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.base import Plan, Process
from gpu_npcp._backends.cuda import draws
from gpu_npcp._backends.cuda.chunks import Effort, in_chunks, length, one_item
from gpu_npcp._backends.cuda.launch import launch
from gpu_npcp._backends.cuda.programs import WARP, kernel
from gpu_npcp._progress import Progress

_SUMMARY_WARPS = 8


class Profiles(NamedTuple):
    """Each is (B, slabs, n - 1, width), or None if it is not wanted."""

    squares: BackendArray | None = None
    peaks: BackendArray | None = None


def padded(count: int) -> int:
    """Round up to whole warps."""
    return -(-count // WARP) * WARP


def common_effort(
    process: Process, real: np.dtype[Any], n: int, width: int, extra_rows: int, ranks_series: bool
) -> list[Effort]:
    """Of drawing and of summarising."""
    values = (n + 4 * _SUMMARY_WARPS) * width
    summary = Effort.of(
        real, 9 * (n + _SUMMARY_WARPS) * width, 40 * values, cycles=400 * n / _SUMMARY_WARPS
    )
    return [*draws.effort(process, real, n, width, extra_rows, ranks_series), summary]


@dataclass(frozen=True)
class Resampling:
    batch: int
    plan: Plan
    real: np.dtype[Any]
    """The type of the multipliers and the profiles."""
    effort: list[Effort]
    """The route's, for one sample with all its replicates."""
    profiles: Callable[[slice, BackendArray, Progress], Profiles]
    """From some samples and their draws."""

    def replicates(self, progress: Progress) -> Array:
        out = self.plan.allocate(self.batch)
        unused = cupy().empty((1,), np.float64), cupy().empty((1,), np.int32)

        def finish(samples: slice, part: slice, summarise: Callable[..., None]) -> None:
            found = cupy().empty((length(samples), len(out), length(part)), self.real)
            summarise(False, *unused, found)
            out[:, samples, part] = found.get().swapaxes(0, 1)

        self._run(finish, progress)
        return out

    def exceedances(self, thresholds: Array, progress: Progress) -> Array:
        limits, unused = upload(thresholds.T, np.float64), cupy().empty((1,), self.real)
        counts = cupy().zeros(limits.shape, np.int32)

        def finish(samples: slice, _: slice, summarise: Callable[..., None]) -> None:
            summarise(True, limits[samples], counts[samples], unused)

        self._run(finish, progress)
        return counts.get().T.astype(np.int64)

    def _run(
        self, finish: Callable[[slice, slice, Callable[..., None]], None], progress: Progress
    ) -> None:
        """`finish` gets each chunk's samples and replicates, and a function that summarises it."""
        plan, real, n = self.plan, self.real, self.plan.weights.shape[1] + 1
        weights, shared = upload(plan.weights, real), plan.draws.shared
        slot_bytes = int.from_bytes(bytes((plan.slots + 1).tolist()), "little")
        slots = slot_bytes, int(plan.slots.max()) + 1, plan.dtype.itemsize == 4
        drawn_type = None if plan.process == "permutation" else real
        name = kernel("summarise", Real=real)

        def run(samples: slice, groups: slice, share: Progress) -> None:
            part = slice(groups.start * WARP, groups.stop * WARP)
            used = slice(part.start, min(part.stop, plan.n_resamples))
            drawn = draws.either(
                plan.draws, slice(0, 1) if shared else samples, part, n, drawn_type
            )
            found = self.profiles(samples, drawn, share)
            arrays = [weights if each is None else each for each in found]  # None is not read
            slabs = [0 if each is None else each.shape[1] for each in found]

            def summarise(*outputs: Any) -> None:
                geometry = length(samples) * length(groups), _SUMMARY_WARPS * WARP
                launch(
                    name,
                    *geometry,
                    *arrays,
                    *slabs,
                    weights,
                    n,
                    length(part),
                    length(used),
                    *slots,
                    *outputs,
                )

            finish(samples, used, summarise)

        width = padded(plan.n_resamples)
        steps = self.effort + common_effort(
            plan.process, real, n, width, plan.draws.extra_rows, plan.draws.coefficients is not None
        )
        in_chunks(self.batch, width // WARP, one_item(steps, width // WARP), run, progress)
