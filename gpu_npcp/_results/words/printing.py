"""How results print."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._engine.planning import feature_of
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.features.gridded import LevelScores
from gpu_npcp._maths.pvalues import LEVEL, at_floor
from gpu_npcp._results.change_at_split import by_column, join_phrases
from gpu_npcp._results.interval import intervals_of
from gpu_npcp._results.segmentation_fields import SegmentationRecord
from gpu_npcp._results.stored_fields import ChangeRecord, SeriesRecord
from gpu_npcp._results.typed_columns import movement_of, type_words
from gpu_npcp._results.words import question_words, verdicts
from gpu_npcp._results.words.verdicts import format_pvalue
from gpu_npcp._wording import MOVED, counted, covariate_name, covariate_names

_MOST_NAMES = 20
_SCALES = {"std": "divided by their standard deviations", "rank": "as ranks", None: "as given"}


def format_table(rows: Sequence[Sequence[Any]]) -> list[str]:
    """Return aligned lines: the first column to the left, the others to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells]


def format_fields(fields: dict[str, str]) -> list[str]:
    under_the_first = "\n" + " " * 14
    return [f"  {name:<11} " + text.replace("\n", under_the_first) for name, text in fields.items()]


def format_columns(columns: Sequence[Hashable]) -> str:
    if list(columns) == list(range(len(columns))):
        return counted(len(columns), "column")
    names = ", ".join(map(str, columns[:_MOST_NAMES]))
    more = len(columns) - _MOST_NAMES
    return names + (f" and {more} more" if more > 0 else "")


def describe_settings(result: SeriesRecord) -> dict[str, str]:
    sample = result._sample
    decided = result._options
    directions = result.directions
    omitted = len(sample.labels) - len(sample.rows)
    if getattr(result, "_within_neighbours", False):
        omitted = sample.rows[-1] + 1 - sample.rows[0] - len(sample.rows)
    data = f"{len(sample.rows):,} rows of {format_columns(sample.columns)}"
    fields = {"data": data + (f" ({omitted:,} with missing values omitted)" if omitted else "")}
    types = type_words(sample)
    if types:
        fields["taken as"] = join_phrases(types, len(sample.columns) > 1)
    if result._seasons is not None:
        count = len(np.unique(result._seasons))
        fields["seasons"] = f"{count:,}" + (
            f", in a {result._cycle} cycle" if result._cycle else ""
        )
    if sample.covariate_names:
        fields["given"] = ", ".join(map(covariate_name, sample.covariate_names))
    if directions is not None:
        fields["half-spaces"] = (
            f"{len(directions)} directions, columns {_SCALES[decided.asked.scale]}"
        )
    if result._untied:
        fields["ties"] = "broken at random"
        if "permutation" in result._definition.methods:
            fields["ties"] += "; permutation would keep them"
    coefficient = result._simulated_persistence
    if coefficient is not None:
        fields["persistence"] = f"AR(1) noise, with a coefficient of about {coefficient:.2f}"
    fields["resampling"] = describe_resampling(
        decided, result.backend, result.bandwidth, [result.n_resamples]
    )
    return fields


def span_of(counts: Sequence[int]) -> str:
    return " to ".join(f"{each:,}" for each in sorted({min(counts), max(counts)}))


def describe_resampling(decided: Decisions, backend: str, bandwidth: int | None, drawn: Any) -> str:
    span = span_of(drawn)
    parts = [
        str(decided.method),
        f"{span} replicates" + (" (auto)" if decided.asked.stops_early else ""),
    ]
    if decided.asked.multipliers != "normal":
        parts.append(f"{decided.asked.multipliers} multipliers")
    if decided.simulates_persistence:
        parts[0] += " of AR(1) noise"
    elif decided.bandwidth != 1 and decided.permutes:
        parts[0] += " of the innovations"
    elif decided.bandwidth != 1:
        width = "" if bandwidth is None else f" {bandwidth}"
        automatic = "automatic " if decided.bandwidth == "auto" else ""
        parts.append(f"{automatic}{decided.asked.window} bandwidth{width}")
    if decided.asked.lag != 1:
        parts.append(f"lag {decided.asked.lag}" + (", pairwise" if decided.asked.pairwise else ""))
    if decided.asked.gamma:
        parts.append(f"gamma {decided.asked.gamma:g}")
    return ", ".join([*parts, f"seed {decided.asked.rng}", f"{backend} backend"])


def _what_changed(result: ChangeRecord) -> dict[str, str]:
    if result.pvalue > LEVEL:
        return {}
    doubt = "no one feature stands out; " if result.kind is None else ""
    return {"change": doubt + result._change.describe()}


def _changed_columns(result: ChangeRecord) -> dict[str, str]:
    names = result.changed_columns
    if not names or len(result.columns) == 1:
        return {}
    listed = ", ".join(map(str, names[:_MOST_NAMES]))
    if len(names) > _MOST_NAMES:
        listed += f" and {len(names) - _MOST_NAMES:,} more"
    count = f"{len(names):,} of {len(result.columns):,}"
    return {"columns": f"{count} shifted, at a family-wise error of {LEVEL:.0%}: {listed}"}


def _size(result: ChangeRecord) -> dict[str, str]:
    """At a date that was given, a size means something even if it is not significant."""
    question = result._question
    if result.pvalue <= LEVEL:
        return {"size": verdicts.describe_size(result)} if result._has_shift else {}
    fields = {}
    if (question.has_known_date or question.margin) and result._definition.sees_level:
        fields["size"] = verdicts.describe_size(result)
    unseen = question_words.unseen_by_test(result)
    return fields | ({"unseen": unseen} if unseen else {})


def _slopes(result: ChangeRecord) -> dict[str, str]:
    if not result.trend or any(each.is_category for each in result._sample.types):
        return {}
    fields = {"slopes": result._change.describe_slopes()}
    if result.pvalue > LEVEL:
        (slopes,) = result._lines([0, result.n])[1]
        whole = by_column(result.columns, [f"{slope:.3g}" for slope in slopes])
        fields = {"trend": f"{whole} per {result._unit}"} | fields
    return fields


def _relation(result: ChangeRecord) -> dict[str, str]:
    if not result._sample.covariate_names:
        return {}
    words = result._change.describe_relation()
    return {} if words in _what_changed(result).get("change", "") else {"relation": words}


def _hypotheses_given(result: ChangeRecord) -> str:
    feature = result._definition.feature
    broken = "level, spread or relation"
    if feature and not feature.relation_size(1):
        broken = result._definition.watches
    parts = [f"one linear relation to {covariate_names(result._sample.covariate_names)}"]
    parts += ["one straight line"] if result.trend else []
    parts += ["fixed seasons"] if result.season is not None else []
    return f"{', '.join(parts)}, and stationary noise, against a change of {broken} at some row"


def _hypotheses(result: ChangeRecord) -> str:
    words = _hypotheses_of_any_step(result)
    if not result._options.asked.has_question:
        return words
    null = words.partition(", against ")[0]
    if result._question.margin:
        null += ", or a smaller change"
    return f"{null}, against {question_words.sought(result)}"


def _statistic(result: ChangeRecord) -> str:
    feature = feature_of(result._definition, result.n, len(result._tested.columns), result._options)
    of_what = ""
    if isinstance(feature, LevelScores):
        of_what = " of normal scores" if feature.are_normal else " of the ranks"
    return f"{result.statistic_name}{of_what} = {result.statistic:.6g}"


def _place(result: ChangeRecord) -> dict[str, str]:
    if result.episode is not None:
        start, stop = result._ends
        span = question_words.span_of_episode(result)
        return {"episode": f"{counted(stop - start, 'row')}, {span} (episode = {result.episode})"}
    before = result._format(result.label_before)
    after = result._format(result.label_after)
    title = "split" if result._question.has_known_date else "best split"
    where = f"between {before} and {after} (change_point = {result.change_point})"
    return {title: where, **_peak(result)}


def _hypotheses_of_any_step(result: ChangeRecord) -> str:
    if result._sample.covariate_names:
        return _hypotheses_given(result)
    watches = result._definition.watches
    seasons = " in each season" if result.season is not None else ""
    if result._definition.allows_persistence and not result.trend:
        apart = " apart from its seasons" if seasons else ""
        return f"a stationary series{apart}, against a change of {watches} at some row"
    if not result.trend:
        of_what = watches and f"of {watches} "
        return f"one distribution throughout{seasons}, against a change {of_what}at some row"
    feature = result._definition.feature
    broken = "level, slope or spread"
    if feature and not feature.of_level:
        broken = watches
    elif feature and feature.count(result.n, 1) == 1:
        broken = "level or slope"
    return (
        f"one straight line plus noise of one distribution{seasons}, against a break in {broken} "
        "at some row"
    )


def _peak(result: ChangeRecord) -> dict[str, str]:
    if result.peak == result.change_point:
        return {}
    place = f"after {result._format(result._peak_label)} (peak = {result.peak})"
    if isinstance(result._sample.labels, range):
        place = f"after the first {result.peak} rows (peak = {result.peak})"
    reason = "a change fits decisively better at the best split"
    if not result._sample.covariate_names:
        reason = "a step fits decisively better at the best split"
    if not result._is_corrected:
        reason = "under a trend two lines date the change"
    return {"profile": f"peaks {place}, but {reason}"}


def _of_components(result: ChangeRecord) -> dict[str, str]:
    lines = [
        f"{each['name']}: p = {format_pvalue(each['pvalue'])}, "
        f"best split after {result._format(each['label_before'])}"
        for each in result._components
    ]
    return {"components": "\n".join(lines)} if lines else {}


def describe_test(result: ChangeRecord) -> str:
    pvalue = format_pvalue(result.pvalue)
    if at_floor(result.pvalue, len(result.null_distribution)):
        pvalue += f", {verdicts.floor_words(len(result.null_distribution))}"
    fields = {
        **_what_changed(result),
        **_changed_columns(result),
        **_size(result),
        **_slopes(result),
        **_relation(result),
        "hypotheses": _hypotheses(result),
        "statistic": _statistic(result),
        "p-value": pvalue,
        **_of_components(result),
        **_place(result),
        **describe_settings(result),
    }
    return "\n".join([verdicts.of_test(result), *format_fields(fields)])


def describe_comparison(results: Sequence[ChangeRecord]) -> str:
    table = [
        ["", *(result.statistic_name for result in results)],
        ["p-value", *(format_pvalue(result.pvalue) for result in results)],
        ["statistic", *(f"{result.statistic:.6g}" for result in results)],
        ["split after", *(result._format(result.label_before) for result in results)],
    ]
    if results[0].episode is not None:
        lasts = (result._format(result._sample.label(result._ends[1] - 1)) for result in results)
        table.append(["ends with", *lasts])
    elif any(result.peak != result.change_point for result in results):
        table.append(["peak after", *(result._format(result._peak_label) for result in results)])
    settings = describe_settings(max(results, key=lambda result: result.directions is not None))
    own = results[0]._options
    bandwidth = results[0].bandwidth
    drawn = [result.n_resamples for result in results]
    settings["resampling"] = describe_resampling(own, results[0].backend, bandwidth, drawn)
    if len({(result.method, result.bandwidth) for result in results}) > 1:
        table += [
            [name, *(getattr(each, name) for each in results)] for name in ("method", "bandwidth")
        ]
        own = replace(own, method="as above")
        settings["resampling"] = describe_resampling(own, results[0].backend, None, drawn)
    clearest = min(results, key=lambda result: result.pvalue)
    settings = _size(clearest) | settings
    for name, words in _what_changed(clearest).items():
        settings = {name: f"after {clearest._format(clearest.label_before)}: {words}"} | settings
    return "\n".join(
        [verdicts.of_comparison(results), *format_table(table), *format_fields(settings)]
    )


def describe_resolution(found: SegmentationRecord) -> dict[str, str]:
    words = f"means of about {found.resolution:,} rows were searched"
    dated = ", and each change was then dated on the rows" if len(found.change_points) else ""
    return {"resolution": words + dated} if found.resolution > 1 else {}


def phrases_of(found: SegmentationRecord, at: int) -> list[tuple[Hashable, str]]:
    """Return the search's pairs of a column and what it did, with the size of each shift."""
    assert found._phrases is not None
    phrases = []
    for name, words in found._phrases[at]:
        if MOVED in words:
            column = found.columns.index(name)
            manner = " on average" if column in found._means else ""
            manner = " at once" if found._sizes.is_jump(at, column) else manner
            moved = movement_of(found._sample.type_of(column), found._sizes.of(at, column))
            words = words.replace(MOVED, moved + manner)
        phrases.append((name, words))
    return phrases


def in_words(found: SegmentationRecord, as_sentence: bool) -> list[str]:
    """Say what happened at each change."""
    places = range(len(found.change_points))
    if found._phrases is not None:
        return [join_phrases(phrases_of(found, at), len(found.columns) > 1) for at in places]
    changes = found._changes
    words = [changes[at].in_words(functools.partial(found._sizes.of, at)) for at in places]
    if as_sentence or found._sample.types:
        return words
    return [
        f"{each.describe()}; {own}" if each.kind == "location" else each.describe()
        for each, own in zip(changes, words, strict=True)
    ]


def describe_segmentation(found: SegmentationRecord) -> str:
    lines = [
        *verdicts.of_answer(found),
        verdicts.of_segmentation(found),
        *verdicts.doubts(found),
        *found._cautions,
        *found._remarks,
    ]
    if len(found.change_points):
        before, after = (
            map(found._format, each) for each in (found.labels_before, found.labels_after)
        )
        changes = zip(
            before, after, found.change_points, map(format_pvalue, found.pvalues), strict=True
        )
        rows = [["between", "and", "change_point", "p-value"], *map(list, changes)]
        if found._intervals is not None:  # the others take time to work out
            spans = (" to ".join(map(found._format, each.labels)) for each in intervals_of(found))
            rows = [[*row, span] for row, span in zip(rows, ["95% interval", *spans], strict=True)]
        table = format_table(rows)
        words = ["change", *in_words(found, as_sentence=False)]
        lines += [*map("  ".join, zip(table, words, strict=True)), ""]
    segments = found.segments
    shown: Sequence[int] = range(0, 3 * min(len(found.columns), 4), 3)
    if len(found.columns) == 1:
        shown = range(segments.shape[1] - 5)
    shown = [each for each in shown if not segments.iloc[:, 5 + each].isna().all()]
    summary = [["segment", "rows", *(segments.columns[5 + column] for column in shown)]]
    for _, _, first, last, rows, *measures in segments.itertuples(index=False, name=None):
        span = f"{found._format(first)} to {found._format(last)}"
        summary.append([span, rows, *(f"{measures[column]:.5g}" for column in shown)])
    settings = describe_settings(found)
    fields = {"statistic": found.statistic_name, **describe_resolution(found), **settings}
    unseen = question_words.unseen_by_search(found)
    if unseen:
        fields = {"unseen": unseen} | fields
    if at_floor(found.pvalues, found.n_resamples).any():
        least = format_pvalue(found.pvalues.min())
        fields = {"p-values": f"{least} is {verdicts.floor_words(found.n_resamples)}"} | fields
    return "\n".join([*lines, *format_table(summary), "", *format_fields(fields)])
