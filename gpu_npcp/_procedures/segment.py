"""Several changes in one series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._checks import MIN_ROWS_FOR_TREND, check_choice, check_integer, check_probability
from gpu_npcp._engine.calendar import Calendar, settle_sample
from gpu_npcp._engine.record import Record
from gpu_npcp._input.clock import Cycle
from gpu_npcp._input.options import TRENDS, check_resolution, make_options, warn_of_unused_options
from gpu_npcp._input.sample import Sample, make_sample
from gpu_npcp._maths.statistics import one_statistic
from gpu_npcp._procedures.searches import Task, by_intervals, by_windows, suits_windows
from gpu_npcp._results.records import run_fields
from gpu_npcp._results.segmentation import Segmentation

_MANY_CYCLES, _CYCLE_LEVEL = 10, 0.01


def find_change_points(
    x: Any,
    alpha: float = 0.05,
    *,
    statistic: str | None = None,
    min_size: int | None = None,
    **options: Any,
) -> Segmentation:
    """Find any number of changes, with no penalty to tune.

    Parameters
    ----------
    x : array-like, shape (n,) or (n, d)
    alpha : float
        The chance of reporting any change when there is none.
    statistic : str, optional
        As for `change_point_test`, but with a trend the default is "omnibus". That one also finds
        brief excursions, changes near the ends, and repeated changes of spread or dependence.
    min_size : int, optional
        The fewest rows in a segment: by default 5, or half of a shorter series, or
        what the statistic needs.
    **options
        As for `change_point_test`, except that multipliers cannot be an array. Under a
        trend each segment is a line, and ``trend="auto"`` decides whether the record needs lines.

    Returns
    -------
    Segmentation

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> found = npcp.find_change_points(npcp.load_example("nile"), rng=1)
    >>> found.change_points.tolist(), found.labels_before
    ([28], (1898,))
    """
    trend = check_choice("trend", options.get("trend"), (*TRENDS, "auto"))
    alpha = check_probability("alpha", alpha)
    checked = make_options(options | {"trend": trend and "linear"})
    checked.refuse_supplied_multipliers("find_change_points")
    check_resolution(alpha, checked)
    sample = make_sample(x, checked.nan_policy, _backends.row_flags)
    sample = Sample(to_host(sample.values), sample.rows, sample.labels, sample.columns)
    n, d = sample.values.shape
    if trend == "auto" and n < MIN_ROWS_FOR_TREND:
        trend, checked = None, replace(checked, trend=None)
    chosen = one_statistic(
        "omnibus" if statistic is None and options.get("trend") else statistic, d
    )
    checked.check_shape(n, d, [chosen])
    warn_of_unused_options(checked, [chosen], d)
    windows = suits_windows(chosen, checked)
    least = 2 if windows and not trend else -(-checked.fewest_rows(chosen) // 2)
    if n < 2 * least:
        raise ValueError(f"two segments need {2 * least} rows for this statistic; got {n}")
    size = max(least, min(5, n // 2))
    if min_size is not None:
        size = check_integer("min_size", min_size, least, n // 2)

    calendar, setting = settle_sample(sample, checked)
    record = Record(
        sample.values,
        calendar.clock.times[sample.rows] if trend else np.zeros(n),
        setting.cycle and setting.cycle.seasons[sample.rows],
        (False, True) if trend == "auto" else (bool(trend),),
        checked.bandwidth != 1,
        size,
    )
    if windows and setting.cycle and isinstance(checked.season, str) and not setting.cycle.name:
        plain = replace(record, seasons=None)
        if _steps_explain_cycle(plain, setting.cycle, calendar, sample.rows):
            record, setting = plain, calendar.setting(None, sample.rows[None])
    search, found = by_windows if windows else by_intervals, None
    if trend != "auto" or record.outline.lines:
        found = search(Task(sample, chosen, calendar, setting, record, alpha))
        if trend == "auto" and windows and not record.needs_lines([0, *found.splits, n]):
            record, found = replace(record, forms=(False,)), None
    if found is None:
        calendar.options = replace(checked, trend=None)
        setting = calendar.setting(setting.cycle, sample.rows[None])
        found = search(Task(sample, chosen, calendar, setting, record, alpha, weighed_lines=True))
    setting = setting._replace(options=found.options)
    return Segmentation(
        change_points=np.array([sample.change_point(split) for split in found.splits], np.int64),
        pvalues=np.array(found.pvalues),
        labels_before=tuple(sample.label(split - 1) for split in found.splits),
        labels_after=tuple(sample.label(split) for split in found.splits),
        alpha=alpha,
        **found.fields,
        **run_fields(sample, chosen, setting, found.bandwidth, found.backend, found.patterns),
    )


def _steps_explain_cycle(plain: Record, cycle: Cycle, calendar: Calendar, rows: Array) -> bool:
    """A level that goes up and down a few times, at even spacing, passes for a cycle."""
    cycles = len(rows) / (cycle.period or 1)
    if cycles >= _MANY_CYCLES or not 0 < len(plain.outline.edges) - 2 <= 2 * cycles + 1:
        return False
    return calendar.find_cycles(plain.about_its_levels()[None], rows[None], _CYCLE_LEVEL) == [None]
