"""How a printed result opens: what was found, or why the test cannot tell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_npcp._input.times import format_label
from gpu_npcp._maths.dependence import leaves_no_power
from gpu_npcp._maths.pvalues import LEVEL, rows_needed
from gpu_npcp._results.records import BatchRecord, ChangeRecord, SegmentationRecord, SeriesRecord
from gpu_npcp._results.resolution import floor_of_batch, floor_of_tests


def format_pvalue(pvalue: float) -> str:
    return f"{pvalue:.4f}" if pvalue >= 9.5e-5 else f"{pvalue:.1e}"


def _joined(*sentences: str | None) -> str:
    return "\n".join(filter(None, sentences))


def _then(sentence: str | None) -> str:
    return f" {sentence}" if sentence else ""


def _patterns(result: SeriesRecord) -> list[str]:
    return [f"The record has {words}." for _, words in result._patterns]


def obstacles(result: SeriesRecord) -> list[str]:
    """Return the reasons why finding no change would mean nothing."""
    reasons = _patterns(result)
    multiplies = not result._options.permutes
    if (
        multiplies
        and result._options.bandwidth == "auto"
        and leaves_no_power(result.bandwidth, result.n, bool(result.trend))
    ):
        cause = "a curved trend" if result.trend else "a trend"
        reasons.insert(
            0,
            f"Allowing for persistence takes a bandwidth of {result.bandwidth} in {result.n:,} "
            "rows, which leaves the test without power."
            + f" Several changes or {cause} can also cause this."
            * (not reasons),
        )
    return reasons


def _beyond(result: SeriesRecord) -> str:
    return " beyond one straight line" * bool(result.trend)


def of_test(result: ChangeRecord) -> str:
    pvalue, level = f"(p = {format_pvalue(result.pvalue)})", f"at the {LEVEL:.0%} level"
    if result.pvalue <= LEVEL:
        place = format_label(result.label_before)
        if isinstance(result._sample.labels, range):
            place = f"the first {result.change_point} rows"
        verdict = (
            f"The distribution changed after {place}{_beyond(result) and ','}{_beyond(result)}"
        )
        if "trend" in dict(result._patterns):
            verdict = "The distribution changed, but gradually, so that no date stands out"
        return _joined(f"{verdict} {pvalue}.", *_patterns(result))
    floor, reasons = floor_of_tests([result], LEVEL), obstacles(result)
    if floor or reasons:
        return _joined(f"Cannot tell {level} {pvalue}.{_then(floor)}", *reasons)
    return f"No evidence of a change{_beyond(result)} {level} {pvalue}."


def of_comparison(results: Sequence[ChangeRecord]) -> str:
    silent = [result for result in results if result.pvalue > LEVEL]
    count = f"{len(results) - len(silent)} of {len(results)} statistics"
    reasons = max(map(obstacles, silent), key=len, default=_patterns(results[0]))
    return _joined(
        f"{count} find a change{_beyond(results[0])} at the {LEVEL:.0%} level."
        + _then(floor_of_tests(results, LEVEL)),
        "Those that find none cannot tell." * bool(silent and reasons),
        *reasons,
    )


def too_short(found: SegmentationRecord) -> str | None:
    needed = rows_needed(found.alpha, bool(found.trend))
    if len(found.change_points) or found.n >= needed:
        return None
    return (
        f"Too short to tell: it takes {needed} rows to show a change{_beyond(found)} at the "
        f"{100 * found.alpha:g}% level, and there are {found.n}."
    )


def of_segmentation(found: SegmentationRecord) -> str:
    count, level = len(found.change_points), f"at the {100 * found.alpha:g}% level"
    if count:
        return _joined(f"{count} change{'s' * (count > 1)} {level}.", *_patterns(found))
    if short := too_short(found):
        return short
    if reasons := obstacles(found):
        return _joined(f"Cannot tell {level}.", *reasons)
    return f"No change found{_beyond(found)} {level}."


def of_batch(result: BatchRecord) -> str:
    records = result._records
    tested, changed = records["before"] >= 0, records["adjusted_pvalue"] <= LEVEL
    wide = leaves_no_power(records["bandwidth"], records["n"], bool(result._options.trend)) & (
        records["pvalue"] > LEVEL
    )
    powerless = np.sum(wide) * (result._options.bandwidth == "auto")
    return _joined(
        f"{changed.sum():,} of {tested.sum():,} series changed, at a false discovery rate of "
        f"{LEVEL:.0%}.{_then(floor_of_batch(result, LEVEL))}",
        f"Cannot tell for {powerless:,} series, where allowing for persistence takes a "
        "bandwidth that leaves the test without power." * bool(powerless),
        *result._patterns,
    )
