"""Tests of many series at once."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, device_of, on_device, to_host
from gpu_npcp._engine.many import Findings, Stack, fewest_usable
from gpu_npcp._files.checkpoints import Saver, holding
from gpu_npcp._input import pieces
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.layout import Layout
from gpu_npcp._input.options import Options, make_options, warn_of_unused_options
from gpu_npcp._input.pieces import Piece
from gpu_npcp._input.sample import name_row
from gpu_npcp._input.scratch import scratch_copy
from gpu_npcp._input.stack import stack_series
from gpu_npcp._input.usable import UnwantedGap
from gpu_npcp._maths.pvalues import LEVEL
from gpu_npcp._maths.sequential import LATEST_LOOK, last_after, look_is_late_enough
from gpu_npcp._maths.statistics import Statistic, one_statistic
from gpu_npcp._procedures.batch_checkpoint import BatchCheckpoint, State
from gpu_npcp._procedures.batch_warnings import (
    notice_infinite,
    notice_too_short,
    warn_of_assumptions,
)
from gpu_npcp._procedures.piecewise import Piecewise, Plan
from gpu_npcp._progress import Progress, progress_bar
from gpu_npcp._results.batch import BatchResult
from gpu_npcp._results.resolution import floor_of_batch, warn_of_floor

_FIRST_SHARE = 0.5
"""Of the work with n_resamples="auto", up to the first look."""


def batch_test(
    series: Any,
    *,
    statistic: str | None = None,
    dim: Hashable = "time",
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> BatchResult:
    """Test each of many series for a change.

    With the same seed, each series gets exactly what `change_point_test` gives it alone. With
    ``n_resamples="auto"``, those that need more replicates for the false discovery rate get them.

    Parameters
    ----------
    series
        A (B, n) or (B, n, d) array; a DataFrame with a series in each column; a DataArray with a
        series at each point of its other dimensions; or a Dataset, whose variables are then the
        columns of each series. A large DataArray is loaded in pieces, so one that is still on disk
        need not fit in memory.
    statistic : str, optional
    dim : str or int
        What time runs along. For xarray, a dimension or coordinate; if none is called "time", the
        default finds the one that holds dates. For a DataFrame, 0 (the default), 1 for a series in
        each row, or the name of a column. For an array, an axis: every other one then spans
        series, so that ``dim=0`` tests each cell of (time, lat, lon). The exception is axis 1 of
        three, which is the default (B, n, d).
    client : distributed.Client or str, optional
        A Dask cluster, or its address, to spread the series over.
    checkpoint : path, optional
        Finished work is saved there, and the same call resumes from it. With ``rng=None`` it also
        supplies the seed.
    **options
        As for `change_point_test`. With ``nan_policy="omit"`` each series has its own gaps, and
        one that is left too short gives NaN. So does one with an infinite value.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> import numpy as np, gpu_npcp as npcp
    >>> stations = np.random.default_rng(0).normal(size=(3, 60))
    >>> stations[1, 20:] += 5
    >>> many = npcp.batch_test(stations, rng=1)
    >>> (many.adjusted_pvalue < 0.01).tolist(), int(many.change_point[1])
    ([False, True, False], 20)
    """
    with open_job(statistic, options, client, checkpoint) as job:
        return test_series(series, dim, job)


class Job(NamedTuple):
    """All of a batch but its data."""

    statistic: str | None
    options: Options
    client: Any
    checkpoint: BatchCheckpoint

    @property
    def needs_pieces(self) -> bool:
        return self.client is not None or self.checkpoint.wanted

    def piece_size(self, values: int) -> int:
        return pieces.piece_size(values, self.checkpoint.wanted)


@contextlib.contextmanager
def open_job(
    statistic: str | None, keywords: Mapping[str, Any], client: Any, path: Any
) -> Iterator[Job]:
    with holding(path, "batch") as file:
        checkpoint = BatchCheckpoint(file)
        if keywords.get("rng") is None:
            keywords = {**keywords, "rng": checkpoint.seed}
        yield Job(statistic, make_options(keywords), client, checkpoint)


def test_series(series: Any, dim: Hashable, job: Job) -> BatchResult:
    if (
        is_instance(series, "xarray", "DataArray")
        and series.size > pieces.VALUES_A_PIECE
        and not _on_device(series)
    ):
        with grid_in_pieces(series, "time" if dim is None else dim, job) as cut:
            return test_stack(*cut, job)
    values, layout = stack_series(series, dim, _backends.row_flags)
    shape, device = (values.shape[1], values.shape[2]), device_of(values)
    if job.needs_pieces:
        values = list(pieces.cut(to_host(values), 1, job.piece_size(values.size), shape[1]))
    with on_device(device):
        return test_stack(values, layout, shape, job)


def _on_device(array: Any) -> bool:
    return hasattr(array.variable._data, "__cuda_array_interface__")  # `data` would load a file


@contextlib.contextmanager
def grid_in_pieces(
    grid: Any, dim: Hashable, job: Job, **reading: Any
) -> Iterator[tuple[list[Piece], Layout, tuple[int, int]]]:
    """Yield what `pieces.cut_grid` returns, with pieces that are quick to load."""
    cut, layout, shape = pieces.cut_grid(grid, dim, job.piece_size(grid.size), **reading)
    _chosen_statistic(job, shape)  # a bad option should not wait for a large file
    shared = job.client is not None
    with contextlib.ExitStack() as stack:
        with progress_bar(job.options.progress, "Reading the grid") as progress:
            source = grid.variable, cut[0].time_axis, pieces.VALUES_A_PIECE
            scratch = stack.enter_context(scratch_copy(*source, shared, progress))
        if scratch is not None:
            cut = [replace(each, scratch=scratch.part(each.start, each.stop)) for each in cut]
        yield cut, layout, shape


def _chosen_statistic(job: Job, shape: tuple[int, int]) -> Statistic:
    chosen = one_statistic(job.statistic, shape[1])
    job.options.check_shape(*shape, [chosen])
    return chosen


def test_stack(values: Any, layout: Layout, shape: tuple[int, int], job: Job) -> BatchResult:
    """Test what `Plan.stack` takes, or a list of its pieces. `shape` is (n, d)."""
    from scipy.stats import false_discovery_control

    chosen, checked = _chosen_statistic(job, shape), job.options
    warn_of_unused_options(checked, [chosen], shape[1])
    try:
        stack, found = _find(values, Plan(layout.times, checked, chosen.name), shape[1], job)
    except UnwantedGap as gap:
        series, row = gap.args
        raise ValueError(
            f"series has a missing value (NaN or masked) in {name_row(row, layout.times)} of "
            f'{layout.name(series)}; nan_policy="omit" leaves such rows out'
        ) from None

    tested = found.tested
    records = found.records
    records["adjusted_pvalue"][tested] = false_discovery_control(records["pvalue"][tested])
    notice_infinite(found.infinite, layout)
    notice_too_short(found, fewest_usable(chosen, checked))
    patterns = warn_of_assumptions(stack, found, len(tested), checked)
    kept = checked.for_statistic(chosen).for_result()
    kept = replace(kept, method="+".join(sorted(found.methods)) or kept.method)
    run = chosen.name, str(kept.method), "+".join(sorted(found.backends)) or "none", checked.seed
    details = found.kinds, found.effects, found.periods
    result = BatchResult(*run, records, layout, kept, *details, patterns, found.drawn, found.peaks)
    warn_of_floor(floor_of_batch(result, LEVEL))
    return result


def _find(values: Any, plan: Plan, d: int, job: Job) -> tuple[Stack | Piecewise, Findings]:
    """Do all the resampling that the checkpoint lacks."""
    options, saver = job.options, Saver(job.checkpoint.save, "batch")
    stack: Stack | Piecewise
    if isinstance(values, list):
        state = State.start(values[-1].stop, d, options)
        job.checkpoint.begin(state, plan.statistic, options, plan.times, values)
        stack = Piecewise(values, plan, job.client, state, saver)
    else:
        state, stack = State.start(0, d, options), plan.stack(values)
        plan.warn_of_level(values)
    with saver, progress_bar(options.progress, "Testing series") as progress:
        first = _FIRST_SHARE if options.sequential else 1
        state.found = stack.test(progress.part(0, first))
        if options.sequential:
            _settle(stack, state, progress.part(first, 1))
    return stack, state.found


def _settle(stack: Stack | Piecewise, state: State, progress: Progress) -> None:
    """Put the early look off until the series that stop at it are discoveries, and then finish."""
    found, tested, passes = state.found, state.found.tested, itertools.count()

    def draw(going: Array, until: int) -> None:
        if len(which := tested[going[0] & (found.drawn[tested] < until)]):
            done = next(passes)
            share = progress.part(done / (done + 4), (done + 1) / (done + 5))
            found.keep(which, stack.draw_more(which, found.tallies(which), until, share))

    while not state.look_is_final:
        draw(found.tallies(tested).open(), state.look)
        if look_is_late_enough(found.tallies(tested), state.look):
            state.look_is_final = True
        else:
            state.look = min(2 * state.look + 1, LATEST_LOOK)
    draw(found.tallies(tested).open(state.look), last_after(state.look))
    found.records["pvalue"][tested] = found.tallies(tested).pvalues(state.look)[0]
    progress.update(1.0)
