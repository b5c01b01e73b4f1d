"""Runs the replicates of scores on the device."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array, cupy, upload
from gpu_npcp._backends.base import ScorePlan
from gpu_npcp._backends.cuda import draws
from gpu_npcp._backends.cuda.chunks import FLOAT64_COST, in_chunks, items_at_once
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.programs import WARP, kernel
from gpu_npcp._progress import Progress

TILE = 8
"""The scores of one launch (see `kernels/scores.cu`)."""


def replicates(scores: Array, plan: ScorePlan, progress: Progress) -> Array:
    batch, n, count = scores.shape
    out, shared = np.empty((batch, plan.n_resamples), plan.dtype), plan.draws.shared
    loaded, weights, floors = (
        upload(each, np.float64) for each in (scores, plan.weights, plan.floors)
    )
    ramps = weights if plan.ramps is None else upload(plan.ramps, np.float64)
    hat, unused = plan.process == "hat", cupy().empty((1,), plan.dtype)
    name = kernel("sweep_scores", Real=plan.dtype, PERMUTES=plan.permutes)

    def run(samples: slice, groups: slice, _: Progress) -> None:
        part, source = (
            slice(groups.start * WARP, groups.stop * WARP),
            slice(0, 1) if shared else samples,
        )
        drawn = draws.either(plan.draws, source, part, n, None if plan.permutes else plan.dtype)
        size, width = samples.stop - samples.start, part.stop - part.start
        used = min(width, plan.n_resamples - part.start)
        earlier = cupy().empty((size, n - 1, width) if count > TILE else (1,), np.float64)
        found = cupy().empty((size, used), plan.dtype)
        alpha = draws.sums_and_alpha(drawn, hat)[1] if hat else unused
        inputs = (
            *(loaded[samples], drawn, alpha, hat, drawn.shape[0]),
            *(weights[samples], ramps[samples], plan.tilted, floors, Each(size * width)),
        )
        for first in range(0, count, TILE):
            sizes = n, count, first, width, used
            launch_each(name, *inputs, *sizes, plan.form, plan.averages, earlier, found)
        out[samples, part] = found.get()

    rows, groups = n + plan.draws.extra_rows, -(-plan.n_resamples // WARP)
    cells = WARP * n * FLOAT64_COST * (3 * count + plan.draws.extra_rows + 2)
    in_chunks(batch, groups, items_at_once(cells, 32 * WARP * rows, batch * groups), run, progress)
    return out
