"""Prepares and runs each of the two searches for several changes, with its warnings."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._engine.adjustment.overlooked import Patterns, find_patterns, warn_of_patterns
from gpu_npcp._engine.adjustment.settling import Calendar, Setting, settle_sample
from gpu_npcp._engine.binary_segmentation import Search
from gpu_npcp._engine.indicators import Indicators
from gpu_npcp._engine.level_warnings import warn_of_level
from gpu_npcp._engine.observation import make_draws
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._engine.testing import Batch
from gpu_npcp._errors import NpcpWarning, warn, warn_of_dependence
from gpu_npcp._examination.columns import study_columns
from gpu_npcp._examination.report import Report
from gpu_npcp._examination.run import Examination
from gpu_npcp._examination.signals import Rules
from gpu_npcp._examination.switching import Told, with_regimes
from gpu_npcp._input.covariates import check_independent
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.time.spacing import Cycle, weeks_as_dates
from gpu_npcp._maths.autocorrelation import bandwidth_rule
from gpu_npcp._maths.autocorrelation.around_steps import (
    Staircase,
    best_fit,
    fit_steps,
    is_staircase,
    without_steps,
)
from gpu_npcp._maths.evidence import Permuting
from gpu_npcp._maths.null_model.anomalies import adjusted
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import without_covariates
from gpu_npcp._maths.pvalues import rows_needed
from gpu_npcp._maths.sequential import look_for
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import SILENT, progress_bar

_VALUES_SHUFFLED = 200_000
"""With n_resamples="auto", a record with more values gets fewer replicates."""
_FEWEST_BEYOND_ALPHA = 10
"""It still gets enough for so many to lie beyond the critical value."""
_FAINT = 0.1
"""A cycle with less than this share of another's range is allowed for, but not named."""


class Task(NamedTuple):
    sample: Sample
    statistic: Statistic
    decided: Decisions
    """Any trend is "linear" here. Whether it is "auto" is in the rules."""
    rules: Rules
    alpha: float


class Found(NamedTuple):
    splits: list[int]
    pvalues: list[float]
    setting: Setting
    bandwidth: int
    backend: str
    patterns: Patterns
    fields: dict[str, Any]
    """More of `SegmentationRecord`."""


def ruling_out_outlines(decided: Decisions) -> list[str]:
    """Return the options, as they were given, that only the search by intervals can honour."""
    found = []
    if decided.method not in (None, "permutation"):
        found.append(f'method="{decided.method}"')
    if decided.bandwidth not in (1, "auto"):
        found.append(f"bandwidth={decided.bandwidth}")
    if not decided.asked.has_normal_multipliers:
        found.append(f'multipliers="{decided.asked.multipliers}"')
    if decided.asked.gamma:
        found.append(f"gamma={decided.asked.gamma:g}")
    return found


def warn_of_intervals(causes: list[str]) -> None:
    warn(
        f"with {' and '.join(causes)}, the changes are found by binary segmentation and not by the "
        "omnibus's own search, so brief excursions and changes near the ends are more often missed",
        NpcpWarning,
    )


def _warn_of_the_unheeded(
    task: Task, calendar: Calendar, setting: Setting, whole: Batch, steps: Staircase | None = None
) -> Patterns:
    sample = task.sample
    decided = setting.decided
    patterns = {}
    if whole.patterned(task.statistic)[0]:
        patterns = find_patterns(sample.values, sample.rows, calendar, setting)
        times = calendar.clock.times[sample.rows]
        weighed = task.rules.trend == "auto"
        if "trend" in patterns and (
            weighed
            or is_staircase(without_covariates(sample.values[None], setting.model)[0], times)
        ):
            del patterns["trend"]
    warn_of_patterns("x has", patterns.items())
    judged = decided.assumes_independence and len(sample.rows) >= bandwidth_rule.MIN_ROWS_TO_WARN
    if judged and not patterns:
        steps = steps or best_fit(_steps(task, whole))
        if bandwidth_rule.clearly_dependent(steps.autocorrelations)[0]:
            warn_of_dependence("x is", decided.method)
    return patterns


def _steps(task: Task, whole: Batch) -> list[Staircase]:
    view = whole.view(task.statistic)
    return fit_steps(task.sample.values if isinstance(view, Indicators) else view.persistent()[0])


def _whole(task: Task, setting: Setting) -> Batch:
    decided = setting.decided.for_statistic(task.statistic)
    return Batch(NumpyBackend(), task.sample.values[None], decided, setting.model)


def _cycle(examination: Examination, calendar: Calendar) -> tuple[Cycle | None, str]:
    """Return the longest cycle that any column has, and words for them all."""
    used = {
        (waves.cycle.name, waves.cycle.period): waves.cycle
        for seasons in (each.seasons for each in examination.columns)
        for waves, part in zip(seasons.used, seasons.parts, strict=True)
        if np.ptp(part) >= _FAINT * max(map(np.ptp, seasons.parts))
    }
    cycles = sorted(used.values(), key=lambda each: each.period or 0)
    if len(cycles) < 2:
        return cycles[0] if cycles else calendar.given, ""
    if not cycles[0].name:
        return cycles[-1], f"cycles of {' and '.join(str(each.period) for each in cycles)} rows"
    name = " and ".join(each.name for each in cycles)
    longest = calendar.clock.weeks_of_year if "weekly and yearly" in name else None
    return (longest or cycles[-1])._replace(name=name), ""


def _warn_after_outlines(
    task: Task, examination: Examination, calendar: Calendar, setting: Setting
) -> Patterns:
    """Warn of a cycle, a trend or persistence that the options kept the search from weighing."""
    sample = task.sample
    decided = task.decided
    if decided.season is None or not decided.trend:
        whole = ~np.isnan(sample.values).any(axis=1)
        if whole.sum() < decided.fewest_rows(task.statistic):
            return {}
        task = task._replace(sample=sample.of_rows(whole))
        setting = calendar.setting_of(setting.cycle, task.sample)
        return _warn_of_the_unheeded(task, calendar, setting, _whole(task, setting))
    host = NumpyBackend()
    errors = (each.series.innovations for each in examination.columns)
    if decided.assumes_independence and any(
        len(each) >= bandwidth_rule.MIN_ROWS_TO_WARN
        and bandwidth_rule.clearly_dependent(
            host.autocorrelations(host.rank(each[None, :, None]), 1)
        )[0]
        for each in errors
    ):
        warn_of_dependence("x is", decided.method)
    return {}


def by_outlines(task: Task, resolution: int | None) -> list[Found]:
    """Return the best account, and any alternative."""
    sample = task.sample
    n, d = task.sample.values.shape
    decided = task.decided
    calendar = Calendar(weeks_as_dates(sample.labels), len(sample.labels), decided)
    calendar.check(sample.rows)
    if sample.covariates is not None:
        check_independent(NullModel(n, covariates=sample.covariates[None]), sample.covariate_names)
    rules = task.rules._replace(breaks=n >= rows_needed(task.alpha, False), alpha=task.alpha)
    counts = [decided.n_resamples]
    if decided.asked.stops_early:
        fewest = int(np.ceil(_FEWEST_BEYOND_ALPHA / task.alpha))
        most = max(min(look_for(task.alpha) + 1, _VALUES_SHUFFLED // (n * d * 100) * 100), fewest)
        counts = [fewest // 5, most - 1]
    permuting = replace(decided, method="permutation", bandwidth=1)
    draws = make_draws(permuting, np.ones(1, np.int64))
    with progress_bar(decided.asked.progress, "Searching") as progress:

        def work(backend: Backend) -> tuple[str, list[Told], int]:
            own = rules._replace(loops=backend.outline_loops(n * d) or rules.loops)
            examination = Examination(sample, calendar, own, resolution, progress.part(0, 0.5))

            def permute(plan: Permuting, part: slice, rows: int) -> Array:
                return backend.evidence_peaks(plan, backend.draw(draws, 0, part, rows, None))

            found, count = examination.accounts(task.alpha, counts, permute, progress.part(0.5, 1))
            accounts = with_regimes(examination, found, task.alpha, counts[-1], decided.asked.rng)
            return backend.name, accounts, count

        expected = describe_work((n, d), [], permuting)
        backend, accounts, count = _backends.run(decided.asked.backend, work, expected)
    found = list[Found]()
    for examination, account in accounts:
        cycle, words = _cycle(examination, calendar)
        report = Report(examination, account, sample, calendar.clock.unit, rules.min_size)
        if found and report.kinds == found[0].fields["_kinds"]:  # it tells no other story
            break
        calendar.decided = replace(decided, trend="linear" if report.has_trend else None)
        setting = calendar.setting_of(cycle, sample)
        patterns = (
            found[0].patterns
            if found
            else _warn_after_outlines(task, examination, calendar, setting)
        )
        setting = setting._replace(decided=replace(setting.decided, method="permutation"))
        drawn = counts[-1] if account.of_regimes else count
        fields = report.fields() | {"_drawn": drawn, "_cycles": words}
        found.append(
            Found(
                splits=report.splits,
                pvalues=report.pvalues,
                setting=setting,
                bandwidth=report.bandwidth(decided.asked.window),
                backend=backend,
                patterns=patterns,
                fields=fields,
            )
        )
    return found


def by_intervals(task: Task) -> Found:
    calendar, setting = settle_sample(task.sample, task.decided)
    if task.rules.trend == "auto":
        columns = study_columns(task.sample, calendar, task.rules, True, SILENT)
        if not any(each.series.best.shape.tilts for each in columns):
            calendar.decided = replace(task.decided, trend=None)
            setting = calendar.setting_of(setting.cycle, task.sample)
    values = task.sample.values
    statistic = task.statistic
    model = setting.model
    n, d = values.shape
    decided = setting.decided.for_statistic(statistic)
    warn_of_level(values[None], statistic, setting.decided)
    whole = _whole(task, setting)
    fits = _steps(task, whole)
    steps = best_fit(fits)
    bandwidth = decided.bandwidth
    if bandwidth == "auto":
        (chosen,) = bandwidth_rule.choose_bandwidths(
            steps.autocorrelations,
            n,
            decided.asked.window,
            changes=len(steps.edges) - 2,
            clustering=statistic.clustering(d),
        )
        bandwidth = max(int(chosen), statistic.least_bandwidth(decided.asked.lag))
    # Dependent multipliers carry a change into the replicates, which then hide it in any short
    # interval. So where the steps are clear, the replicates come from the series without them.
    levelled = None
    if (
        bandwidth != 1
        and not decided.whitens
        and steps.cautious_criterion < fits[0].cautious_criterion
    ):
        plain = (
            values if model.is_plain else adjusted(whole.on_host, model, for_ranks=False).noise[0]
        )
        levelled = without_steps(plain, steps)
    patterns = _warn_of_the_unheeded(task, calendar, setting, whole, steps)

    def work(backend: Backend) -> Found:
        with progress_bar(decided.asked.progress, "Searching") as progress:
            search = Search(
                backend,
                values,
                levelled,
                statistic,
                decided,
                int(bandwidth),
                task.rules.min_size,
                model,
                progress,
            )
            splits, pvalues = search.run(task.alpha)
            progress.update(1.0)
        fields: dict[str, Any] = {
            "_drawn": search.most_drawn,
            "_untied": bool(whole.broken_ties(statistic)[0]),
        }
        fields["_witnesses"] = search.witnesses(splits)
        return Found(
            splits=splits,
            pvalues=pvalues,
            setting=setting._replace(decided=decided),
            bandwidth=int(bandwidth),
            backend=backend.name,
            patterns=patterns,
            fields=fields,
        )

    # A search with a few changes costs about ten tests, in many small batches.
    expected = describe_work((n, d), [statistic], decided, samples=10, batches=40)
    return _backends.run(decided.asked.backend, work, expected)
