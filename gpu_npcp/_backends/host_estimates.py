"""Replicates of estimates on the host, one sample at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Draw, Draws, HatPlan
from gpu_npcp._progress import Progress

_MULTIPLIERS_AT_ONCE, _SHUFFLED_ROWS_AT_ONCE = 1 << 24, 1 << 17
_PRODUCTS_AT_ONCE = 1 << 20


def each_draw(
    draw: Draw,
    draws: Draws,
    shape: tuple[int, int, int],
    dtype: np.dtype[Any] | None,
    progress: Progress,
) -> Iterator[tuple[int, slice, Array, Progress]]:
    """Yield a sample, some replicates, their draws and their share of the progress.

    `shape` is (B, n, N). With no dtype the draws are permutations.
    """
    (batch, n, count), shared = shape, draws.shared
    at_once = _SHUFFLED_ROWS_AT_ONCE if dtype is None else _MULTIPLIERS_AT_ONCE
    step = 32 * max(1, at_once // (32 * n))
    for start in range(0, count, step):
        part = slice(start, min(start + step, count))
        for at in range(batch):
            if not (at and shared):
                drawn = draw(draws, at, part, n, dtype)
            yield (
                at,
                part,
                drawn,
                progress.part(part.start, part.stop, count).part(at, at + 1, batch),
            )


def hat_replicates(draw: Draw, rows: Array, plan: HatPlan, progress: Progress) -> Array:
    out = np.empty((len(rows), plan.n_resamples), plan.dtype)
    shape = len(rows), rows.shape[1], plan.n_resamples
    for at, part, xi, share in each_draw(draw, plan.draws, shape, plan.dtype, progress):
        out[at, part] = _multiply(rows[at], xi, plan, share)
    return out


def shuffled_replicates(draw: Draw, rows: Array, plan: HatPlan, progress: Progress) -> Array:
    """Compute the statistic again for each order of the rows, which makes the test exact."""
    out = np.empty((len(rows), plan.n_resamples), plan.dtype)
    shape = len(rows), rows.shape[1], plan.n_resamples
    scores = plan.feature.scores(rows)
    for at, part, orders, share in each_draw(draw, plan.draws, shape, None, progress):
        profiles = plan.feature.profile(rows[at][orders.T], scores[at, None], plan.weights, share)
        out[at, part] = profiles.max(axis=1)
        share.update(1.0)
    return out


def _multiply(rows: Array, xi: Array, plan: HatPlan, progress: Progress) -> Array:
    largest, done = np.zeros(xi.shape[1], xi.dtype), 0
    for matrices in plan.feature.hat_matrices(rows, plan.weights, xi.dtype):
        splits, count, n = matrices.shape
        step = max(64, _PRODUCTS_AT_ONCE // (splits * count))
        for start in range(0, xi.shape[1], step):
            part = slice(start, start + step)
            sums = (matrices.reshape(-1, n) @ xi[:, part]).reshape(splits, count, -1)
            squares = np.einsum("kqr,kqr->kr", sums, sums).max(axis=0)
            np.maximum(largest[part], squares, out=largest[part])
        progress.update((done := done + splits) / n)
    return largest
