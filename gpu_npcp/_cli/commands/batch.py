"""`gpu-npcp batch`."""

from __future__ import annotations

import argparse
import functools
import json
from dataclasses import replace
from typing import Any

from gpu_npcp._cli import batch_listing, input_flags
from gpu_npcp._cli.arguments import (
    add_test_options,
    deliver,
    in_flags,
    keywords_of,
    path,
    print_lines,
    split_verdict,
)
from gpu_npcp._files.reading import netcdf, reader
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.request import Request
from gpu_npcp._files.table_formats import is_netcdf_name, save_table
from gpu_npcp._files.writing import replacing
from gpu_npcp._input.column_types import by_column
from gpu_npcp._input.many_series.grid_pieces import cut_end_to_end
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.many_series.stacking import check_series
from gpu_npcp._input.time.xarray_dimension import time_labels
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._procedures.batches.batch_test import (
    Job,
    grid_in_pieces,
    open_job,
    test_series,
    test_stack,
)
from gpu_npcp._results.batch_result import BatchResult
from gpu_npcp._results.words.printing import format_fields

_DEFAULTS = {"n_resamples": "auto", "nan_policy": "omit"}


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("batch", help="test each column, station or cell of a grid")
    parser.set_defaults(command=_run)
    add = parser.add_argument
    add(
        "--auto",
        action="store_true",
        help="choose the season, the trend and the autocorrelation for the whole batch",
    )
    add(
        "--statistic",
        choices=list(STATISTICS),
        metavar="NAME",
        help="the statistic, as for the test command",
    )
    add(
        "--out",
        type=path,
        metavar="FILE",
        help="a row for each series, as .csv and the like; or .nc",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add("--plot", type=path, metavar="IMAGE", help="save a figure: for a grid, a map")
    add("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")
    add("--checkpoint", type=path, metavar="FILE", help="save the work here, and resume from it")
    input_flags.add_input(parser)
    add_test_options(parser)


def _run(options: argparse.Namespace) -> None:
    source, request = input_flags.prepare(options)
    statistic, client, checkpoint = (
        getattr(options, name, None) for name in ("statistic", "scheduler", "checkpoint")
    )
    auto = "auto" in options
    keywords = ({} if auto else _DEFAULTS) | keywords_of(options)
    with open_job(statistic, keywords, auto, client, checkpoint) as job:
        result, notes = _test(source, request, job, options)
    table = batch_listing.as_table(result)
    verdict, details = split_verdict(result)
    details = list(map(in_flags, details))
    if "json" in options:
        names = ("statistic_name", "method", "trend", "backend", "seed")
        fields = {name: getattr(result, name) for name in names}
        rows = json.loads(table.to_json(orient="records", double_precision=15, date_format="iso"))
        print(json.dumps(fields | {"verdict": " ".join(verdict), "series": rows}))
    else:
        changes = batch_listing.list_changes(table, result._covariate_names)
        notes = input_flags.note_of_periods(options) | notes
        print_lines(*verdict, *changes, *([""] if changes else []), *details, *format_fields(notes))
    if "out" in options:
        deliver(table, options.out, lambda: _save(result, table, options.out))
    if "plot" in options:
        from gpu_npcp._results.plots.canvas import save

        save(result.plot(), options.plot)


def _test(
    source: Any, request: Request, job: Job, options: argparse.Namespace
) -> tuple[BatchResult, dict[str, str]]:
    """Also return what to say of how the file was read."""
    if netcdf.is_netcdf(source) and request.columns is None:
        with netcdf.open_variable(source, request) as (data, dim):
            if request.column_types is not None:
                return _of_typed_variable(data, dim, request, job)
            notes = {"variable": netcdf.name_of(data), "time": str(dim)}
            if "given" in options:
                covariates = {name: _variable(source, request, name) for name in options.given}
                job = job.with_given(covariates, dim)
            if isinstance(data, LongTable):
                return _of_long_table(reader.reshaped(data, request), job), notes
            return _of_grid(data, dim, request, job), notes
    data = input_flags.read_with_covariates(
        options, functools.partial(reader.read_many, source), request
    )
    notes = input_flags.notes_on(data)
    names = getattr(options, "given", None)
    if not isinstance(data, LongTable):
        return test_series(data, 0, job.with_given(names, 0)), notes
    if names:
        covariates = {
            name: replace(data, data={name: data.data[name]}).side_by_side() for name in names
        }
        data = replace(
            data, data={name: each for name, each in data.data.items() if name not in names}
        )
        if len(data.data) != 1:
            raise ValueError(
                "with covariates, a long table must have one column to test; "
                "name it with columns=..."
            )
        job = job.with_given(covariates, 0)
    return _of_long_table(data, job), notes


def _of_typed_variable(
    data: Any, dim: Any, request: Request, job: Job
) -> tuple[BatchResult, dict[str, str]]:
    """A variable of angles or categories is loaded whole."""
    if request.aggregate or job.decided.asked.given is not None:
        raise ValueError("for a NetCDF variable, --type cannot go with --aggregate or --given")
    name = netcdf.name_of(data)
    (kind,) = by_column(request.column_types, [name])
    job = job._replace(decided=job.decided.as_if_asked(column_types=kind))
    notes = {"variable": name, "time": str(dim)}
    if isinstance(data, LongTable):
        return test_series(data.side_by_side(), 0, job), notes
    data = data.load()
    data = data.where(~data.isin(list(request.vocabulary.missing_numbers)))
    return test_series(data, dim, job), notes


def _variable(source: Any, request: Request, name: str) -> Any:
    """Load a covariate from the NetCDF files of the series."""
    with netcdf.open_variable(source, replace(request, variable=name)) as (data, _):
        if isinstance(data, LongTable):
            return reader.reshaped(data, request).side_by_side()
        if request.aggregate:
            raise ValueError(
                "the covariates of a grid cannot be aggregated here; aggregate the file first"
            )
        data = data.load()
    return data.where(~data.isin(list(request.vocabulary.missing_numbers)))


def _of_grid(array: Any, dim: Any, request: Request, job: Job) -> BatchResult:
    periods = None
    missing = request.vocabulary.missing_numbers
    if request.aggregate:
        periods = request.periods_of(time_labels(array, dim, "the file"))
    with grid_in_pieces(array, dim, job, missing=missing, periods=periods) as cut:
        pieces, layout, shape = cut
        netcdf.point_out_codes(array.name, (replace(each, schedule=None).load() for each in pieces))
        return test_stack(pieces, layout, shape, job)


def _of_long_table(table: LongTable, job: Job) -> BatchResult:
    import pandas as pd

    if job.decided.asked.given is not None or table.has_types:
        return test_series(table.side_by_side(), 0, job)
    series = table.end_to_end()
    layout = Layout(table.index, pd.Index(table.labels))
    check_series((len(table.labels), series.n, 1), layout)
    short = series.lengths < series.n
    if job.decided.asked.nan_policy == "raise" and short.any():
        raise ValueError(
            f"series {table.labels[short.argmax()]!r} has no value at some of the file's times; "
            'nan_policy="omit" leaves those out'
        )
    size = job.piece_size(len(series.values))
    values = cut_end_to_end(series, size) if job.needs_pieces else series
    return test_stack(values, layout, (series.n, 1), job)


def _save(result: BatchResult, table: Any, out: str) -> None:
    if not is_netcdf_name(out):
        save_table(table, out)
        return
    with replacing(out) as partial:
        batch_listing.as_dataset(result).to_netcdf(partial, engine="netcdf4")
