"""How a printed result opens: what was found, or why the test cannot tell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_npcp._maths.autocorrelation import ar1_posterior
from gpu_npcp._maths.autocorrelation.bandwidth_rule import leaves_no_power
from gpu_npcp._maths.pvalues import LEVEL, rows_needed
from gpu_npcp._results.change_at_split import by_column
from gpu_npcp._results.segmentation_fields import SegmentationRecord
from gpu_npcp._results.stored_fields import BatchRecord, ChangeRecord, SeriesRecord
from gpu_npcp._results.typed_columns import signed_size_of
from gpu_npcp._results.words import question_words
from gpu_npcp._results.words.pvalue_floor import floor_of_batch, floor_of_tests
from gpu_npcp._wording import counted, covariate_name, covariate_names


def format_pvalue(pvalue: float) -> str:
    return f"{pvalue:.4f}" if pvalue >= 9.5e-5 else f"{pvalue:.1e}"


def floor_words(replicates: int) -> str:
    return f"the smallest that {replicates:,} replicates can give"


def _joined(*sentences: str | None) -> str:
    return "\n".join(filter(None, sentences))


def _then(sentence: str | None) -> str:
    return f" {sentence}" if sentence else ""


def _patterns(result: SeriesRecord) -> list[str]:
    return [f"The record has {words}." for _, words in result._patterns]


def doubts(result: SeriesRecord) -> list[str]:
    return [f"The record has {words}." for words in result._doubts]


def obstacles(result: SeriesRecord) -> list[str]:
    """Return the reasons why finding no change would mean nothing."""
    reasons = _patterns(result)
    coefficient = result._simulated_persistence
    if coefficient and ar1_posterior.leaves_no_power(coefficient, result.n, bool(result.trend)):
        reasons.insert(
            0,
            f"With an autocorrelation of about {coefficient:.2f}, {result.n:,} rows leave the test "
            "without power.",
        )
    multiplies = not result._options.permutes
    if (
        multiplies
        and result._options.bandwidth == "auto"
        and leaves_no_power(result.bandwidth, result.n, bool(result.trend))
    ):
        cause = "a curved trend" if result.trend else "a trend"
        reasons.insert(
            0,
            f"Allowing for autocorrelation takes a bandwidth of {result.bandwidth} in "
            f"{result.n:,} rows, which leaves the test without power."
            + (f" Several changes or {cause} can also cause this." if not reasons else ""),
        )
    return reasons


def _of_longer_memory(result: ChangeRecord | BatchRecord, figure: str) -> str | None:
    if not result._longer_memory:
        return None
    return f"The noise has a longer memory than AR(1) noise, so {figure} is only approximate."


def _beyond(result: SeriesRecord) -> str:
    names = result._sample.covariate_names
    parts = ["one straight line"] if result.trend else []
    if names:
        parts.append(f"what {covariate_names(names)} can explain")
    return f" beyond {' and '.join(parts)}" if parts else ""


def of_test(result: ChangeRecord) -> str:
    return _joined(
        _verdict_of_test(result),
        question_words.assumption(result._question),
        question_words.elsewhere(result, result.pvalue <= LEVEL),
        *doubts(result),
    )


def _verdict_of_test(result: ChangeRecord) -> str:
    pvalue = f"(p = {format_pvalue(result.pvalue)})"
    level = f"at the {LEVEL:.0%} level"
    if result.pvalue <= LEVEL:
        place = result._format(result.label_before)
        if isinstance(result._sample.labels, range):
            place = f"the first {result.change_point} rows"
        verdict = (
            f"The distribution changed after {place}{_beyond(result) and ','}{_beyond(result)}"
        )
        names = result._sample.covariate_names
        question = result._question
        is_plain = not (question.is_of_level or question.is_episode)
        if result._options.asked.has_question and not (is_plain and result.kind == "relation"):
            beyond = _beyond(result)
            verdict = f"{question_words.found_change(result, place)}{beyond and ','}{beyond}"
        elif names and result.kind == "relation":
            turned = result._change.turned
            which = (
                covariate_name(turned[0])
                if len(names) > len(turned) == 1
                else covariate_names(turned)
            )
            verdict = f"The relation to {which} changed after {place}"
        elif names and result.kind in ("location", "spread"):
            verdict = verdict.replace(
                "distribution", "level" if result.kind == "location" else "spread", 1
            )
        if "trend" in dict(result._patterns) and not result._options.asked.has_question:
            verdict = "The distribution changed, but gradually, so that no date stands out"
        memory = _of_longer_memory(result, "the p-value")
        return _joined(f"{verdict} {pvalue}.", memory, *_patterns(result))
    floor = floor_of_tests([result], LEVEL)
    reasons = obstacles(result)
    if result._question.has_known_date and np.isnan(result._sizes.size).all():
        reasons.append("The seasons or the covariates can explain any step at that date.")
    if floor or reasons:
        return _joined(f"Cannot tell {level} {pvalue}.{_then(floor)}", *reasons)
    sought = question_words.sought(result)
    return f"No evidence of {sought}{_beyond(result)} {level} {pvalue}."


def of_comparison(results: Sequence[ChangeRecord]) -> str:
    silent = [result for result in results if result.pvalue > LEVEL]
    count = f"{len(results) - len(silent)} of {len(results)} statistics"
    reasons = max(map(obstacles, silent), key=len, default=_patterns(results[0]))
    sought = question_words.sought(results[0])
    return _joined(
        f"{count} find {sought}{_beyond(results[0])} at the {LEVEL:.0%} level."
        + _then(floor_of_tests(results, LEVEL)),
        question_words.assumption(results[0]._question),
        ("Those that find none cannot tell." if silent and reasons else ""),
        *reasons,
        *doubts(results[0]),
    )


def too_short(found: SegmentationRecord) -> str | None:
    needed = rows_needed(found.alpha, bool(found.trend))
    if len(found.change_points) or found.n >= needed:
        return None
    return (
        f"Too short to tell: it takes {needed} rows to show a change{_beyond(found)} at the "
        f"{100 * found.alpha:g}% level, and there are {found.n}."
    )


def of_answer(found: SegmentationRecord) -> list[str]:
    """Return the lines that answer a search's question, if it was asked one."""
    answer = found.answer
    if answer is None:
        return []
    first, *rest = of_test(answer).splitlines()
    lines = [
        f"{first} Size: {describe_size(answer)}." if answer.pvalue <= LEVEL else first,
        *rest,
    ]
    unseen = question_words.unseen_by_test(answer) if answer.pvalue > LEVEL else ""
    if unseen:
        lines.append(f"{unseen[0].upper()}{unseen[1:]}.")
    if answer._within_neighbours:
        ends = (answer._format(answer._sample.label(each)) for each in (0, -1))
        lines.append("Only {} to {} was tested, as other changes bound it.".format(*ends))
    return [*lines, "The record as a whole:"]


def describe_size(result: ChangeRecord) -> str:
    """Give the sizes of the shifts, in the columns where they are clearest."""
    shifted = result._change.sized
    if not shifted:
        return result._change.describe()
    parts = [signed_size_of(result._sample.type_of(j), result._sizes.at(j)) for j in shifted]
    return by_column([result.columns[each] for each in shifted], parts, len(result.columns) > 1)


def of_segmentation(found: SegmentationRecord) -> str:
    count = len(found.change_points)
    level = f"at the {100 * found.alpha:g}% level"
    if count:
        return _joined(f"{counted(count, 'change')} {level}.", *_patterns(found))
    short = too_short(found)
    if short:
        return short
    reasons = obstacles(found)
    if reasons:
        return _joined(f"Cannot tell {level}.", *reasons)
    return f"No change found{_beyond(found)} {level}."


def _count_changes(result: BatchRecord) -> str:
    """Claim a false discovery rate only if nothing that the batch showed denies it."""
    records = result._records
    changed = (records["adjusted_pvalue"] <= LEVEL).sum()
    tested = (records["before"] >= 0).sum()
    count = f"{changed:,} of {tested:,} series"
    if not result._patterns:
        return f"{count} changed, at a false discovery rate of {LEVEL:.0%}"
    return f"{count} seem to have changed, but the test's assumptions do not hold"


def _powerless(result: BatchRecord) -> str | None:
    records = result._records
    decided = result._options
    lengths = records["n"]
    trend = bool(decided.trend)
    if result._coefficients is not None:
        weak = ar1_posterior.leaves_no_power(result._coefficients, lengths, trend)
        reason = "whose rows are too few, for their autocorrelation, to give the test power"
    else:
        weak = leaves_no_power(records["bandwidth"], lengths, trend) & (decided.bandwidth == "auto")
        reason = (
            "where allowing for autocorrelation takes a bandwidth that leaves the test without "
            "power"
        )
    count = np.sum(weak & (records["pvalue"] > LEVEL))
    return f"Cannot tell for {count:,} series, {reason}." if count else None


def of_batch(result: BatchRecord) -> str:
    powerless = _powerless(result)
    advice = None
    if not result._options.asked.auto and (
        result._patterns or (powerless and result._coefficients is None)
    ):
        advice = (
            "Use auto=True, which allows for the cycle, the trend and the autocorrelation of "
            "a batch."
        )
    return _joined(
        f"{_count_changes(result)}.{_then(floor_of_batch(result, LEVEL))}",
        question_words.assumption(result._options.question),
        result._trend,
        _of_longer_memory(result, "that rate"),
        powerless,
        *result._patterns,
        advice,
    )
