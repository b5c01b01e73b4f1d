"""How results print."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from gpu_npcp._input.options import Options
from gpu_npcp._input.times import format_label
from gpu_npcp._maths.effects import DEPENDENCE, KINDS, LOCATION, NOTHING, SPREAD
from gpu_npcp._maths.pvalues import LEVEL, at_floor
from gpu_npcp._results.records import BatchRecord, ChangeRecord, SegmentationRecord, SeriesRecord
from gpu_npcp._results.resolution import floor_of_batch, floor_of_tests

_SCALES = {"std": "divided by their standard deviations", "rank": "as ranks", None: "as given"}


def format_pvalue(pvalue: float) -> str:
    return f"{pvalue:.4f}" if pvalue >= 9.5e-5 else f"{pvalue:.1e}"


def format_table(rows: Sequence[Sequence[Any]]) -> list[str]:
    """Return aligned lines: the first column to the left, the others to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells]


def format_fields(fields: dict[str, str]) -> list[str]:
    return [f"  {name:<11} {value}" for name, value in fields.items()]


def format_columns(columns: Sequence[Hashable]) -> str:
    if list(columns) == list(range(len(columns))):
        return f"{len(columns)} column{'s' * (len(columns) > 1)}"
    names = ", ".join(map(str, columns[:20]))
    return names + (f" and {len(columns) - 20} more" if len(columns) > 20 else "")


def _then(sentence: str | None) -> str:
    return f" {sentence}" if sentence else ""


def describe_settings(result: SeriesRecord) -> dict[str, str]:
    sample, options, directions = result._sample, result._options, result.directions
    omitted = len(sample.labels) - len(sample.rows)
    data = f"{len(sample.rows):,} rows of {format_columns(sample.columns)}"
    fields = {"data": data + (f" ({omitted:,} with missing values omitted)" if omitted else "")}
    if directions is not None:
        fields["half-spaces"] = f"{len(directions)} directions, columns {_SCALES[options.scale]}"
    fields["resampling"] = describe_resampling(options, result.backend, result.bandwidth)
    return fields


def describe_resampling(options: Options, backend: str, bandwidth: int | None) -> str:
    parts = [str(options.method), f"{options.n_resamples:,} replicates"]
    if options.multipliers != "normal":
        parts.append(f"{options.multipliers} multipliers")
    if options.bandwidth != 1:
        width = "" if bandwidth is None else f" {bandwidth}"
        parts.append(
            f"{'automatic ' * (options.bandwidth == 'auto')}{options.window} bandwidth{width}"
        )
    if options.lag != 1:
        parts.append(f"lag {options.lag}")
    if options.gamma:
        parts.append(f"gamma {options.gamma:g}")
    return ", ".join([*parts, f"seed {options.seed}", f"{backend} backend"])


def _what_changed(result: ChangeRecord) -> dict[str, str]:
    if result.pvalue > LEVEL:
        return {}
    doubt = "no one feature stands out; " if result.kind is None else ""
    return {"change": doubt + result._change.describe()}


def describe_test(result: ChangeRecord) -> str:
    before, after = format_label(result.label_before), format_label(result.label_after)
    pvalue = format_pvalue(result.pvalue)
    where = f"between {before} and {after} (change_point = {result.change_point})"
    if result.pvalue <= LEVEL:
        labelled = not isinstance(result._sample.labels, range)
        place = before if labelled else f"the first {result.change_point} rows"
        verdict = f"The distribution changed after {place} (p = {pvalue})."
    elif floor := floor_of_tests([result], LEVEL):
        verdict = f"Cannot tell at the {LEVEL:.0%} level (p = {pvalue}). {floor}"
    else:
        verdict = f"No evidence of a change at the {LEVEL:.0%} level (p = {pvalue})."
    if at_floor(result.pvalue, len(result.null_distribution)):
        pvalue += f", the smallest that {len(result.null_distribution):,} replicates can give"
    watched = f"of {result._definition.watches} " if result._definition.watches else ""
    fields = {
        **_what_changed(result),
        "hypotheses": f"one distribution throughout, against a change {watched}at some row",
        "statistic": f"{result.statistic_name} = {result.statistic:.6g}",
        "p-value": pvalue,
        "best split": where,
        **describe_settings(result),
    }
    return "\n".join([verdict, *format_fields(fields)])


def describe_comparison(results: Sequence[ChangeRecord]) -> str:
    rejecting = sum(result.pvalue <= LEVEL for result in results)
    table = [
        ["", *(result.statistic_name for result in results)],
        ["p-value", *(format_pvalue(result.pvalue) for result in results)],
        ["statistic", *(f"{result.statistic:.6g}" for result in results)],
        ["split after", *(format_label(result.label_before) for result in results)],
    ]
    settings = describe_settings(max(results, key=lambda result: result.directions is not None))
    if len({(result.method, result.bandwidth) for result in results}) > 1:
        table += [
            [name, *(getattr(each, name) for each in results)] for name in ("method", "bandwidth")
        ]
        own = replace(results[0]._options, method="as above")
        settings["resampling"] = describe_resampling(own, results[0].backend, None)
    clearest = min(results, key=lambda result: result.pvalue)
    for name, words in _what_changed(clearest).items():
        settings = {name: f"after {format_label(clearest.label_before)}: {words}"} | settings
    verdict = f"{rejecting} of {len(results)} statistics find a change at the {LEVEL:.0%} level."
    verdict += _then(floor_of_tests(results, LEVEL))
    return "\n".join([verdict, *format_table(table), *format_fields(settings)])


def _kinds_in_batch(result: BatchRecord) -> dict[str, str]:
    changed = result._records["adjusted_pvalue"] <= LEVEL
    if result._kinds is None or result._effects is None or not changed.any():
        return {}
    kinds, sizes, parts = result._kinds[changed], result._effects[changed], []
    trends = {LOCATION: sizes[:, 0, 2], SPREAD: sizes[:, 0, 3] - 1} if sizes.shape[1] == 1 else {}
    for kind in (LOCATION, SPREAD, DEPENDENCE, NOTHING):
        if (these := kinds == kind).any():
            parts.append(f"{these.sum():,} of {KINDS[kind] or 'no clear kind'}")
            if kind in trends:
                up, down = ((sign * trends[kind][these] > 0).sum() for sign in (1, -1))
                parts[-1] += f" ({up:,} up, {down:,} down)"
    return {"changes": ", ".join(parts)}


def describe_batch(result: BatchRecord) -> str:
    records = result._records
    tested = int((records["before"] >= 0).sum())
    raw, adjusted = (int((records[name] <= LEVEL).sum()) for name in ("pvalue", "adjusted_pvalue"))
    untested = f" ({len(records) - tested:,} more were too short)" * (tested < len(records))
    fields = {
        **_kinds_in_batch(result),
        "statistic": result.statistic_name,
        "series": f"{tested:,}{untested}",
        "unadjusted": f"{raw:,} with p <= {LEVEL}, of which chance alone would give about "
        f"{LEVEL * tested:,.0f}",
        "resampling": describe_resampling(result._options, result.backend, None),
    }
    verdict = (
        f"{adjusted:,} of {tested:,} series changed, at a false discovery rate of {LEVEL:.0%}."
    ) + _then(floor_of_batch(result, LEVEL))
    return "\n".join([verdict, *format_fields(fields)])


def describe_segmentation(found: SegmentationRecord) -> str:
    count, level = len(found.change_points), f"at the {100 * found.alpha:g}% level"
    lines = [
        f"{count} change{'s' * (count > 1)} {level}." if count else f"No change found {level}."
    ]
    if count:
        before, after = (
            map(format_label, each) for each in (found.labels_before, found.labels_after)
        )
        changes = zip(
            before, after, found.change_points, map(format_pvalue, found.pvalues), strict=True
        )
        table = format_table([["between", "and", "change_point", "p-value"], *changes])
        words = ["change", *(each.describe() for each in found._changes)]
        lines += [*map("  ".join, zip(table, words, strict=True)), ""]
    segments = found.segments
    shown = [0, 1, 2] if len(found.columns) == 1 else range(0, 3 * min(len(found.columns), 4), 3)
    summary = [["segment", "rows", *(segments.columns[5 + column] for column in shown)]]
    for _, _, first, last, rows, *measures in segments.itertuples(index=False, name=None):
        span = f"{format_label(first)} to {format_label(last)}"
        summary.append([span, rows, *(f"{measures[column]:.5g}" for column in shown)])
    settings = describe_settings(found)
    fields = {"statistic": found.statistic_name, **settings}
    return "\n".join([*lines, *format_table(summary), "", *format_fields(fields)])
