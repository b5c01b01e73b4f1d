"""Tests of many series at once."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import device_of, on_device, to_host
from gpu_npcp._checks import check_flag
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._engine.many_series.stack_testing import BatchFindings, fewest_usable
from gpu_npcp._files.checkpoints import holding
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.decisions import Decisions, warn_of_unused_options
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.many_series import grid_pieces
from gpu_npcp._input.many_series.batch_covariates import covariates_of_batch, pull_out_named
from gpu_npcp._input.many_series.grid_copy import scratch_copy
from gpu_npcp._input.many_series.grid_pieces import Piece
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.many_series.stacking import stack_series
from gpu_npcp._input.many_series.typed_series import (
    TypedSeries,
    declared_types,
    statistic_among,
    typed_series,
    warn_of_angles_among,
)
from gpu_npcp._input.many_series.usable_rows import UnwantedGap
from gpu_npcp._input.options import SharedOptions, make_options
from gpu_npcp._input.sample import name_row
from gpu_npcp._maths.effects import CLEAR, LOCATION
from gpu_npcp._maths.features.of_the_user import Kernel, Scores
from gpu_npcp._maths.pvalues import LEVEL, may_reject
from gpu_npcp._maths.sizes import Sizes
from gpu_npcp._maths.statistics import Statistic, one_statistic
from gpu_npcp._procedures.batches import auto_choices
from gpu_npcp._procedures.batches.checkpoint import BatchCheckpoint
from gpu_npcp._procedures.batches.notices import (
    notice_infinite,
    notice_too_short,
    warn_of_assumptions,
    warn_of_covariates_in_batch,
)
from gpu_npcp._procedures.batches.passes import run_batch, series_of
from gpu_npcp._procedures.batches.scheduling import BatchPlan
from gpu_npcp._procedures.one_series import change_point_test
from gpu_npcp._procedures.shared_options import lists_options
from gpu_npcp._progress import progress_bar
from gpu_npcp._results.batch_result import BatchResult
from gpu_npcp._results.typed_columns import wrapped_levels
from gpu_npcp._results.words.pvalue_floor import floor_of_batch, warn_of_floor


@lists_options(change_point_test)
def batch_test(
    series: Any,
    *,
    statistic: str | Scores | Kernel | None = None,
    dim: Hashable = "time",
    auto: bool = False,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[SharedOptions],
) -> BatchResult:
    """Test each of many series for a change.

    For real networks and grids, give ``auto=True``. Otherwise the rows are taken to be independent,
    with no cycle and no trend, unless the options say so.

    With the same seed, each series gets exactly what `change_point_test` gives it alone. With
    ``n_resamples="auto"``, those that need more replicates for the false discovery rate get them.
    ``method="simulation"`` departs from that where series estimate their autocorrelation together,
    or where those with gaps share a null law with a season or a trend.

    Parameters
    ----------
    series : array, DataFrame, DataArray or Dataset
        A (B, n) or (B, n, d) array; a DataFrame with a series in each column; a DataArray with a
        series at each point of its other dimensions; or a Dataset, whose variables are then the
        columns of each series. A large DataArray is loaded in pieces, so one that is still on disk
        need not fit in memory.
    statistic : str, Scores or Kernel, optional
        As for `change_point_test`.
    dim : str or int
        What time runs along. For xarray, a dimension or coordinate; if none is called "time", the
        default finds the one that holds dates. For a DataFrame, 0 (the default), 1 for a series in
        each row, or the name of a column. For an array, an axis: every other one then spans
        series, so that ``dim=0`` tests each cell of (time, lat, lon). The exception is axis 1 of
        three, which is the default (B, n, d).
    auto : bool
        Chooses the season, the trend, the autocorrelation and the number of replicates for the
        whole batch, and leaves out missing values. The result says what was chosen. Any of those
        options that you give overrules the choice.
    client : distributed.Client or str, optional
        A Dask cluster, or its address, to spread the series over.
    checkpoint : path, optional
        Finished work is saved there, and the same call resumes from it. With ``rng=None`` it also
        supplies the seed.
    **options
        The options of `change_point_test`, which are listed below.
        With ``nan_policy="omit"`` each series has its own gaps. One that is left too short,
        or that has an infinite value, gives NaN. `given` may be shared by all the series. It may
        also be shaped and labelled as `series` is, with a covariate for each; several of those go
        in a dict or a Dataset.

    Returns
    -------
    BatchResult
        A p-value, an adjusted p-value and a change point for each series.

    Examples
    --------
    >>> import numpy as np, gpu_npcp as npcp
    >>> stations = np.random.default_rng(0).normal(size=(3, 60))
    >>> stations[1, 20:] += 5
    >>> many = npcp.batch_test(stations, rng=1)
    >>> (many.adjusted_pvalue < 0.01).tolist(), int(many.change_point[1])
    ([False, True, False], 20)
    """
    with open_job(statistic, options, auto, client, checkpoint) as job:
        return test_series(series, dim, job)


class Job(NamedTuple):
    """All of a batch but its data."""

    statistic: Any
    decided: Decisions
    client: Any
    checkpoint: BatchCheckpoint
    explicit: frozenset[str]
    """The options that the user gave, which `auto` leaves alone."""
    dim: Hashable = "time"
    """What time runs along in any covariates."""
    typed: TypedSeries | None = None
    """The series as they were given, if what is tested has been made from them."""

    def with_given(self, given: Any, dim: Hashable) -> Job:
        return self._replace(
            decided=self.decided.as_if_asked(given=given), dim="time" if dim is None else dim
        )

    @property
    def needs_pieces(self) -> bool:
        return self.client is not None or self.checkpoint.wanted

    def piece_size(self, values: int) -> int:
        return grid_pieces.piece_size(values, self.checkpoint.wanted)


@contextlib.contextmanager
def open_job(
    statistic: Any, keywords: Mapping[str, Any], auto: Any, client: Any, path: Any
) -> Iterator[Job]:
    auto = check_flag("auto", auto)
    trend = keywords.get("trend")
    if auto and isinstance(trend, str) and trend == "auto":
        keywords = {name: each for name, each in keywords.items() if name != "trend"}
    given = frozenset(keywords)
    if auto:
        keywords = auto_choices.presets(statistic, keywords) | dict(keywords)
    with holding(path, "batch") as file:
        checkpoint = BatchCheckpoint(file)
        if keywords.get("rng") is None:
            keywords = {**keywords, "rng": checkpoint.seed}
        yield Job(
            statistic,
            Decisions.of(replace(make_options(keywords), auto=auto)),
            client,
            checkpoint,
            given,
        )


def test_series(series: Any, dim: Hashable, job: Job) -> BatchResult:
    series, given = pull_out_named(series, job.decided.asked.given)
    job = job.with_given(given, dim)
    if (
        is_instance(series, "xarray", "DataArray")
        and series.size > grid_pieces.VALUES_A_PIECE
        and not _on_device(series)
        and job.decided.asked.column_types is None
        and series.dtype.kind in "biuf"
    ):
        with grid_in_pieces(series, "time" if dim is None else dim, job) as cut:
            return test_stack(*cut, job)
    lookups = Lookups()
    values, layout = stack_series(series, dim, _backends.row_flags, lookups)
    asked = job.decided.asked
    kinds = declared_types(asked.column_types, layout, values.shape, series)
    if lookups or kinds:
        typed = typed_series(to_host(values), lookups, kinds, layout)
        name, statistic = statistic_among(job.statistic, typed, asked)
        typed = typed.suited(statistic, asked)
        values = typed.encoded(statistic, asked)
        job = job._replace(statistic=name, typed=typed)
    elif isinstance(values, np.ndarray):
        warn_of_angles_among(values, layout)
    shape = (values.shape[1], values.shape[2])
    device = device_of(values)
    if job.needs_pieces:
        values = list(grid_pieces.cut(to_host(values), 1, job.piece_size(values.size), shape[1]))
    with on_device(device):
        return test_stack(values, layout, shape, job)


def _on_device(array: Any) -> bool:
    """The public `data` loads a lazy file, so it serves only if xarray drops its private name."""
    values = array.variable._data if hasattr(array.variable, "_data") else array.data
    return hasattr(values, "__cuda_array_interface__")


@contextlib.contextmanager
def grid_in_pieces(
    grid: Any, dim: Hashable, job: Job, **reading: Any
) -> Iterator[tuple[list[Piece], Layout, tuple[int, int]]]:
    """Yield what `grid_pieces.cut_grid` returns, with pieces that are quick to load."""
    cut, layout, shape = grid_pieces.cut_grid(grid, dim, job.piece_size(grid.size), **reading)
    _chosen_statistic(job, shape)  # a bad option should not wait for a large file
    shared = job.client is not None
    with contextlib.ExitStack() as stack:
        with progress_bar(job.decided.asked.progress, "Reading the grid") as progress:
            scratch = stack.enter_context(
                scratch_copy(
                    grid.variable, cut[0].time_axis, grid_pieces.VALUES_A_PIECE, shared, progress
                )
            )
        if scratch is not None:
            cut = [replace(each, scratch=scratch.part(each.start, each.stop)) for each in cut]
        yield cut, layout, shape


def _chosen_statistic(job: Job, shape: tuple[int, int]) -> Statistic:
    chosen = one_statistic(job.statistic, shape[1])
    job.decided.check_shape(*shape, [chosen])
    return chosen


def test_stack(values: Any, layout: Layout, shape: tuple[int, int], job: Job) -> BatchResult:
    """Test what `BatchPlan.stack` takes, or a list of its pieces. `shape` is (n, d)."""
    from scipy.stats import false_discovery_control

    n, d = shape
    covariates = None
    if job.decided.asked.given is not None:
        count = values[-1].stop if isinstance(values, list) else len(values)
        covariates, names = covariates_of_batch(
            job.decided.asked.given, layout, (count, n), job.dim, _backends.row_flags
        )
        job = job._replace(decided=job.decided.with_covariates(names))
    chosen = _chosen_statistic(job, shape)
    plan = BatchPlan(layout.times, job.decided.with_bandwidth_for(chosen), chosen, covariates)
    if job.decided.asked.has_window:  # a bad label should not wait for a survey
        Calendar(layout.times, n, job.decided).check(np.arange(n))
    trend = ""
    try:
        if job.decided.asked.auto:
            plan, trend = _choose(values, plan, shape, job)
        decided = plan.decided
        warn_of_unused_options(decided, [chosen], d)
        calendar = Calendar(layout.times, n, decided)
        doubt = plan.warn_of_level(values)
        stack, found, persistence = run_batch(values, plan, calendar, d, job.client, job.checkpoint)
    except UnwantedGap as gap:
        series, row = gap.args
        raise ValueError(
            f"{'series' if covariates is None else 'series or given'} has a missing "
            f"value (NaN or masked) in {name_row(row, layout.times)} of "
            f'{layout.name(series)}; nan_policy="omit" leaves such rows out'
        ) from None

    tested = found.tested
    records = found.records
    question = replace(decided, splits=calendar.window).question
    if question.margin:  # there must be a change, and it must be large
        sizes = Sizes.of(found.sizes[tested, 0], question.searched)
        records["pvalue"][tested] = np.maximum(
            records["pvalue"][tested], sizes.pvalues(question.margin, question.sign)
        )
        found.kinds[~may_reject(records["pvalue"], found.drawn)] = 0
    records["adjusted_pvalue"][tested] = false_discovery_control(records["pvalue"][tested])
    notice_infinite(found.infinite, layout)
    notice_too_short(found, fewest_usable(chosen, decided), calendar)
    doubts = warn_of_assumptions(stack, found, calendar) + ((f"{doubt}.",) if doubt else ())
    doubts += warn_of_covariates_in_batch(stack, found, calendar)
    kept = decided.for_statistic(chosen).for_result()
    kept = replace(
        kept, method="+".join(sorted(found.methods)) or kept.method, splits=calendar.window
    )
    coefficients = None if persistence is None else persistence.coefficients
    if kept.whitens:
        coefficients = np.where(records["before"] >= 0, found.measures[:, 0], np.nan)
    if job.typed is not None:
        found = _of_given_columns(found, job.typed, plan)
    result = BatchResult(
        statistic_name=chosen.name,
        method=str(kept.method),
        backend="+".join(sorted(found.backends)) or "none",
        seed=decided.asked.rng,
        _users_kind=chosen.users_kind,
        _records=records,
        _layout=layout,
        _options=kept,
        _kinds=found.kinds,
        _effects=found.effects,
        _periods=found.periods,
        _patterns=doubts,
        _drawn=found.drawn,
        _peaks=found.peaks,
        _coefficients=coefficients,
        _sizes=found.sizes,
        _last=found.last if question.is_episode else None,
        _longer_memory=persistence is not None and persistence.longer_memory,
        _untied=int(records["tied"].sum()),
        _with_gaps=int((records["n"][tested] < n).sum()),
        _trend=trend,
        _given=tuple(sorted(job.explicit)),
        _covariate_names=() if covariates is None else names,
    )
    warn_of_floor(floor_of_batch(result, LEVEL))
    return result


def _of_given_columns(found: BatchFindings, typed: TypedSeries, plan: BatchPlan) -> BatchFindings:
    """Measure the changes again, in the columns as they were given. Categories have no sizes."""
    before = found.records["before"]
    tested = found.tested
    last = found.last[tested] if plan.decided.question.is_episode else None
    own = BatchFindings.empty(len(before), typed.values.shape[2], plan.decided)
    stack = plan.stack(typed.as_shown(before, found.last))
    stack.measure(own, tested, before[tested], last)
    kinds = found.kinds.copy()
    for at, types in enumerate(typed.types):
        own.effects[at] = wrapped_levels(types, own.effects[at])
        own.sizes[at, [each.is_category for each in types]] = np.nan
        if kinds[at] and len(types) == 1:
            size, error = own.sizes[at, 0, :2]
            is_of_a_share = types[0].has_shares and not size**2 < CLEAR * error**2
            kinds[at] = LOCATION if is_of_a_share else own.kinds[at]
    return replace(found, effects=own.effects, sizes=own.sizes, kinds=kinds)


def _choose(
    values: Any, plan: BatchPlan, shape: tuple[int, int], job: Job
) -> tuple[BatchPlan, str]:
    """Return the plan with the choices of `auto`, and a sentence on any trend."""
    decided = auto_choices.with_method(plan.decided, plan.statistic, shape[1])
    count, fetch = series_of(values, plan, job.client)
    surveyed = auto_choices.sample_series(fetch, count, shape)
    decided, trend = auto_choices.choose(surveyed, plan.times, shape[0], decided, job.explicit)
    return replace(plan, decided=decided), trend
