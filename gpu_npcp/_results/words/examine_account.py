"""What `examine` found, in plain words."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from gpu_npcp._maths.effects import KINDS
from gpu_npcp._maths.pvalues import at_floor
from gpu_npcp._results.change_at_split import by_column, gathered, join_phrases
from gpu_npcp._results.interval import Interval, intervals_of
from gpu_npcp._results.segmentation_fields import SegmentationRecord
from gpu_npcp._results.words import printing, question_words, verdicts
from gpu_npcp._wording import column_name, counted, covariate_names, slope_words, state_pvalue

_WANDERS = 0.9
_MOST_IN_A_SENTENCE = 2
_MOST_IN_A_TABLE = 8
"""Both count columns."""
_MOST_DATES = 5


def _cycle(found: SegmentationRecord) -> str:
    if found.season is None:
        return ""
    if found._cycles:
        return found._cycles
    if found._cycle:
        return f"a {found._cycle} cycle"
    return f"a cycle of {found.season} rows" if np.ndim(found.season) == 0 else "seasons as given"


def _aside(*remarks: str) -> str:
    return f" ({'; '.join(filter(None, remarks))})" if any(remarks) else ""


def _trend(found: SegmentationRecord) -> str:
    if not found.trend:
        return ""
    if found._phrases is not None:
        trends = found._trends
        named = len(found.columns) > 1
        pvalue = "" if found._trend_pvalue is None else state_pvalue(found._trend_pvalue)
        if len(trends) > 1:
            pvalue = pvalue.replace("p = ", "each p <= ")
        if len(trends) > _MOST_IN_A_SENTENCE:
            return f"trends in {len(trends)} of {len(found.columns)} columns" + _aside(pvalue)
        words = join_phrases(trends, named)
        trend = "a curved trend" if found._curved else "a trend"
        if (found._trend_pvalue or 0) > found.alpha:
            trend = "a line as asked"
        return trend + (_aside(words, pvalue) if named else f", {words}{_aside(pvalue)}")
    edges = found._edges()
    slopes = found._lines(edges)[1]
    turns = "slope" in found.kinds
    usual = slopes[0] if turns else np.average(slopes, axis=0, weights=np.diff(edges))
    words = by_column(found.columns, [slope_words(each, found._unit) for each in usual])
    if found._curve is not None:
        return f"a curved trend, {words} {'at first' if turns else 'on the whole'}"
    return f"a trend, {words}" + (" at first" if turns else "")


def _given(found: SegmentationRecord) -> str:
    names = found._sample.covariate_names
    if not names:
        return ""
    slope = ""
    if len(names) * len(found.columns) == 1 and "relation" not in found.kinds:
        slope = f", with a slope of {np.nanmedian(found._segment_coefficients):.3g}"
    return f"given {covariate_names(names)}{slope}"


def headline(found: SegmentationRecord) -> str:
    count = len(found.change_points)
    level = f"at the {100 * found.alpha:g}% level"
    changes = f"{counted(count, 'change')} {level}"
    episodes = len(found._episode_starts)
    if episodes:
        which = "which make" if count == 2 * episodes else f"of which {2 * episodes} make"
        changes += f", {which} {'one episode' if episodes == 1 else counted(episodes, 'episode')}"
    if found._of_regimes:
        usual = np.median(np.diff(found._edges()))
        regimes = f"the record switches between regimes of about {usual:,.0f} rows"
        changes = f"{regimes}: {counted(count, 'change')} {level}"
    if not count:
        changes = f"no {'break in that trend' if found.trend else 'change'} found {level}"
        changes = (
            f"cannot tell whether it changed {level}" if verdicts.obstacles(found) else changes
        )
    too_short = verdicts.too_short(found)
    if too_short:
        changes = too_short[0].lower() + too_short[1:-1]
    drifts = [f"a gradual drift in {KINDS[each]}" for each in found._drifts]
    sentence = "; ".join(
        filter(None, [_given(found), _cycle(found), _trend(found), *drifts, changes])
    )
    return f"{sentence[0].upper()}{sentence[1:]}."


def _when(found: SegmentationRecord, at: int, interval: Interval) -> tuple[str, str]:
    """Return the words for a change's date, and those for its interval if it has a width."""
    labels = (found.labels_before[at], *interval.labels)
    row = ""
    if isinstance(found._sample.labels, range):
        labels = tuple(each + 1 for each in labels)
        row = "row "
    place, low, high = map(found._format, labels)
    return f"after {row}{place}", (f", between {low} and {high}" if low != high else "")


def _pvalue(found: SegmentationRecord, at: int) -> str:
    words = f"p = {verdicts.format_pvalue(found.pvalues[at])}"
    is_least = at_floor(found.pvalues, found.n_resamples)
    if not is_least[at]:
        return words
    if is_least[:at].any():
        return f"{words}, again the smallest"
    return f"{words}, {verdicts.floor_words(found.n_resamples)}"


def _largest(found: SegmentationRecord) -> list[str]:
    episodes = found._episode_starts
    if found._largest is None or len(found.change_points) - len(episodes) == 1:
        return []
    at = found._largest - (found._largest - 1 in episodes)
    when, _ = _when(found, at, intervals_of(found)[at])
    return [f"The largest came {when}."]


def _noise(found: SegmentationRecord) -> str:
    if found._persistence is None:
        return "independent" if found.bandwidth == 1 else "persistent"
    if not found._persistence:
        return "independent"
    name = "persistent" if found._persistence > 0 else "alternating"
    unit = "row" if found.resolution == 1 else "block"
    if len(found.columns) > 1:
        return f"{name} in some columns, with correlations as far as {found._persistence:.2f}"
    return f"{name}, with a correlation of {found._persistence:.2f} from {unit} to {unit}"


def _changes(found: SegmentationRecord) -> tuple[list[str], list[list[str]]]:
    """Return a sentence for each change, and the rows of a table for what would not fit in one."""
    sentences = list[str]()
    table = list[list[str]]()

    def tabulate(title: str, phrases: Sequence[tuple[Hashable, str]]) -> bool:
        if len(phrases) <= _MOST_IN_A_SENTENCE:
            return False
        rows = [["" if column is None else column_name(column), words] for column, words in phrases]
        more = len(rows) - _MOST_IN_A_TABLE
        if more > 1:
            rows[-more:] = [["", f"and {more} more"]]
        table.extend([title * (not at), *row] for at, row in enumerate(rows))
        return True

    tabulate("trend", found._trends)
    all_words = printing.in_words(found, as_sentence=True)
    for at, (words, interval) in enumerate(zip(all_words, intervals_of(found), strict=True)):
        when, between = _when(found, at, interval)
        if at - 1 in found._episode_starts:
            back = f"{when}{between} ({_pvalue(found, at)})"
            sentences[-1] = f"{sentences[-1][:-1]}; it came back {back}."
            continue
        if found._phrases and tabulate(when, gathered(printing.phrases_of(found, at))):
            words = f"a change of {found.kinds[at]} in several columns"
        when += f"{between} ({_pvalue(found, at)})"
        sentence = f"{words} {when}" if len(found.columns) == 1 else f"{when}, {words}"
        if at in found._episode_starts:
            sentence = f"an episode: {sentence}"
        sentences.append(f"{sentence[0].upper()}{sentence[1:]}.")
    return sentences, table


def _alternative(found: SegmentationRecord, other: SegmentationRecord) -> str:
    count = len(other.change_points)
    if other._of_regimes:
        return (
            f"Another account fits about as well: the record switches between regimes {count:,} "
            "times. The result's alternative lists them."
        )
    if found._of_regimes:
        left = counted(count, "change") if count else "no change"
        return f"If such switching is the record's usual behaviour, it has {left}: see alternative."
    dates = [_when(other, at, each)[0] for at, each in enumerate(intervals_of(other))]
    changes = list(map("{} {}".format, printing.in_words(other, as_sentence=True), dates))
    turns = len(changes) > 1 and set(other.kinds) == {"slope"}
    if turns or len(changes) > _MOST_IN_A_SENTENCE:
        changes = [f"with {counted(len(dates), 'bend' if turns else 'change')}"]
        if len(dates) <= _MOST_DATES:
            *others, last = (each.removeprefix("after ") for each in dates)
            changes[0] += f", after {', '.join(others)} and {last}"
    parts = [_trend(other) or "no trend", " and ".join(changes) or "with no change"]
    return f"Another account fits about as well: {', '.join(parts)}."


def _of_cycles(found: SegmentationRecord) -> dict[str, str]:
    tests = [f"{name}, {state_pvalue(pvalue)}" for name, pvalue in found._cycle_pvalues]
    return {"cycle": "; ".join(tests)} if tests else {}


def give_in_words(found: SegmentationRecord) -> str:
    sentences, table = _changes(found)
    lines = [
        *verdicts.of_answer(found),
        " ".join([headline(found), *_largest(found)]),
        *verdicts.doubts(found),
        *found._cautions,
        *sentences,
    ]
    if found.alternative is not None:
        lines.append(_alternative(found, found.alternative))
    lines += found._remarks
    if found._phrases is None and (found._persistence or 0) >= _WANDERS:
        lines.append("The record wanders or curves, which can hide a change or pass for one.")
    if not len(found.change_points):
        lines += verdicts.obstacles(found)
    unseen = "" if verdicts.too_short(found) else question_words.unseen_by_search(found)
    if unseen:
        lines.append(f"{unseen[0].upper()}{unseen[1:]}.")
    if table:
        widths = [max(len(row[at]) for row in table) for at in range(2)]
        lines += [f"  {a:<{widths[0]}}  {b:<{widths[1]}}  {c}" for a, b, c in table] + [""]
    shape = "a straight line" if found.trend else "one level"
    if found._curved or found._curve is not None:
        shape = "a smooth curve"
    cycle = "no cycle" if found.season is None else "a fixed cycle"
    fields = {
        "assumed": f"{shape} in each segment, and {cycle}",
        **_of_cycles(found),
        "noise": _noise(found)
        + ("; in proportion to the level, so logarithms were searched" if found._logged else "")
        + (" for some columns" if 0 < len(found._logged) < len(found.columns) else ""),
        **printing.describe_resolution(found),
        **(
            {"ranges": "each is a 95% interval, of a size or of a date"}
            if len(found.change_points)
            else {}
        ),
        **printing.describe_settings(found),
        "repeat": f"npcp.{found._call}",
    }
    return "\n".join([*lines, *printing.format_fields(fields)])
