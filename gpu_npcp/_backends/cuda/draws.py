"""Draws on the device. Arrays are (samples, rows, width), or (1, ...) if samples share them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import BackendArray, cupy, upload
from gpu_npcp._backends.base import Draws, Process
from gpu_npcp._backends.cuda import ranks
from gpu_npcp._backends.cuda.chunks import Effort, in_chunks, length
from gpu_npcp._backends.cuda.launch import Each, launch_each
from gpu_npcp._backends.cuda.programs import kernel
from gpu_npcp._progress import Progress


def effort(
    process: Process, real: np.dtype[Any], n: int, width: int, extra_rows: int, ranks_series: bool
) -> list[Effort]:
    values = n * width
    if ranks_series:
        (sorting,) = ranks.effort(n, 0, n <= ranks.SHORT_ROWS, width)
        return [
            Effort(110 * values, bytes=4 * values),
            Effort(60 * values, 10 * values, 8 * values, cycles=400 * n),
            replace(sorting, bytes=8 * values, launches=width),  # it cuts its own chunks
            Effort(150 * values, bytes=4 * values),
        ]
    if process == "permutation":
        return [Effort(105 * values, bytes=4 * values, cycles=1400 * n)]
    drawn = (n + extra_rows) * width
    steps = [Effort(110 * drawn, drawn * (real.itemsize == 8), real.itemsize * values)]
    if extra_rows:  # smoothing cuts its own launches
        terms = values * (extra_rows + 1)
        steps.append(Effort(6 * terms + 150 * values, terms, 8 * drawn, launches=extra_rows))
    if process == "hat":
        steps.append(
            Effort.of(
                real,
                35 * values,
                50 * values,
                bytes=real.itemsize * values,
                cycles=140 * real.itemsize * n,
            )
        )
    return steps


def either(
    draws: Draws, samples: slice, replicates: slice, n: int, dtype: np.dtype[Any] | None
) -> BackendArray:
    """Return multipliers of a type, or with none permutations."""
    if dtype is None:
        return permutations(draws, samples, replicates, n)
    return multipliers(draws, samples, replicates, n, dtype)


def permutations(draws: Draws, samples: slice, replicates: slice, n: int) -> BackendArray:
    if draws.coefficients is not None:
        return _ranks_of_autoregressions(draws, samples, replicates, n)
    streams = draws.streams[samples]
    width = replicates.stop - replicates.start
    rows = cupy().empty((len(streams), n, width), np.int32)
    address = (
        *map(np.uint32, draws.key),
        upload(streams, np.int64),
        draws.first_replicate + replicates.start,
        rows if draws.strata is None else upload(draws.strata[samples]),
        draws.strata is not None,
    )
    name = kernel("draw_permutations", Real=np.dtype(np.float32))
    launch_each(name, *address, Each(len(streams) * width), n, width, rows)
    return rows


def _ranks_of_autoregressions(
    draws: Draws, samples: slice, replicates: slice, n: int
) -> BackendArray:
    assert draws.coefficients is not None
    real = np.dtype(np.float32)
    columns = 0 if draws.basis is None else draws.basis.shape[2]
    normals = _independent(draws, samples, replicates, n, real)
    count, _, width = normals.shape
    series = cupy().empty((count, width, n), np.float64)
    rows = cupy().empty(normals.shape, np.int32)
    coefficients = upload(draws.coefficients[samples], np.float64)
    basis = coefficients if draws.basis is None else upload(draws.basis[samples], np.float64)
    strata = rows if draws.strata is None else upload(draws.strata[samples])
    seasons = strata, draws.strata is not None
    launch_each(
        kernel("autoregress", Real=real),
        *(normals, coefficients, coefficients.shape[1], draws.first_replicate + replicates.start),
        *(basis, columns, *seasons, Each(count * width), n, width, series),
    )
    order = ranks.order_of(series)
    launch_each(kernel("place_rows", Real=real), order, *seasons, Each(rows.size), n, width, rows)
    return rows


def multipliers(
    draws: Draws, samples: slice, replicates: slice, n: int, dtype: np.dtype[Any]
) -> BackendArray:
    if draws.taps is None:
        return _independent(draws, samples, replicates, n, dtype)
    raw = _independent(draws, samples, replicates, n + draws.extra_rows, np.dtype(np.float64))
    taps = draws.taps[samples]
    width = raw.shape[2]
    xi = cupy().empty((len(taps), n, width), dtype)
    inputs = raw, raw.shape[0], upload(taps), taps.shape[1]

    def run(_: slice, rows: slice, __: Progress) -> None:
        launch_each(
            kernel("smooth", Real=dtype),
            *inputs,
            Each(len(taps) * length(rows) * width),
            n,
            rows.start,
            length(rows),
            width,
            xi,
        )

    terms = taps.size * width
    in_chunks(1, n, (Effort(6 * terms, terms).instructions, 0), run)
    return xi


def _independent(
    draws: Draws, samples: slice, replicates: slice, rows: int, dtype: np.dtype[Any]
) -> BackendArray:
    width = replicates.stop - replicates.start
    if not isinstance(draws.source, str):
        supplied = draws.source[replicates].T
        padded = np.zeros((1, rows, width), dtype)
        padded[0, :, : supplied.shape[1]] = supplied
        return upload(padded)
    streams = draws.streams[samples]
    blocks = (rows + 6) // 4
    out = cupy().empty((len(streams), rows, width), dtype)
    launch_each(
        kernel("draw_multipliers", Real=dtype),
        *map(np.uint32, draws.key),
        upload(np.column_stack([streams, draws.first_rows[samples]]), np.int64),
        *(draws.first_replicate + replicates.start, draws.source == "normal"),
        *(Each(len(streams) * blocks * width), blocks, rows, width, out),
    )
    return out


def sums_and_alpha(xi: BackendArray, hat: bool) -> tuple[BackendArray, BackendArray]:
    """Return the sum of each replicate's multipliers, and hat's coefficients (or a placeholder)."""
    count, n, width = xi.shape
    sums = cupy().empty((count, width), xi.dtype)
    alpha = cupy().empty(xi.shape if hat else (1,), xi.dtype)
    name = kernel("sum_multipliers", Real=xi.dtype)
    launch_each(name, xi, Each(sums.size), n, width, hat, sums, alpha)
    return sums, alpha
