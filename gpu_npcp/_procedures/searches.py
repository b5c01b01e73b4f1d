"""Prepares and runs each of the two searches for several changes, with its warnings."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._engine.account import Account, give_account
from gpu_npcp._engine.batch import Batch, make_draws
from gpu_npcp._engine.calendar import Calendar, Setting
from gpu_npcp._engine.doubts import warn_of_level
from gpu_npcp._engine.features import Scored
from gpu_npcp._engine.patterns import Patterns, find_patterns, warn_of_patterns
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._engine.record import Record
from gpu_npcp._engine.search import Search
from gpu_npcp._errors import warn_of_dependence, warn_of_ties
from gpu_npcp._input.options import Options
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths import dependence
from gpu_npcp._maths.anomalies import adjusted
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL
from gpu_npcp._maths.sequential import look_for
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._maths.steps import Steps, best_fit, fit_steps, is_staircase, without_steps
from gpu_npcp._progress import progress_bar

_VALUES_SHUFFLED, _FEWEST_BEYOND_ALPHA = 400_000, 10
"""With n_resamples="auto", a large record gets so many fewer replicates, but not too few."""


class Task(NamedTuple):
    sample: Sample
    statistic: Statistic
    calendar: Calendar
    setting: Setting
    record: Record
    alpha: float
    weighed_lines: bool = False
    """Whether lines were tried, and found needless."""


class Found(NamedTuple):
    splits: list[int]
    pvalues: list[float]
    options: Options
    bandwidth: int
    backend: str
    patterns: Patterns
    fields: dict[str, Any]
    """More of `SegmentationRecord`."""


def suits_windows(statistic: Statistic, options: Options) -> bool:
    """Options that only multipliers or a profile can honour need the search by intervals."""
    return (
        statistic.has_windows
        and options.method in (None, "permutation")
        and options.bandwidth in (1, "auto")
        and options.has_multipliers("normal")
        and (options.gamma, options.window) == (0, "parzen")
    )


def _warn_of_the_unheeded(task: Task, whole: Batch, steps: Steps | None = None) -> Patterns:
    sample, options, patterns = task.sample, task.setting.options, {}
    if whole.patterned(task.statistic)[0]:
        patterns = find_patterns(sample.values, sample.rows, task.calendar, task.setting)
        times, weighed = task.calendar.clock.times[sample.rows], task.weighed_lines
        if "trend" in patterns and (weighed or is_staircase(sample.values, times)):
            del patterns["trend"]
    warn_of_patterns("x has", patterns.items())
    judged = options.assumes_independence and len(sample.rows) >= dependence.MIN_ROWS_TO_WARN
    if judged and not patterns:
        steps = steps or best_fit(_steps(task, whole))
        if dependence.clearly_dependent(steps.autocorrelations)[0]:
            warn_of_dependence("x is", options.permutes)
    return patterns


def _steps(task: Task, whole: Batch) -> list[Steps]:
    view = whole.view(task.statistic)
    return fit_steps(view.persistent()[0] if isinstance(view, Scored) else task.sample.values)


def _whole(task: Task) -> Batch:
    options = task.setting.options.for_statistic(task.statistic)
    return Batch(NumpyBackend(), task.sample.values[None], options, task.setting.timing)


def by_windows(task: Task) -> Found:
    record, (n, d), patterns = task.record, task.sample.values.shape, {}
    options = replace(task.setting.options, method="permutation")
    looked_for_all = task.calendar.options.season is not None and bool(
        options.trend or task.weighed_lines
    )
    if not looked_for_all:
        patterns = _warn_of_the_unheeded(task, _whole(task))
    count = options.n_resamples
    if options.sequential:
        fewest = int(np.ceil(_FEWEST_BEYOND_ALPHA / task.alpha))
        count = max(min(look_for(task.alpha) + 1, _VALUES_SHUFFLED // (n * d)), fewest) - 1
    draws = make_draws(replace(options, bandwidth=1), np.ones(1, np.int64))

    def work(backend: Backend) -> tuple[str, Account]:
        def shuffle(part: slice) -> Array:
            return backend.draw(draws, 0, part, n, None)

        with progress_bar(options.progress, "Searching") as progress:
            return backend.name, give_account(record, task.alpha, count, shuffle, progress)

    backend, account = _backends.run(options.backend, work, describe_work((n, d), [], options))
    noise = account.channels[0].noise
    if looked_for_all and not record.persistent and n >= dependence.MIN_ROWS_TO_WARN:
        ranked = (host := NumpyBackend()).rank(account.channels[0].innovations[None])
        if dependence.clearly_dependent(host.autocorrelations(ranked, 1))[0]:
            warn_of_dependence("x is", task.setting.options.permutes)
    fields = {
        "_drawn": count,
        "_kinds": tuple(each.kind for each in account.dates),
        "_intervals": tuple(each.interval(INTERVAL_LEVEL) for each in account.dates),
        "_persistence": float(noise.lag_one.max()),
        "_curve": record.curve([0, *account.splits, n]),
        "_logged": tuple(np.flatnonzero(record.logged).tolist()),
        "_drifts": tuple(each.kind for each in account.channels[1:] if each.times is not None),
    }
    given = options, 1 + noise.rows_back, backend, patterns, fields
    return Found(account.splits, account.pvalues, *given)


def by_intervals(task: Task) -> Found:
    values, statistic, timing = task.sample.values, task.statistic, task.setting.timing
    (n, d), options = values.shape, task.setting.options.for_statistic(statistic)
    warn_of_level(values[None], statistic, task.setting.options)
    whole = _whole(task)
    fits = _steps(task, whole)
    steps, bandwidth = best_fit(fits), options.bandwidth
    if bandwidth == "auto":
        given = n, options.window, len(steps.edges) - 2, statistic.clustering(d)
        bandwidth = int(dependence.choose_bandwidths(steps.autocorrelations, *given)[0])
    # Dependent multipliers carry a change into the replicates, which then hide it in any short
    # interval. So where the steps are clear, the replicates come from the series without them.
    levelled = None
    if bandwidth != 1 and steps.cautious_criterion < fits[0].cautious_criterion:
        plain = values if timing is None else adjusted(whole.on_host, timing, for_ranks=False)[1][0]
        levelled = without_steps(plain, steps)
    patterns = _warn_of_the_unheeded(task, whole, steps)

    def work(backend: Backend) -> Found:
        if whole.unheeded_ties(statistic):
            warn_of_ties()
        with progress_bar(options.progress, "Searching") as progress:
            how = statistic, options, int(bandwidth), task.record.min_size, timing
            search = Search(backend, values, levelled, *how, progress)
            splits, pvalues = search.run(task.alpha)
            progress.update(1.0)
        fields = {"_drawn": search.most_drawn}
        return Found(splits, pvalues, options, int(bandwidth), backend.name, patterns, fields)

    # A search with a few changes costs about ten tests, in many small batches.
    expected = describe_work((n, d), [statistic], options, samples=10, batches=40)
    return _backends.run(options.backend, work, expected)
