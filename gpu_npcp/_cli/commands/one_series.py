"""`gpu-npcp examine`, `test` and `segment`."""

from __future__ import annotations

import argparse
import functools
import json
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from gpu_npcp._cli import input_flags
from gpu_npcp._cli.arguments import (
    add_test_options,
    given,
    keywords_of,
    listed,
    path,
    print_lines,
    split_verdict,
)
from gpu_npcp._input.time.labels import format_label, formatter_of
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL
from gpu_npcp._maths.sizes import Sizes
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._procedures.one_series import change_point_test, compare_statistics
from gpu_npcp._procedures.segmentation.examine import examine
from gpu_npcp._procedures.segmentation.find_change_points import find_change_points
from gpu_npcp._results.one_series import ChangePointResult
from gpu_npcp._results.segmentation_result import Segmentation
from gpu_npcp._results.stored_fields import SeriesRecord
from gpu_npcp._results.words.printing import format_fields

_SHARED_FIELDS = (
    *("n", "columns", "statistic_name", "method", "bandwidth"),
    *("season", "trend", "backend", "seed"),
)


def add_commands(commands: Any) -> None:
    front = commands.add_parser("examine", help="give an account of a record, with no options")
    front.set_defaults(command=functools.partial(_segment, examine))
    test = commands.add_parser("test", help="test a series for a change")
    test.set_defaults(command=_test)
    test.add_argument(
        "--statistic",
        type=listed(str),
        metavar="NAME|all",
        help=f"one or more of {', '.join(STATISTICS)} (default: S_max for one column, else V_mean)",
    )
    test.add_argument(
        "--interval", type=float, metavar="LEVEL", help="add a confidence interval, such as 0.95"
    )
    segment = commands.add_parser("segment", help="find several changes in a series")
    segment.set_defaults(command=functools.partial(_segment, find_change_points))
    for parser in (front, segment):
        add = parser.add_argument
        add(
            "--statistic",
            choices=list(STATISTICS),
            metavar="NAME",
            help="the statistic, as for the test command",
        )
        add("--alpha", type=float, help="the chance of any false change (default: 0.05)")
        add("--min-size", type=int, help="the fewest rows in a segment (default: 5)")
        add(
            "--resolution",
            type=lambda text: text if text == "auto" else int(text),
            metavar="ROWS|auto",
            help="the rows to average before the search; 1 lists every episode (default: auto)",
        )
    for parser in (front, test, segment):
        parser.add_argument("--json", action="store_true", help="print the result as JSON")
        parser.add_argument("--plot", type=path, metavar="IMAGE", help="save a figure")
        input_flags.add_input(parser)
        add_test_options(parser)


def _test(options: argparse.Namespace) -> None:
    frame = input_flags.read(options)
    names = getattr(options, "statistic", [None])
    result: Any
    if len(names) == 1 and names != ["all"]:
        result = change_point_test(frame, statistic=names[0], **keywords_of(options))
        fields = _test_fields(result, frame, options)
        intervals = {"interval": fields}
    else:
        result = compare_statistics(
            frame, None if names == ["all"] else names, **keywords_of(options)
        )
        fields = {name: _test_fields(each, frame, options) for name, each in result.items()}
        intervals = fields
    notes = {
        title: "after {} to {} at {:g}% (change_point {} to {})".format(
            *map(formatter_of(frame.index), each["interval_labels"]),
            100 * options.interval,
            *each["interval"],
        )
        for title, each in intervals.items()
        if "interval" in options
    }
    report(result, fields, notes, frame, options)


def _segment(search: Callable[..., Segmentation], options: argparse.Namespace) -> None:
    frame = input_flags.read(options, unroll=search is examine)
    own = given(options, "alpha", "statistic", "min_size", "resolution")
    found = search(frame, **keywords_of(options) | own)
    report(found, _search_fields(found, frame) if "json" in options else {}, {}, frame, options)


def _search_fields(found: Segmentation, frame: Any) -> dict[str, Any]:
    names = ("alpha", "change_points", "pvalues", "labels_before", "labels_after", "kinds")
    return (
        _fields(found, (*names, "resolution"), frame)
        | relation_field(found)
        | {
            "segments": rows_of(found.segments, index=False),
            "effects": rows_of(found.effects),
            "intervals": found.intervals,
            "interval_labels": [each.labels for each in found.intervals],
            "alternative": found.alternative and _search_fields(found.alternative, frame),
            "sizes": _size_rows(found._sizes.of_all(), found.columns, found.change_points),
            "episodes": found.episodes,
            "answer": found.answer and _test_fields(found.answer, frame, argparse.Namespace()),
        }
    )


def _test_fields(
    result: ChangePointResult, frame: Any, options: argparse.Namespace
) -> dict[str, Any]:
    fields = _fields(
        result,
        ("statistic", "pvalue", "change_point", "label_before", "label_after", "kind", "peak"),
        frame,
    )
    fields["effects"] = rows_of(result.effects.rename_axis("column"))
    fields["sizes"] = _size_rows(result._sizes, result.columns, [result.change_point])
    fields |= {"episode": result.episode, "episode_labels": result.episode_labels}
    fields |= relation_field(result)
    if result.changed_columns is not None:
        fields["changed_columns"] = result.changed_columns
    if result.components is not None:
        fields["components"] = rows_of(result.components)
    if "interval" in options:
        interval = result.confidence_interval(options.interval)
        fields |= {"interval": list(interval), "interval_labels": interval.labels}
    return fields


def _size_rows(sizes: Sizes, columns: Sequence[Hashable], points: Any) -> list[dict[str, Any]]:
    """Return a row for each change point and column."""
    import pandas as pd

    index = pd.MultiIndex.from_product([points, columns], names=["change_point", "column"])
    values = np.reshape([sizes.size, *sizes.interval(INTERVAL_LEVEL)], (3, -1)).T
    return rows_of(pd.DataFrame(values, index, ["size", "low", "high"]))


def _fields(result: SeriesRecord, names: tuple[str, ...], frame: Any) -> dict[str, Any]:
    return {name: getattr(result, name) for name in (*names, *_SHARED_FIELDS)} | {
        "n_resamples": result.n_resamples,
        "n_omitted": len(frame) - result.n,
        "time": frame.index.name,
        "skipped": frame.attrs["skipped"],
        "verdict": " ".join(split_verdict(result)[0]),
    }


def relation_field(result: Any) -> dict[str, Any]:
    """Return the tables that only some results have."""
    tables = {"relation": result.relation, "shares": getattr(result, "shares", None)}
    return {name: rows_of(each) for name, each in tables.items() if each is not None}


def rows_of(table: Any, index: bool = True) -> list[dict[str, Any]]:
    """JSON has no infinity, which a ratio of spreads can be, and no NaN for a column's gap."""
    return [
        {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in row.items()
        }
        for row in table.reset_index(drop=not index).to_dict("records")
    ]


def _to_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else format_label(value)


def report(
    result: Any,
    fields: dict[str, Any],
    notes: dict[str, str],
    frame: Any,
    options: argparse.Namespace,
) -> None:
    if "json" in options:
        print(json.dumps(fields, default=_to_json))
    else:
        notes |= input_flags.note_of_periods(options) | input_flags.notes_on(frame)
        verdict, details = split_verdict(result)
        print_lines(*verdict, *details, *format_fields(notes))
    if "plot" in options:
        from gpu_npcp._results.plots.canvas import save

        save(result.plot(), options.plot)
