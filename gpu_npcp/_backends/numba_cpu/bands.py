"""Makes `Banded` scores, and their observed profiles, to the very bits that NumPy gives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import PEAK, Weighing
from gpu_npcp._backends.numba_cpu.compiler import keep_rolled, kernel, on_stack
from gpu_npcp._backends.numba_cpu.scratch import Scratch
from gpu_npcp._backends.numba_cpu.vector import (
    absolute,
    cast,
    full,
    lane_max,
    load,
    plus_lane_number,
    store,
    where,
)
from gpu_npcp._backends.threads import even_slices, run_jobs
from gpu_npcp._maths.features.base import LEAK
from gpu_npcp._maths.null_model.banded_scores import BANDS, POINTS, Banded
from gpu_npcp._progress import SILENT

_ROWS_A_JOB = 1 << 13
_SECONDS_A_ROW = 3e-8


@kernel
def _expand(
    cells: Array,
    means: Array,
    coefficients: Array,
    others: Array,
    basis: Array,
    factors: Array,
    unit: float,
    out: Array,
) -> None:
    samples, n, count = out.shape
    zero = full(0, np.float64, POINTS)
    points = cast(plus_lane_number(full(0, np.int64, POINTS)), np.float64)
    for s in range(samples):
        of_basis = s % len(basis)
        of_factors = s % len(factors)
        for i in range(n):
            season = np.uint32(cells[s, i] // BANDS)
            band = cells[s, i] % BANDS
            factor = factors[of_factors, i]
            below = where(points < zero + band, zero, zero + 1.0)
            rest = (below - load(means, (s, season, 0), POINTS)) * unit
            for column in range(basis.shape[2]):
                keep_rolled()
                rest -= load(coefficients, (s, column, 0), POINTS) * basis[of_basis, i, column]
            store(out, (s, i, 0), rest * factor)
            for j in range(count - POINTS):
                keep_rolled()
                out[s, i, POINTS + j] = others[s, i, j] * factor


@kernel
def _fill_profiles(scores: Array, weights: Array, floors: Array, peak: bool, out: Array) -> None:
    """The scores are overwritten by their running sums."""
    samples, n, count = scores.shape
    terms = on_stack((POINTS,), np.float64)
    for s in range(samples):
        own = s % len(weights)
        sums = load(scores, (s, 0, 0), POINTS)
        for i in range(1, n):
            sums += load(scores, (s, i, 0), POINTS)
            store(scores, (s, i, 0), sums)
            for j in range(POINTS, count):
                keep_rolled()
                scores[s, i, j] += scores[s, i - 1, j]
        for k in range(n - 1):
            t = (k + 1) / n
            total = 0.0
            store(terms, (0,), (load(scores, (s, k, 0), POINTS) - sums * t) * weights[own, 0, k])
            if peak:
                total = lane_max(absolute(load(terms, (0,), POINTS)))
            else:
                for j in range(POINTS):  # in NumPy's order
                    total += terms[j] * terms[j]
            for j in range(POINTS, count):
                keep_rolled()
                process = (scores[s, k, j] - scores[s, n - 1, j] * t) * weights[own, 1, k]
                square = process * process
                if peak:
                    total = max(total, abs(process))
                else:
                    total += max(square - floors[j], LEAK * square)
            out[s, k] = total


def _in_jobs(scores: Banded, start_worker: Callable[[Array], Callable[[slice], None]]) -> None:
    batch, n, _ = scores.shape
    jobs = even_slices(batch, _ROWS_A_JOB // n)
    run_jobs(jobs, start_worker, SILENT, seconds=_SECONDS_A_ROW * batch * n)


def _fill(scores: Banded, out: Array) -> None:
    _expand(*map(np.ascontiguousarray, scores.arrays), scores.unit, out)


def dense(scores: Banded) -> Array:
    out = np.empty(scores.shape)
    _in_jobs(scores, lambda _: lambda samples: _fill(scores[samples], out[samples]))
    return out


def profiles(scores: Banded, weighing: Weighing) -> Array:
    out = np.empty((len(scores), scores.shape[1] - 1))
    peak = weighing.form == PEAK

    def start_worker(_: Array) -> Callable[[slice], None]:
        buffer = Scratch().get

        def run(samples: slice) -> None:
            some = scores[samples]
            weights = weighing.of_samples(samples).weights
            made = buffer("scores", float, *some.shape)
            _fill(some, made)
            _fill_profiles(made, weights, weighing.floors, peak, out[samples])

        return run

    _in_jobs(scores, start_worker)
    return out
