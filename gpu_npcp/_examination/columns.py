"""Prepares one column: chooses its scale, fits its cycles, and fits its candidate models."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._checks import MIN_ROWS
from gpu_npcp._engine.adjustment.settling import FEW_CYCLES, Calendar
from gpu_npcp._errors import notice
from gpu_npcp._examination import tuning
from gpu_npcp._examination.claims import cycle_pvalue
from gpu_npcp._examination.codes import set_apart
from gpu_npcp._examination.covariates import relation_of, rivals_of
from gpu_npcp._examination.fits import Shape
from gpu_npcp._examination.harmonics import CycleFit, Waves, fit_seasons, waves_of
from gpu_npcp._examination.outliers import LONE, cleaned
from gpu_npcp._examination.resolution import is_stormy
from gpu_npcp._examination.signals import Rules, Signal
from gpu_npcp._input import missing_codes
from gpu_npcp._input.covariates import fewest_rows_for
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.time.spacing import Cycle
from gpu_npcp._maths.effects import LOCATION
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.null_model.anomalies import normalised
from gpu_npcp._progress import Progress

_FARTHEST = 1e6
"""Values are clipped at so many ranges of the cleaned values, so that no square overflows."""
_ROUNDS = 3
"""The most times that covariates and an outline are fitted in turn."""


class Scale(NamedTuple):
    """Transforms a column to values of about 1, perhaps by square roots or logarithms."""

    unit: float
    power: float = 1.0
    centre: float = 0.0
    size: float = 1.0

    def forward(self, values: Array) -> Array:
        values = values / self.unit
        values = values**self.power if self.power else np.log(values)
        with np.errstate(over="ignore"):
            return ((values - self.centre) / self.size).clip(-_FARTHEST, _FARTHEST)

    def back(self, values: Array) -> Array:
        values = values * self.size + self.centre
        if self.power != 1:
            values = np.maximum(values, 0) ** 2 if self.power else np.exp(values)
        return values * self.unit


def choose_scale(values: Array, free: bool, rows: Array, cycles: list[Waves]) -> Scale:
    """If `free`, choose the Box-Cox power that evens out the sizes of the second differences."""
    unit = float(normalised(values[None, :, None])[1].item())
    power = 1.0
    n = len(values)
    values = values / unit
    if free and values.min() >= 0 and values.max() > 0:
        logs = np.log(values + (0 if values.all() else values[values > 0].min() / 2))
        powers = {1.0: values, 0.5: np.sqrt(values)} | ({0.0: logs} if values.all() else {})

        def cost(power: float) -> float:
            rest = powers[power] - fit_seasons(powers[power], rows, cycles).values
            size = np.sqrt(np.abs(np.diff(rest, 2)) / (power or 1)).mean() + 1e-300
            return 2 * math.log(size) + (1 - power) * logs.mean() + (power != 1) * math.log(n) / n

        power = min(powers, key=cost)
        values = powers[power]
    centre = float(median(values))
    size = np.abs(cleaned(values - centre)).max() or np.abs(values - centre).max() or 1.0
    return Scale(unit, power, centre, float(size))


class Column(NamedTuple):
    scale: Scale
    seasons: CycleFit
    series: Signal
    """Its values are scaled, and have no cycle."""
    counts: Array
    """How often each of the given values occurs."""
    cycle_pvalues: tuple[float, ...] = ()
    """For each cycle that is used, unless the user gave it."""
    follows_summer_time: bool = False
    codes: tuple[float, ...] = ()
    """The values that look like codes for a missing one."""
    marks: tuple[Signal, ...] = ()
    """For each of those that was set apart and has runs, the series that marks them."""
    covariates: Array | None = None
    explained: Array | float = 0.0
    """Any (its rows, p) covariates, and their part, which has been taken from the series."""

    @property
    def ties(self) -> float:
        return _ties(self.counts)

    @property
    def cost(self) -> float:
        return self.series.best.cost + self.seasons.penalty


def _ties(counts: Array) -> float:
    """Return the share of the commonest value if that is large, or else zero."""
    most = int(counts.max())
    n = int(counts.sum())
    return most / n if most > max(LONE, tuning.TIED * n) else 0.0


def _times_round(cycle: Cycle, rows: Array) -> float:
    """Return how often these rows go through a cycle of the calendar."""
    assert cycle.slots is not None
    slots = np.unique(cycle.slots[rows])
    return len(slots) / len(np.unique(slots % cycle.bins))


def _offered_cycles(calendar: Calendar, rows: Array) -> list[Waves]:
    """Return the cycle that the user gave, or for "auto" those of the calendar that recur."""
    cycles = [calendar.given] if calendar.given else []
    for cycle in (calendar.clock.cycles or ()) if isinstance(calendar.decided.season, str) else ():
        if _times_round(cycle, rows) >= tuning.FEWEST_CYCLES:
            cycles.append(cycle)
    return [waves_of(each, calendar.clock.times) for each in cycles]


def _less_cycles(plain: Column, seasons: CycleFit) -> Column:
    if not seasons.used:
        return plain
    anomalies = replace(plain.series, values=plain.series.values - seasons.values)
    return plain._replace(seasons=seasons, series=anomalies)


def _fitted_again(plain: Column, column: Column, offered: list[Waves], needed: bool) -> Column:
    """Fit the cycles together with the shape that the column has, and then its shape again."""
    series = plain.series
    best = column.series.best
    residuals = (series.values - best.fitted).clip(-2, 2)
    seasons = fit_seasons(residuals, series.rows, offered, needed, best.shape)
    return _less_cycles(plain, seasons)


def _with_cycles(plain: Column, offered: list[Waves], needed: bool) -> Column:
    """Fit the cycles and the model, each of which needs the other."""
    series = plain.series
    seasons = fit_seasons(series.values.clip(-2, 2), series.rows, offered, needed)
    column = _less_cycles(plain, seasons)
    shape = column.series.best.shape
    if offered and (len(shape.edges) > 2 or shape.degree > 1):
        column = _fitted_again(plain, column, offered, needed)
    return column


def _with_calendar(plain: Column, offered: list[Waves], needed: bool) -> Column:
    """A cycle that comes round only a few times must beat the steps that could stand in for it."""
    column = _with_cycles(plain, offered, needed)
    if needed or not column.seasons.used:
        return column
    *shorter, longest = column.seasons.used
    if _times_round(longest.cycle, plain.series.rows) >= FEW_CYCLES:
        return column
    without = _with_cycles(plain, shorter, needed)
    if not len(without.series.best.shape.jumps):
        return column
    rivals = column, without, _fitted_again(plain, without, offered, needed)
    return min(rivals, key=lambda each: each.cost)


def _may_pay(column: Column, series: Signal, offered: list[Waves]) -> bool:
    """Whether these cycles nearly fit well enough, with the column's model or with no break."""
    best = column.series.best
    seasons = fit_seasons(series.values - best.fitted, series.rows, offered)
    if len(seasons.used) > len(column.seasons.used):
        return True
    seasons = fit_seasons(series.values, series.rows, offered)
    rules = series.rules._replace(breaks=False)
    unbroken = replace(series, values=series.values - seasons.values, rules=rules)
    return unbroken.best.cost + seasons.penalty < column.cost + tuning.CLOSE


def _with_periods(plain: Column, calendar: Calendar) -> Column:
    """With no calendar, add one clear period after another for as long as that lowers the cost."""
    column = _with_cycles(plain, [], False)
    rows = plain.series.rows
    while True:
        (cycle,) = calendar.find_cycles(column.series.values[None, :, None], rows[None])
        if cycle is None or any(cycle is each.cycle for each in column.seasons.used):
            return column
        # With many harmonics, a level that goes up and down a few times would be a cycle.
        most = len(rows) // (2 * (cycle.period or 1))
        more = [*column.seasons.used, waves_of(cycle, calendar.clock.times, most)]
        if not _may_pay(column, plain.series, more):
            return column
        tried = _with_cycles(plain, more, False)
        # A cycle that leaves many outliers only seems cheap, since they are tamed.
        if tried.cost >= column.cost or tried.series.tamed[1] > column.series.tamed[1]:
            return column
        column = tried


def _with_cycles_tested(plain: Column, column: Column, tries: int) -> Column:
    """Drop the least significant cycle until all pass, as the best of so many `tries`."""
    while True:
        seasons = column.seasons
        pvalues = []
        for waves, part, terms in zip(seasons.used, seasons.parts, seasons.terms, strict=True):
            choices = math.ceil(len(waves.terms) / waves.at_once)  # of how many harmonics
            pvalues.append(min(tries * choices * cycle_pvalue(column.series, part, terms), 1.0))
        if max(pvalues, default=0) <= plain.series.rules.alpha:
            return column._replace(cycle_pvalues=tuple(pvalues))
        rest = [each for at, each in enumerate(seasons.used) if at != np.argmax(pvalues)]
        column = _with_cycles(plain, rest, False)


def _in_summer_time(plain: Column, offered: list[Waves], calendar: Calendar) -> list[Waves] | None:
    """Return the cycles moved by an hour in summer, if the daily one then fits far better."""
    daily = offered[0].cycle if offered else None
    rows = plain.series.rows
    if daily is None or daily.name != "daily" or not daily.period or daily.period % 24:
        return None
    steps = np.diff(plain.series.values.clip(-2, 2))
    rows_an_hour = daily.period // 24

    def moved(cycle: Cycle, hours: Array) -> Cycle:
        return cycle._replace(seasons=(cycle.seasons + rows_an_hour * hours) % cycle.period)

    def cost(hours: Array) -> float:
        seasons = moved(daily, hours).seasons[rows[1:]]
        errors = steps - np.bincount(seasons, steps)[seasons] / np.bincount(seasons)[seasons]
        return len(steps) * math.log(errors @ errors + FLOOR)

    unmoved = np.zeros(calendar.n, np.int64)
    best = min([unmoved, *calendar.summer_leads], key=cost)
    if cost(best) + math.log(len(steps)) + tuning.CLOSE > cost(unmoved):
        return None
    return [
        each
        if each.cycle.name == "yearly"
        else waves_of(moved(each.cycle, best), calendar.clock.times)
        for each in offered
    ]


def _studied(
    raw: Signal, calendar: Calendar, offered: list[Waves], may_coarsen: bool, may_transform: bool
) -> Column:
    """Choose the scale of values that are in the user's units, and fit their cycles and outline."""
    given = raw.values
    rows = raw.rows
    finds_periods = isinstance(calendar.decided.season, str) and calendar.clock.cycles is None
    scale = choose_scale(given, may_transform, rows, offered)
    if finds_periods and scale.power != 1:  # the bends of a cycle can pass for noise
        periods = calendar.find_cycles(scale.forward(given)[None, :, None], rows[None])
        cycles = [waves_of(each, calendar.clock.times) for each in periods if each]
        scale = choose_scale(given, True, rows, cycles)
    values = scale.forward(given)
    rules = raw.rules._replace(stormy=may_coarsen and is_stormy(values))
    counts = np.unique_counts(given).counts
    series = replace(raw, values=values, rules=rules, is_tied=_ties(counts) > 0)
    plain = Column(scale, CycleFit(np.zeros(1), [], 0), series, counts)
    if finds_periods:
        return _with_cycles_tested(plain, _with_periods(plain, calendar), len(rows) // 2)
    moved = _in_summer_time(plain, offered, calendar)
    plain = plain._replace(follows_summer_time=moved is not None)
    column = _with_calendar(plain, moved or offered, calendar.given is not None)
    return column if calendar.given else _with_cycles_tested(plain, column, len(offered))


def _given_covariates(raw: Signal, covariates: Array, study: Callable[[Signal], Column]) -> Column:
    """Fit the covariates and the rest in turn.

    They come first, and so take all that they can explain. Only a step, a trend or a cycle that
    shows beyond that is then fitted beside them.
    """
    whole = [0, len(raw.rows)]
    shape = Shape(np.array(whole))
    cycles = CycleFit(np.zeros(1), [], 0)
    for _ in range(_ROUNDS):
        rivals = rivals_of(shape, cycles, raw.rows, raw.times)
        explained = relation_of(raw.values, covariates, rivals, whole).explained
        column = study(replace(raw, values=raw.values - explained[0, :, 0]))
        best = column.series.best.shape
        is_settled = np.array_equal(best.edges, shape.edges) and best.parameters == shape.parameters
        if is_settled and column.seasons.terms == cycles.terms:
            break
        shape = best
        cycles = column.seasons
    return column._replace(covariates=covariates, explained=explained[0, :, 0])


def study_columns(
    sample: Sample, calendar: Calendar, rules: Rules, may_coarsen: bool, progress: Progress
) -> list[Column]:
    """Prepare each column on the rows that it has. One with too few values is left out."""
    d = len(sample.columns)
    fewest = max(MIN_ROWS, fewest_rows_for(len(sample.covariate_names)))
    study = functools.partial(
        _studied,
        calendar=calendar,
        offered=_offered_cycles(calendar, sample.rows),
        may_coarsen=may_coarsen,
        may_transform=rules.trend != "linear" and sample.covariates is None,
    )
    found = []
    for j, given in enumerate(sample.values.T):
        places = np.flatnonzero(~np.isnan(given))
        if len(places) < fewest:
            notice(f"column {sample.columns[j]!r} has under {fewest} values, and is left out")
            continue
        rows = sample.rows[places]
        raw = Signal(LOCATION, (j,), rows, calendar.clock.times[rows], given[places], rules)
        codes = missing_codes.likely_codes(raw.values)
        kept, marks = set_apart(raw, codes)
        own = rules._replace(progress=progress.part(j, j + 1, d))
        raw = replace(
            raw, rows=rows[kept], times=raw.times[kept], values=raw.values[kept], rules=own
        )
        if sample.covariates is None:
            column = study(raw)
        else:
            column = _given_covariates(raw, sample.covariates[places[kept]], study)
        found.append(column._replace(codes=tuple(codes), marks=tuple(marks)))
        progress.update((j + 1) / d)
    return found
