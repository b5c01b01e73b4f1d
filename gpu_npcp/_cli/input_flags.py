"""The flags that say what to read, and the reading."""

from __future__ import annotations

import argparse
import calendar
import glob
import os
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpu_npcp._checks import listed_names
from gpu_npcp._cli.arguments import check_outputs, given, keywords_of
from gpu_npcp._files.examples import EXAMPLES, example_path
from gpu_npcp._files.reading import reader, request
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.request import Request
from gpu_npcp._input.options import make_options


def add_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "file",
        nargs="*",
        default=[],
        metavar="FILE",
        help="text, Excel, NetCDF, Parquet or .npy, perhaps packed; - for standard input; or "
        "NetCDF files that continue one another in time",
    )
    add("--example", choices=EXAMPLES, help="a series that ships with the package")
    add(
        "--columns",
        type=listed_names,
        metavar="A,B",
        help="the columns to test, by name or by position from 1 (default: all that hold data)",
    )
    add(
        "--time",
        type=_or_none,
        metavar="A[,B..]|none",
        help="the columns that give the time of each row",
    )
    add("--missing", action="append", metavar="TEXT", help="a code for a missing value; repeatable")
    add("--header", type=_line_or_none, metavar="LINE|none", help="the line of the column names")
    add("--delimiter", metavar="CHARACTER|tab|space", help="the character between the cells")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark")
    add(
        "--date-order",
        choices=("dmy", "mdy"),
        help="the order of day and month in dates such as 01/02/2003",
    )
    add("--encoding", help="the encoding of a text file, such as cp1250")
    add("--sheet", help="the sheet of a workbook, or the file in an archive")
    add("--skip", type=int, metavar="LINES", help="pass over so many lines at the top")
    add(
        "--layout",
        choices=request.LAYOUTS,
        help="months: the table has a column for each month; across: time runs along the header",
    )
    add("--group", metavar="COLUMN", help="the column that names the series of a long table")
    add("--variable", metavar="NAME", help="the variable of a NetCDF file")
    add("--aggregate", choices=request.AGGREGATES, help="make one value of each year or month")
    add("--every", choices=request.PERIODS, help="the period to aggregate (default: year)")
    add(
        "--year-starts",
        type=int,
        metavar="MONTH",
        help="the first month of a year, such as 10 for water years",
    )


def _or_none(text: str) -> str | bool:
    return False if text.lower() == "none" else text


def _line_or_none(text: str) -> int | bool:
    return False if text.lower() == "none" else int(text)


def prepare(options: argparse.Namespace) -> tuple[Any, Request]:
    """Check the options of a test too. A bad one should not wait for a large file."""
    source, how = find_source(options)
    make_options(keywords_of(options), procedure="")
    return source, how


def find_source(options: argparse.Namespace) -> tuple[Any, Request]:
    """Return the source and how to read it, and check that the outputs can be written."""
    options.file = [found for name in options.file for found in _matching(name)]
    if bool(options.file) == ("example" in options):
        raise ValueError(f"give either a FILE or --example ({', '.join(EXAMPLES)})")
    check_outputs(options, "checkpoint", "state", "out", "plot", inputs=options.file)
    warnings.filterwarnings("ignore", "the time index of .* repeats")  # the reader says so
    source = options.file or example_path(options.example)
    return reader.one_or_several(source), Request(**given(options, *request.KEYWORDS))


def _matching(name: str) -> list[str]:
    """Windows leaves a pattern such as tas_*.nc to the program, and so do quotes."""
    is_pattern = ("*" in name or "?" in name) and not os.path.lexists(os.path.expanduser(name))
    return (sorted(glob.glob(os.path.expanduser(name))) if is_pattern else []) or [name]


def read_with_covariates(
    options: argparse.Namespace, read_table: Callable[[Request], Any], how: Request
) -> Any:
    """Read a table that has the columns of --given too, and make that flag hold their names."""
    wanted = getattr(options, "given", None)
    if wanted is None:
        return read_table(how)
    try:
        return _read_with(wanted, options, read_table, how)
    except ValueError as error:  # the reader knows them only as columns
        if str(error).startswith(tuple(f"columns names {each!r}" for each in wanted)):
            raise ValueError(str(error).replace("columns", "--given", 1)) from None
        raise


def _read_with(
    wanted: list[str],
    options: argparse.Namespace,
    read_table: Callable[[Request], Any],
    how: Request,
) -> Any:
    if how.columns is None:
        listed = "|".join(map(re.escape, map(str, wanted)))  # a covariate may well be a flag
        warnings.filterwarnings(
            "ignore", rf"kept what may not be measurements: ('({listed})' \([^)]*\)(, )?)+\. "
        )
        table = read_table(how)
        if set(wanted) <= set(_columns_of(table)):
            return table
        if options.file == ["-"]:  # which cannot be read again
            raise ValueError(
                "not all of --given are columns of data; name those to test with columns=..."
            )
        covariates = _columns_of(read_table(replace(how, columns=wanted)))
        tested = [each for each in _columns_of(table) if each not in covariates]
    else:
        tested = [each for each in how.columns if each not in wanted]
    table = read_table(replace(how, columns=[*tested, *wanted]))
    options.given = _columns_of(table)[len(tested) :]
    return table


def _columns_of(table: Any) -> list[Any]:
    return list(table.data if isinstance(table, LongTable) else table.columns)


def read(options: argparse.Namespace, unroll: bool = False) -> Any:
    source, how = prepare(options)
    frame = read_with_covariates(options, lambda each: reader.read(source, each, unroll), how)
    if frame.attrs["time"]:
        warnings.filterwarnings("ignore", "x has more columns")  # the rows are known to be times
    return frame


def note_of_periods(options: argparse.Namespace) -> dict[str, str]:
    if "aggregate" not in options:
        return {}
    every = getattr(options, "every", "year")
    first = getattr(options, "year_starts", 1)
    start = (
        f" from {calendar.month_name[first]}, named for its end"
        if first > 1 and every == "year"
        else ""
    )
    return {"values": f"the {options.aggregate} of each {every}{start}"}


def notes_on(frame: Any) -> dict[str, str]:
    notes = {
        "time": ", ".join(frame.attrs["time"]) or "none, so rows are numbered from 0 as in the file"
    }
    skipped = list(frame.attrs["skipped"].items())
    if skipped:
        notes["not tested"] = ", ".join(f"{name} ({why})" for name, why in skipped[:40])
        notes["not tested"] += f" and {len(skipped) - 40:,} more" if len(skipped) > 40 else ""
    return notes
