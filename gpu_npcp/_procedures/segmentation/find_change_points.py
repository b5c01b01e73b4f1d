"""Several changes in one series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, device_of, on_device, to_host
from gpu_npcp._checks import MIN_ROWS_FOR_TREND, check_integer, check_probability
from gpu_npcp._engine.adjustment.covariate_doubts import warn_of_covariates
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._examination.signals import Rules
from gpu_npcp._input import pairings
from gpu_npcp._input.covariates import fewest_rows_for
from gpu_npcp._input.decisions import Decisions, check_resolution, warn_of_unused_options
from gpu_npcp._input.encoding import as_shown, encode, statistic_for, suited
from gpu_npcp._input.options import OF_THE_QUESTION, Options, SharedOptions, make_options
from gpu_npcp._input.sample import Sample, make_sample
from gpu_npcp._maths.features.of_the_user import Kernel, Scores
from gpu_npcp._maths.statistics import one_statistic
from gpu_npcp._procedures.one_series import change_point_test
from gpu_npcp._procedures.segmentation.answer import AskedTest
from gpu_npcp._procedures.segmentation.given_columns import for_given_columns
from gpu_npcp._procedures.segmentation.preparation import (
    Found,
    Task,
    by_intervals,
    by_outlines,
    ruling_out_outlines,
    warn_of_intervals,
)
from gpu_npcp._procedures.shared_options import lists_options
from gpu_npcp._results.segmentation_result import Segmentation
from gpu_npcp._results.stored_fields import run_fields


@lists_options(change_point_test)
def find_change_points(
    x: Any,
    alpha: float = 0.05,
    *,
    statistic: str | Scores | Kernel | None = None,
    min_size: int | None = None,
    resolution: int | str = "auto",
    **options: Unpack[SharedOptions],
) -> Segmentation:
    """Find any number of changes, with no penalty to tune.

    By default the rows are taken to be independent, with no cycle and no trend. `examine` is the
    same search with those matters decided from the data.

    Parameters
    ----------
    x : array-like, shape (n,) or (n, d)
        Rows in time order, in any form that `change_point_test` takes.
    alpha : float
        The chance of reporting any change when there is none.
    statistic : str, Scores or Kernel, optional
        As for `change_point_test`, but with a trend the default is "omnibus". That one also finds
        brief excursions, changes near the ends, and repeated changes of spread or dependence.
    min_size : int, optional
        The fewest rows in a segment: by default 5, or half of a shorter series, or
        what the statistic needs.
    resolution : int or "auto"
        For the omnibus, how many rows are averaged before the search. With ``bandwidth="auto"``,
        "auto" takes as few as make the noise suit the test; otherwise it takes every row.
    **options
        The options of `change_point_test`, which are listed below.
        The multipliers cannot be an array. Under a trend each segment is a line, and
        ``trend="auto"`` decides whether the record needs lines. `at`, `between`, `shape`,
        `alternative` and `margin` do not change the search. They make a test of their own, which
        is printed first, and is the result's ``answer``.

    Returns
    -------
    Segmentation
        The change points, with their p-values, kinds, sizes and intervals.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> found = npcp.find_change_points(npcp.load_example("nile"), rng=1)
    >>> found.change_points.tolist(), found.labels_before
    ([28], (1898,))
    """
    alpha = check_probability("alpha", alpha)
    has_question = any(name in options for name in OF_THE_QUESTION)
    has_question = has_question and make_options(options, pairings.SEARCH).has_question
    of_search = {name: each for name, each in options.items() if name not in OF_THE_QUESTION}
    asked = make_options(of_search, pairings.SEARCH)
    decided = Decisions.of(asked)
    check_resolution(alpha, decided)
    trend = asked.trend
    name = "omnibus" if statistic is None and trend else statistic
    of_statistic = pairings.choices_of(one_statistic(name, 1), None)
    pairings.refuse_invalid(asked.choices, of_statistic, [pairings.SEARCH])
    outlines = one_statistic(name, 1).has_outlines
    causes = ruling_out_outlines(decided)
    if outlines and causes:
        warn_of_intervals(causes)
        outlines = False
    if outlines and asked.window != Options.window:
        warn_of_unused(
            f'window="{decided.asked.window}"', "the omnibus's search draws no multipliers"
        )
        decided = decided.as_if_asked(window=Options.window)
    sample = make_sample(
        x,
        decided.asked.nan_policy,
        _backends.row_flags,
        keeps_gaps=outlines,
        given=asked.given,
        may_be_wide=one_statistic(name, 1).is_wide,
        column_types=asked.column_types,
    )
    decided = decided.with_covariates(sample.covariate_names)
    device = device_of(sample.values)
    sample = replace(sample, values=to_host(sample.values))
    chosen = statistic_for(name, sample, asked)
    outlines = chosen.has_outlines and not causes
    given = suited(sample, chosen, asked)
    sample, owners = encode(given, chosen, asked)
    n, d = sample.values.shape
    if trend == "auto" and n < MIN_ROWS_FOR_TREND:
        trend = None
        decided = replace(decided, trend=None)
    decided.check_shape(n, d, [chosen])
    decided = decided.with_bandwidth_for(chosen)
    warn_of_unused_options(decided, [chosen], d)
    # A segment that is too short for slopes of its own takes the common ones.
    fewest = replace(decided, covariates=0).fewest_rows(chosen)
    least = 2 if outlines and not trend else -(-fewest // 2)
    if n < 2 * least:
        raise ValueError(f"two segments need {2 * least} rows for this statistic; got {n}")
    size = max(least, min(5, n // 2))
    if min_size is not None:
        size = check_integer("min_size", min_size, least, n // 2)

    block = None
    if not (isinstance(resolution, str) and resolution == "auto"):
        block = check_integer('resolution, unless "auto",', resolution, 1, max(1, n // 6))
    task = Task(sample, chosen, decided, Rules(trend, decided.bandwidth != 1, size), alpha)
    if block and block > 1 and not outlines:
        warn_of_unused(f"resolution={block}", "only the omnibus's own search averages rows")
    test = AskedTest.of(given, chosen, {**options, "rng": asked.rng}) if has_question else None
    with on_device(device):
        accounts = by_outlines(task, block) if outlines else [by_intervals(task)]
    doubts = _doubts(sample, accounts[0])
    best, *others = (_result(task, each, doubts, given, owners) for each in accounts)
    if others:
        best = replace(best, alternative=others[0])
    return best if test is None else replace(best, answer=test.after(best))


def _doubts(sample: Sample, found: Found) -> tuple[str, ...]:
    """Judge any covariates, on the rows that have every column."""
    rows = np.flatnonzero(~np.isnan(sample.values).any(axis=1))
    if sample.covariates is None or len(rows) < fewest_rows_for(len(sample.covariate_names)):
        return ()
    splits = np.setdiff1d(rows.searchsorted(found.splits), [0, len(rows)]).tolist()
    return warn_of_covariates(sample.of_rows(rows), found.setting.model.take(rows[None]), splits)


def _result(
    task: Task, found: Found, doubts: tuple[str, ...], given: Sample, owners: Array
) -> Segmentation:
    """`owners` are the columns of the sample as `given` that those of the task came from."""
    sample = as_shown(given, found.splits)
    fields = found.fields
    if given.types and "_phrases" in fields:
        fields = for_given_columns(fields, sample, task.sample.columns, owners, found.splits)
    return Segmentation(
        change_points=np.array([sample.change_point(split) for split in found.splits], np.int64),
        pvalues=np.array(found.pvalues),
        labels_before=tuple(sample.label(split - 1) for split in found.splits),
        labels_after=tuple(sample.label(split) for split in found.splits),
        alpha=task.alpha,
        _doubts=doubts,
        **fields,
        **run_fields(
            sample,
            task.statistic,
            found.setting,
            found.bandwidth,
            found.backend,
            found.patterns,
            len(owners),
        ),
    )
