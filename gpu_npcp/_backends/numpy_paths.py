"""The null paths of monitoring for the NumPy backend.

`_maths/detectors/closed_end.py` has the formulas.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PathPlan
from gpu_npcp._backends.numpy_draws import draw
from gpu_npcp._backends.threads import DONE, STOP, even_slices, run_jobs
from gpu_npcp._progress import Progress

SECONDS_A_PATH_CELL = 4e-9
_ARRAY_ELEMENTS = 1 << 16


def null_paths(plan: PathPlan, progress: Progress) -> Array:
    """See `Backend.null_paths`."""
    out = np.zeros((plan.steps[-1] + 1, plan.n_resamples), plan.dtype)
    size, walk = plan.size, _peaks if plan.detector.peaks else _squares

    def start_worker(signal: Array) -> Callable[[slice], None]:
        def run(part: slice) -> None:
            drawn = draw(plan.draws, 0, part, size.n, plan.drawn_type)
            path = np.zeros((len(plan.steps), drawn.shape[1]))
            for row in walk(plan, drawn, path):
                if signal[STOP]:
                    return
                signal[DONE] = row / size.n
            firsts = np.flatnonzero(np.diff(plan.steps, prepend=-1))
            out[:, part] = np.maximum.reduceat(path, firsts)

        return run

    parts = even_slices(plan.n_resamples, max(32, _ARRAY_ELEMENTS // size.n))
    seconds = SECONDS_A_PATH_CELL * size.cells * plan.n_resamples
    run_jobs(parts, start_worker, progress, seconds=seconds)
    return out


def _terms(plan: PathPlan, drawn: Array, point: int, rows: int) -> Array:
    """Return what each of the first rows adds to C(point), as (rows, paths)."""
    if (learned := plan.learned) is None:
        return drawn[:rows] <= drawn[point]
    return (learned.below[point, :rows] - learned.shares[point])[:, None] * drawn[:rows]


def _sums_from(m: int, terms: Array) -> Array:
    """Return the sums of the first m, m + 1, ... terms."""
    sums = terms[m - 1 :].astype(float)
    sums[0] = terms[:m].sum(axis=0)
    return sums.cumsum(axis=0, out=sums)


def _squares(plan: PathPlan, drawn: Array, path: Array) -> Iterator[int]:
    """Fill the (new rows, paths) values of T, S or Q, and yield each row when it is done."""
    (n, width), m, learned = drawn.shape, plan.size.learning, plan.learned
    own, crossed = np.zeros((2, n - m + 1, width))  # A_j and B_j
    points_above = np.zeros(drawn.shape, np.int32)
    for row in range(n):
        k, new = row + 1, row + 1 - m
        terms = _terms(plan, drawn, row, max(k, m))
        counts = _sums_from(m, terms)
        if new <= 0:
            own[0] += counts[0] ** 2
            crossed[0] = own[0]
        else:
            if learned is None:
                points_above[row] = k - counts[-1]
                shared = _sums_from(m, np.minimum(points_above[:k], points_above[row]))
            else:
                shared = _sums_from(m, learned.gram[new - 1, :k, None] * drawn[:k]) * drawn[row]
            own[new] = crossed[new] = own[new - 1] + shared[-2] + shared[-1] + counts[-1] ** 2
            own[:new] += counts[:-1] ** 2
            crossed[:new] += shared[:-1] + counts[:-1] * counts[-1]
            splits = min(new, plan.size.splits)
            j = np.arange(m, m + splits, dtype=float)[:, None]
            values = k * k * own[:splits] - 2 * k * j * crossed[:splits] + j * j * own[new]
            values *= plan.weights.at(new, splits)[:, None]
            path[new - 1] = values.sum(axis=0) if plan.detector.adds_splits else values.max(axis=0)
        if learned is None:
            points_above[: len(terms)] += terms
        yield row


def _peaks(plan: PathPlan, drawn: Array, path: Array) -> Iterator[int]:
    """Fill the (new rows, paths) values of R or P, and yield each point when it is done."""
    n, m, weights = len(drawn), plan.size.learning, plan.weights
    rows = np.arange(m, n + 1.0)[:, None]
    for point in range(n):
        means = _sums_from(m, _terms(plan, drawn, point, n)) / rows
        for split in range(plan.size.splits):
            first = max(split, point - m)  # of the new rows that come after both
            factors = weights.of_gap[first - split : n - m - split] * weights.of_row[first:]
            factors *= rows[first + 1 :, 0] * (rows[split, 0] * weights.of_split[split])
            values = np.abs(means[first + 1 :] - means[split]) * factors[:, None]
            np.maximum(path[first:], values, out=path[first:])
        yield point
