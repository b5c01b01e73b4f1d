"""Looks at the learning sample: its bandwidth, and what makes it unfit to learn from."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from gpu_npcp import _backends
from gpu_npcp._backends.base import Backend
from gpu_npcp._engine.adjustment.covariate_doubts import find_doubts
from gpu_npcp._engine.adjustment.overlooked import find_patterns
from gpu_npcp._engine.adjustment.settling import Calendar, Setting
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._engine.testing import Batch
from gpu_npcp._errors import (
    DataWarning,
    DependenceWarning,
    NpcpWarning,
    SeasonWarning,
    TrendWarning,
    warn,
)
from gpu_npcp._input.sample import Sample
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._maths.sequential import FIRST_LOOK
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._progress import SILENT

_CHANGE_LEVEL = 0.005
"""Of the test that warns of a change. The other warnings of the package are as rare."""
TREND = (
    "the learning sample has a trend, which one straight line fits clearly better than a step; if "
    "that goes on, it will raise an alarm by itself. Monitor the differences, or take the line out"
)
_DEPENDENCE = (
    "the learning sample is clearly autocorrelated, and the monitor assumes independent rows, so "
    'it raises too many false alarms; use bandwidth="auto"'
)


class Doubt(NamedTuple):
    """A reason why the chance of a false alarm may not be the one that was asked for."""

    words: str
    category: type[NpcpWarning]


def warn_of(doubts: list[Doubt]) -> tuple[str, ...]:
    """Return their words too, which a monitor repeats whenever it is printed."""
    for doubt in doubts:
        warn(doubt.words, doubt.category)
    return tuple(doubt.words for doubt in doubts)


def study_learning(
    sample: Sample, calendar: Calendar, setting: Setting, statistic: str
) -> tuple[int, list[Doubt]]:
    """Return the bandwidth, and the doubts. The sample is on the host."""
    n, d = sample.values.shape
    decided = setting.decided.as_if_asked(multipliers="normal", n_resamples="auto")
    decided = replace(decided, n_resamples=FIRST_LOOK)
    omnibus = STATISTICS["omnibus"]
    of_level = STATISTICS["S_max"]
    of_bandwidth = STATISTICS["mean"] if statistic == "mean" and d == 1 else of_level

    def work(backend: Backend) -> tuple[int, list[Doubt]]:
        batch = Batch(backend, sample.values[None], decided, setting.model)
        bandwidth = int(batch.bandwidths(of_bandwidth)[0])
        patterns = {}
        if batch.patterned(of_level)[0]:
            patterns = find_patterns(sample.values, sample.rows, calendar, setting)
        doubts = []
        if "season" in patterns:
            doubts.append(Doubt(f"the learning sample has {patterns['season']}", SeasonWarning))
        if "trend" in patterns:
            doubts.append(Doubt(TREND, TrendWarning))
        if not doubts and batch.unheeded_dependence(of_level)[0]:
            doubts.append(Doubt(_DEPENDENCE, DependenceWarning))
        if not doubts:  # each of those would pass for a change
            outcome = batch.test([omnibus], SILENT)[omnibus.name]
            if outcome.pvalue[0] <= _CHANGE_LEVEL:
                doubts.append(_of_change(sample, int(outcome.split[0]), outcome.pvalue[0]))
        curved = find_doubts(sample.values, setting.model, sample.covariate_names, [])
        doubts += [
            Doubt(f"the learning sample has {each}", DataWarning) for each in curved.values()
        ]
        return bandwidth, doubts

    return _backends.run(decided.asked.backend, work, describe_work((n, d), [omnibus], decided))


def _of_change(sample: Sample, split: int, pvalue: float) -> Doubt:
    where = f"after {format_label(sample.label(split - 1))}"
    if isinstance(sample.labels, range):
        where = f"after its first {sample.change_point(split):,} rows"
    return Doubt(
        f"the learning sample seems to change {where} (p = {pvalue:.2g}), and a monitor assumes "
        "that it does not; learn from the rows after that",
        DataWarning,
    )
