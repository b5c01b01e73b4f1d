"""Projects and ranks on the device, and answers questions about the ranks."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, upload
from gpu_npcp._backends.base import Ranked
from gpu_npcp._backends.cuda.chunks import Effort, in_chunks, length, one_item
from gpu_npcp._backends.cuda.launch import BLOCK, Each, launch, launch_each
from gpu_npcp._backends.cuda.programs import WARP
from gpu_npcp._maths.ranks import slack_factors
from gpu_npcp._progress import SILENT, Progress

_SORT_INSTRUCTIONS = 4000
"""CuPy's sort of one value is taken to cost as much as this many instructions."""
_SORT_BYTES = 64
SHORT_ROWS = 1024
"""Up to here, sorting by counting costs little beside the sweeps."""


def effort(n: int, d: int, short: bool, rankings: int) -> list[Effort]:
    """Of ranking so many columns, or projections of d columns."""
    values = n * rankings
    sorting = Effort(4 * n * values, n * values) if short else Effort(_SORT_INSTRUCTIONS * values)
    plain, float64 = sorting.plain + (400 + 10 * d) * values, sorting.float64 + (3 * d + 6) * values
    return [Effort(plain, float64, _SORT_BYTES * values, cycles=4 * n + 50 * n * short)]


def autocorrelation_effort(n: int, lags: int, rankings: int) -> list[Effort]:
    rows = n * rankings * lags
    return [Effort(80 * rows, 24 * rows, cycles=1000 * n)]


def rank(
    samples: BackendArray,
    directions: Array | None,
    scale: str | None,
    progress: Progress,
    short: bool,
) -> Ranked:
    if directions is None:
        batch, n, d = samples.shape
        # One column is laid out already, and only CuPy's sort minds a negative zero.
        columns = samples.reshape(batch, 1, n) if d == 1 and short else _columns(samples)
        return Ranked(*_rank(columns, short), joint=d > 1)
    columns = _columns(samples)
    batch, d, n = columns.shape
    if scale == "std":
        launch_each("standardise", columns, Each(batch * d), n)
    elif scale == "rank":
        upward, downward = _rank(columns, short)[0], _rank(_columns(samples, -1.0), short)[0]
        launch_each("midranks", upward, downward, Each(columns.size), columns)
    return Ranked(*_rank(columns, short, directions, progress), joint=False)


def order_of(series: BackendArray) -> BackendArray:
    """Return the order that sorts each of (B, any, n) series, with ties as they come."""
    return _rank(series, series.shape[2] <= SHORT_ROWS)[1]


def ranks_of(series: BackendArray) -> BackendArray:
    """Return how many values of each of (B, any, n) series are at or below each."""
    return _rank(series, series.shape[2] <= SHORT_ROWS)[0]


def row_flags(values: BackendArray) -> Array:
    """Return `_arrays.host_row_flags` of values on the device."""
    flags = cupy().empty(values.shape[:-1], np.uint8)
    launch_each("flag_rows", values, Each(flags.size), values.shape[-1], flags)
    return flags.get()


def select(ranked: Ranked, samples: Array) -> Ranked:
    chosen = upload(samples)
    ranks, order = (each.take(chosen, axis=0) for each in (ranked.ranks, ranked.order))
    return Ranked(ranks, order, ranked.joint)


def has_ties(ranked: Ranked) -> bool:
    found, ranks = cupy().zeros((1,), np.int32), ranked.ranks
    launch_each("find_ties", ranks, ranked.order, Each(ranks.size), ranks.shape[2], found)
    return bool(found.get()[0])


def autocorrelations(ranked: Ranked, lags: int) -> Array:
    batch, m, n = ranked.ranks.shape
    out = cupy().empty((batch, m, 1 + lags), np.float64)

    def run(samples: slice, part: slice, _: Progress) -> None:
        own, threads = ranked.ranks[samples, part], Each(length(samples) * length(part) * lags)
        launch_each("autocorrelations", own, threads, n, lags, out[samples, part])

    in_chunks(batch, m, one_item(autocorrelation_effort(n, lags, 1), 1), run)
    return out.get()


def _columns(samples: BackendArray, sign: float = 1.0) -> BackendArray:
    batch, n, d = samples.shape
    columns = cupy().empty((batch, d, n), np.float64)
    launch_each("transpose", samples, Each(samples.size), n, d, np.float64(sign), columns)
    return columns


def _sort(values: BackendArray, short: bool) -> BackendArray:
    sizes = Each(values.size), values.shape[-1]
    if short:
        ascending = cupy().empty(values.shape, np.int64)
        launch_each("sort_short", values, *sizes, ascending)
        return ascending
    # CuPy 14.0 gives wrong indices, and no error, when the sort finds no memory for its workspace.
    wrong, ascending = cupy().zeros((1,), np.int32), cupy().argsort(values, axis=-1)
    launch_each("check_sorted", values, ascending, *sizes, wrong)
    if wrong.get()[0]:
        raise MemoryError("CuPy's sort gave a wrong order, as it does when memory runs out")
    return ascending


def _rank(
    columns: BackendArray, short: bool, directions: Array | None = None, progress: Progress = SILENT
) -> tuple[BackendArray, BackendArray]:
    batch, d, n = columns.shape
    m = d if directions is None else len(directions)
    ranks, order = (cupy().empty((batch, m, n), np.int32) for _ in range(2))

    def run(samples: slice, part: slice, _: Progress) -> None:
        count, width = length(samples), length(part)
        if directions is None:
            values = slack = columns[samples, part]
        else:
            values, slack = (cupy().empty((count, width, n), np.float64) for _ in range(2))
            launch_each(
                "project",
                columns[samples],
                upload(directions[part]),
                upload(slack_factors(directions[part])),
                Each(values.size),
                n,
                d,
                width,
                values,
                slack,
            )
        ascending = _sort(values, short)
        launch(
            "rank_sorted",
            count * width,
            min(BLOCK, WARP * -(-n // (4 * WARP))),
            *(values, slack, directions is not None, ascending),
            *(n, width, m, part.start, ranks[samples], order[samples]),
        )

    a_ranking = effort(n, 0 if directions is None else d, short, 1)
    in_chunks(batch, m, one_item(a_ranking, 1), run, progress)
    return ranks, order
