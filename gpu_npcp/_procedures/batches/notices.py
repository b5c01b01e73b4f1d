"""Says which series of a batch were left out, and which assumptions the others seem to break."""

from __future__ import annotations

import statistics

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.covariate_doubts import find_doubts
from gpu_npcp._engine.adjustment.overlooked import find_patterns, warn_of_patterns
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._engine.many_series.stack_testing import BatchFindings, Stack
from gpu_npcp._errors import notice, warn_of_dependence
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._maths.autocorrelation.bandwidth_rule import CORRELATED_BY_CHANCE
from gpu_npcp._maths.pvalues import LEVEL, more_than_chance
from gpu_npcp._procedures.batches.scheduling import Piecewise

_SERIES_JUDGED = 40
_SERIES_NAMED = 3
_TO_LOOK = 0.1
"""The suspect series are looked at only if chance gives so many less often than this."""


def notice_infinite(infinite: Array, layout: Layout) -> None:
    count = int(infinite.sum())
    if count:
        names = ", ".join(map(layout.name, np.flatnonzero(infinite)[:_SERIES_NAMED].tolist()))
        others = f" and {count - _SERIES_NAMED:,} more" if count > _SERIES_NAMED else ""
        notice(
            f"{count:,} of {len(infinite):,} series {'has' if count == 1 else 'have'} an infinite "
            f"value, and so NaN for a result: {names}{others}"
        )


def notice_too_short(found: BatchFindings, shortest: int, calendar: Calendar) -> None:
    records = found.records
    lengths = records["n"][(records["before"] < 0) & ~found.infinite]
    if len(lengths):
        message = (
            f"{len(lengths):,} of {len(records):,} series have fewer than {shortest} usable rows"
        )
        if lengths.max() >= shortest and calendar.given is not None:
            message += ", or too few for their seasons"
        if lengths.max() >= shortest and calendar.window is not None:
            message += ", or none on one side of the date"
        notice(f"{message}; their results are NaN")


def warn_of_assumptions(
    stack: Stack | Piecewise, found: BatchFindings, calendar: Calendar
) -> tuple[str, ...]:
    """Return a sentence for each that is broken. A few of the suspect series speak for them all."""
    dependent = found.records["dependent"]
    suspects = np.flatnonzero(found.patterned)
    tested = len(found.tested)
    if not more_than_chance(len(suspects), tested, CORRELATED_BY_CHANCE, _TO_LOOK):
        suspects = suspects[:0]
    chosen = suspects[:: -(-len(suspects) // _SERIES_JUDGED) or 1]
    scale = len(suspects) / max(1, len(chosen))
    judged = [
        find_patterns(values, rows, calendar, calendar.settle_one(values, rows, covariates))
        for rows, values, covariates in stack.fetch(chosen)
    ]
    sentences = []
    for name in ("season", "trend"):
        said = [patterns[name] for patterns in judged if name in patterns]
        count = round(scale * len(said))
        if _are_many(count, tested) and len(said) > (scale > 1):
            about = "about " if scale > 1 else ""
            subject = f"{about}{count:,} of {tested:,} series have"
            words = statistics.mode(said)
            warn_of_patterns(subject, [(name, words)])
            sentences.append(f"{subject.capitalize()} {words}.")
    explained = scale * np.sum(dependent[chosen] & np.array(list(map(bool, judged)), bool))
    flagged = int(dependent.sum())
    decided = calendar.decided
    if (not sentences or 2 * explained < flagged) and _are_many(flagged, tested):
        subject = f"{flagged:,} of {tested:,} series are"
        warn_of_dependence(subject, decided.method, "" if decided.asked.auto else "auto=True")
        sentences.append(f"{subject} clearly autocorrelated, which can pass for a change.")
    return tuple(sentences)


def warn_of_covariates_in_batch(
    stack: Stack | Piecewise, found: BatchFindings, calendar: Calendar
) -> tuple[str, ...]:
    """Return a sentence for each way in which the covariates may have caused changes."""
    changed = np.flatnonzero(found.records["adjusted_pvalue"] <= LEVEL)
    if not (calendar.decided.covariates and len(changed)):
        return ()
    chosen = changed[:: -(-len(changed) // _SERIES_JUDGED)]
    judged = []
    for before, (rows, values, covariates) in zip(
        found.records["before"][chosen], stack.fetch(chosen), strict=True
    ):
        model = calendar.settle_one(values, rows, covariates).model
        split = int(rows.searchsorted(before)) + 1
        judged.append(find_doubts(values, model, calendar.decided.asked.given, [split]))
    sentences = []
    for cause in dict.fromkeys(cause for each in judged for cause in each):
        said = [each[cause] for each in judged if cause in each]
        if _are_many(len(said), len(chosen)):
            count = round(len(said) * len(changed) / len(chosen))
            about = "about " if len(chosen) < len(changed) else ""
            subject = f"{about}{count:,} of the {len(changed):,} series that changed"
            words = f"{subject} have {statistics.mode(said)}"
            notice(words)
            sentences.append(f"{words[0].upper()}{words[1:]}.")
    return tuple(sentences)


def _are_many(flagged: int, tested: int) -> bool:
    """Among thousands of independent series a few always look autocorrelated."""
    return more_than_chance(flagged, tested, chance=0.01, level=0.02)
