"""`read_series`: from a file to a DataFrame in time order."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._checks import show
from gpu_npcp._errors import notice
from gpu_npcp._files.reading import netcdf, typed_cells
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.request import Request
from gpu_npcp._input.column_types import by_column
from gpu_npcp._input.time import monthly_tables
from gpu_npcp._input.time.aggregation import Periods
from gpu_npcp._maths.column_kinds import PERIODS

if TYPE_CHECKING:
    import pandas as pd


def read_series(
    source: Any,
    *,
    columns: Iterable[str | int] | str | None = None,
    time: Iterable[str | int] | str | int | bool | None = None,
    missing: Iterable[str | float] | str | float = (),
    header: int | bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip: int | None = None,
    layout: str | None = None,
    group: Iterable[str | int] | str | int | None = None,
    variable: str | None = None,
    aggregate: str | None = None,
    every: str | None = None,
    year_starts: int | None = None,
    column_types: str | Mapping[Any, str] | None = None,
) -> pd.DataFrame:
    """Read a table of measurements, and put its rows in time order.

    Whatever is not given is worked out from the file. A guess that could be wrong gives a
    `DataWarning`, and an ambiguous file a ValueError that names the argument which settles it.

    Parameters
    ----------
    source : path, open file, or "-" for standard input; or a list of paths
        Delimited text, GHCN-Daily, an Excel workbook, NetCDF, Parquet or a .npy array, of at most
        100 MB. It may be packed by gzip or zip. A list is of NetCDF files that continue one
        another in time.
    columns : list of str, optional
        Names in any case, or positions from 1. By default every column of numbers that is not a
        time, a row number, a rank or a code. A `DataWarning` names those that are left out.
    time : str, list or False, optional
        The column that orders and labels the rows, or several: year, month, day, hour and minute,
        or a date and a time of day. False keeps the order of the file.
    missing : list, optional
        More spellings of a missing value, such as -999.
    header : int or False, optional
        The line of the column names, from 1, or False if there is none.
    delimiter : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first in dates such as 01/02/2003.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    sheet : str, optional
        Of a workbook, or a file in a zip archive.
    skip : int, optional
        The lines to pass over at the top.
    layout : {"months", "across"}, optional
        "months" makes one monthly series of a row a year and a column a month. "across" is for
        time that runs along the header.
    group : str or list, optional
        The column that names the series of a long table. Each series becomes a column.
    variable : str, optional
        Of a NetCDF file. One in a group may need its path, as "obs/tas".
    aggregate : {"mean", "sum", "max", "min"}, optional
        Gives one value for each period whose values cover 90% of its time, or for a sum all of it.
    every : {"year", "month"}, optional
        The period: by default a year.
    year_starts : int, optional
        Its first month, such as 10 for water years. A year is named for the one in which it ends.
    column_types : str or dict, optional
        As for `change_point_test`. A column that is named here is read, also if it holds text, and
        a test of the DataFrame knows its type. The mean of angles is their mean direction.

    Returns
    -------
    DataFrame
        Of floats, with NaN for missing values and the time as its index. ``attrs["time"]`` lists
        the columns that gave the time, and ``attrs["skipped"]`` why others were left out.
        Categories are a Categorical, and a column with a detection limit has text such as "<0.5"
        among its floats.

    Examples
    --------
    >>> import io, gpu_npcp as npcp
    >>> text = "Year;Flow\\n1990;3,5\\n1991;***\\n1992;4,25\\n"
    >>> npcp.read_series(io.StringIO(text))["Flow"].to_dict()
    {1990: 3.5, 1991: nan, 1992: 4.25}
    """
    keywords = dict(locals())
    return read(one_or_several(keywords.pop("source")), Request(**keywords))


def one_or_several(source: Any) -> Any:
    """Return a list of one source as that source. A longer one must be of NetCDF files."""
    if not isinstance(source, (list, tuple)) or not source:
        return source
    if len(source) == 1:
        return source[0]
    for each in source:
        if not netcdf.is_netcdf(each):
            raise ValueError(
                f"several files can be joined only if each is NetCDF, and {show(each)} is not"
            )
    return list(source)


def read(source: Any, request: Request, unroll: bool = False) -> pd.DataFrame:
    """Read columns that will be tested together. `unroll` allows layout="months"."""
    table = reshaped(_as_it_stands(source, request, together=True), request, unroll)
    return table.side_by_side() if isinstance(table, LongTable) else table


def read_many(source: Any, request: Request) -> pd.DataFrame | LongTable:
    """Read series that will each be tested alone."""
    return reshaped(_as_it_stands(source, request, together=False), request)


def reshaped(table: Any, request: Request, unroll: bool = False) -> Any:
    """Unroll the months of a DataFrame or a `LongTable`, and aggregate it, as far as asked."""
    if request.aggregate or request.layout == "months":
        if isinstance(table, LongTable) and (table.has_types or request.memory is not None):
            table = table.side_by_side()
        typed_cells.check_reshaping(table.attrs.get("column_types", {}), request.aggregate)
        table = table if isinstance(table, LongTable) else typed_cells.tied(table)
    attrs = table.attrs
    table = _with_months(table, request.layout == "months", unroll or bool(request.aggregate))
    if request.aggregate:
        periods = request.periods_of(table.index)
        if request.memory is not None and not isinstance(table, LongTable):
            rows = np.flatnonzero(table.notna().any(axis=1))
            is_open = len(rows) and periods.last_is_open(rows)
            last = periods.all[periods.schedule(rows).periods[-1]] if is_open else None
            request.memory["open_period"] = last and str(last)
        table = _aggregated(table, periods, attrs.get("column_types", {}))
    table.attrs.update(attrs)
    return table


def _aggregated(table: Any, periods: Periods, types: dict[str, str]) -> Any:
    if isinstance(table, LongTable):
        return table.aggregated(periods)
    schedule = periods.schedule()
    values = schedule.reduce(table.to_numpy())
    for j, name in enumerate(table.columns):
        period = PERIODS.get(types.get(name, ""))
        if period:
            radians = 2 * np.pi * table[[name]].to_numpy() / period
            means = np.arctan2(schedule.reduce(np.sin(radians)), schedule.reduce(np.cos(radians)))
            values[:, [j]] = means * period / (2 * np.pi) % period
    gaps: Any = np.isnan(values)
    periods.check_complete(~gaps.all(axis=1), gaps.any(axis=1))
    return type(table)(values, periods.all, table.columns).dropna(how="all")


def _as_it_stands(source: Any, request: Request, together: bool) -> pd.DataFrame | LongTable:
    from gpu_npcp._files.reading.sources import read_columns
    from gpu_npcp._files.reading.table import make_frame
    from gpu_npcp._files.reading.unpack import read_bytes, unpacked

    if netcdf.is_netcdf(source):
        return _with_types(netcdf.read_table(source, request), request)
    data = read_bytes(source)
    if isinstance(data, bytes):
        data, sheet = unpacked(data, request.sheet)
        request = replace(request, sheet=sheet) if sheet is not request.sheet else request
        data = unpacked(data, sheet)[0]  # a workbook in an archive is bounded too
        if data.startswith(netcdf.STARTS):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "data.nc")).write_bytes(data)
                return _with_types(netcdf.read_table(path, request), request)
    request.point_out_unused("it is for NetCDF files", "variable")
    try:
        table = read_columns(data, request)
    except ValueError:
        earlier = (request.memory or {}).get("delimiter")
        if earlier is None or request.delimiter:
            raise
        table = read_columns(data, replace(request, delimiter=earlier))  # one row may not show it
    del data
    return make_frame(*table, request, together)


def _with_types(table: Any, request: Request) -> Any:
    """Note those of a NetCDF file's columns. A variable's name stands for all its series."""
    declared = request.column_types
    if declared is None:
        return table
    names = list(table.data if isinstance(table, LongTable) else table.columns)
    if isinstance(declared, dict) and list(declared) == [request.variable] != names:
        (declared,) = declared.values()
    kinds = zip(names, by_column(declared, names), strict=True)
    table.attrs["column_types"] = {name: each for name, each in kinds if each}
    return table


def _with_months(table: Any, asked: bool, allowed: bool) -> Any:
    """Unroll each series' months if that is wanted."""
    import pandas as pd

    grouped = isinstance(table, LongTable)
    has_cells = table.has_types if grouped else any(each.kind == "O" for each in table.dtypes)
    if has_cells or (grouped and len(table.data) < 12 and not asked):
        return table
    frames = table.frames() if grouped else {"value": table}
    first = next(iter(frames.values()))
    found = monthly_tables.month_columns(first, asked)
    if asked and not found:
        raise ValueError(
            'layout="months" needs a row for each year and twelve columns of data; got '
            f"{first.shape[1]}, with the time in {table.index.name or 'no column'}. Leave it out, "
            "or name those as time=... and columns=..."
        )
    if found and (asked or allowed):
        others = dict.fromkeys(monthly_tables.others(first, found[0]), "no month")
        table.attrs["skipped"] |= others
        if others:
            notice(f"left out {', '.join(map(repr, others))}, beside the twelve months")
        if not asked:
            notice("the table has a row a year and a column a month, and was read as one series")
        parts = {
            name: monthly_tables.unrolled(frame, *found)["value"] for name, frame in frames.items()
        }
        return pd.concat(parts, axis=1, sort=True)
    if found:
        notice(
            "the table has a row a year and a column a month, and each column is taken as a "
            'variable; layout="months" makes one monthly series of them'
        )
    if first.shape[1] == 31 and getattr(table.index, "freqstr", "") == "M":
        notice("the table seems to have a column for each day, and each is taken as a variable")
    return table
