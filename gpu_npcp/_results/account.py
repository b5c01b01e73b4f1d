"""What `examine` found, in plain words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_npcp._input.times import format_label
from gpu_npcp._maths.effects import KINDS
from gpu_npcp._results import text, verdicts
from gpu_npcp._results.changes import by_column, slope_words
from gpu_npcp._results.interval import Interval
from gpu_npcp._results.records import SegmentationRecord

_WANDERS = 0.9


def _cycle(found: SegmentationRecord) -> str:
    if found.season is None:
        return ""
    if found._cycle:
        return f"a {found._cycle} cycle"
    return f"a cycle of {found.season} rows" if np.ndim(found.season) == 0 else "seasons as given"


def _trend(found: SegmentationRecord) -> str:
    if not found.trend:
        return ""
    edges = found._edges()
    slopes, turns = found._lines(edges)[1], "slope" in found.kinds
    usual = slopes[0] if turns else np.average(slopes, axis=0, weights=np.diff(edges))
    words = by_column(found.columns, [slope_words(each, found._unit) for each in usual])
    if found._curve is not None:
        return f"a curved trend, {words} {'at first' if turns else 'on the whole'}"
    return f"a trend, {words}" + " at first" * turns


def headline(found: SegmentationRecord) -> str:
    count, level = len(found.change_points), f"at the {100 * found.alpha:g}% level"
    changes = f"{count} change{'s' * (count > 1)} {level}"
    if not count:
        changes = f"no {'break in that trend' if found.trend else 'change'} found {level}"
        changes = (
            f"cannot tell whether it changed {level}" if verdicts.obstacles(found) else changes
        )
    if too_short := verdicts.too_short(found):
        changes = too_short[0].lower() + too_short[1:-1]
    drifts = [f"a gradual drift in {KINDS[each]}" for each in found._drifts]
    sentence = "; ".join(filter(None, [_cycle(found), _trend(found), *drifts, changes]))
    return f"{sentence[0].upper()}{sentence[1:]}."


def _when(found: SegmentationRecord, at: int, interval: Interval) -> str:
    labels, row = (found.labels_before[at], *interval.labels), ""
    if isinstance(found._sample.labels, range):
        labels, row = tuple(each + 1 for each in labels), "row "
    place, low, high = map(format_label, labels)
    return f"after {row}{place}" + f", between {low} and {high}" * (low != high)


def _noise(found: SegmentationRecord) -> str:
    if found._persistence is None:
        return "independent" if found.bandwidth == 1 else "persistent"
    if not found._persistence:
        return "independent"
    return f"persistent, with a correlation of {found._persistence:.2f} from row to row"


def give_in_words(found: SegmentationRecord, intervals: Sequence[Interval]) -> str:
    lines = [headline(found)]
    for at, (change, interval) in enumerate(zip(found._changes, intervals, strict=True)):
        words, pvalue = change.in_words(), verdicts.format_pvalue(found.pvalues[at])
        when = f"{_when(found, at, interval)} (p = {pvalue})"
        sentence = f"{words} {when}" if len(found.columns) == 1 else f"{when}, {words}"
        lines.append(f"{sentence[0].upper()}{sentence[1:]}.")
    if (found._persistence or 0) >= _WANDERS:
        lines.append("The record wanders or curves, which can hide a change or pass for one.")
    if not len(found.change_points):
        lines += verdicts.obstacles(found)
    shape = "a straight line" if found.trend else "one level"
    if found._curve is not None:
        shape = "a smooth curve"
    cycle = "no cycle" if found.season is None else "a fixed cycle"
    fields = {
        "assumed": f"{shape} in each segment, and {cycle}",
        "noise": _noise(found)
        + "; in proportion to the level, so logarithms were searched" * bool(found._logged),
        **({"dates": "each range is a 95% interval"} if len(found.change_points) else {}),
        **text.describe_settings(found),
        "repeat": f"npcp.{found._call}",
    }
    return "\n".join([*lines, *text.format_fields(fields)])
