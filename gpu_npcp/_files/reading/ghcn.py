"""Reads GHCN-Daily's .dly files, which have a line for each station, month and element."""

from __future__ import annotations

import re

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Vocabulary
from gpu_npcp._files.reading.column import FileColumn
from gpu_npcp._files.reading.request import check_cells

_START = r"[A-Z]{2}[\w-]{9}\d{4}(?:0[1-9]|1[0-2])[A-Z][A-Z\d*]{3}"
_DAY = r"(?: {4}| {3}[-\d]| {2}[-\d]\d| [-\d]\d\d|[-\d]\d{3})\d.{3}"
"""A value in five places, and flags for its measurement, its quality and its source."""
_LINE = re.compile(rf"{_START}(?:{_DAY}){{31}}", re.ASCII)
_WIDTH, _MISSING = 21 + 31 * 8, -9999


def is_ghcn(start: bytes | str) -> bool:
    text = start.decode("latin-1").replace("\0", "") if isinstance(start, bytes) else start
    return re.match(rf"\W*{_START}(?:{_DAY}){{2}}", text, re.ASCII) is not None


def read_ghcn(text: str, vocabulary: Vocabulary) -> list[FileColumn]:
    """Return the dates, a column for each element, and the stations if there are several."""
    import pandas as pd

    numbers, lines = _checked_lines(text)
    letters = np.frombuffer("".join(lines).encode("ascii", "replace"), "S1").reshape(-1, _WIDTH)
    stations, names = pd.factorize(_field(letters, 0, 11).astype(str))
    elements, titles = pd.factorize(_field(letters, 17, 21).astype(str))
    years, months = (_field(letters, *places).astype(int) for places in ((11, 15), (15, 17)))
    cells = letters[:, 21:].reshape(-1, 31, 8)
    values = _field(cells, 0, 5).astype(float)

    month = ((years - 1970) * 12 + months - 1).astype("M8[M]")[:, None]
    days = month.astype("M8[D]") + np.arange(31)
    exists = days.astype("M8[M]") == month
    line_of = np.nonzero(exists)[0]
    keys = pd.MultiIndex.from_arrays([stations[line_of], days[exists].astype(np.int64)])
    rows, distinct = keys.factorize(sort=True)
    check_cells(len(distinct) * len(titles))
    if (twice := pd.Index(rows * len(titles) + elements[line_of]).duplicated()).any():
        raise ValueError(
            f"line {numbers[line_of[twice.argmax()]]} repeats the station, month and element of an "
            "earlier line; take one of them out"
        )
    table = np.full((len(titles), len(distinct)), np.nan)
    table[elements[line_of], rows] = np.where(values == _MISSING, np.nan, values)[exists]
    source = np.empty(len(distinct), int)
    source[rows] = numbers[line_of]
    _point_out_flags(exists & (cells[..., 6] != b" ") & (values != _MISSING), numbers)

    used = ~np.isnan(table).all(axis=0)
    used = np.maximum.accumulate(used) & np.maximum.accumulate(used[::-1])[::-1]
    if not used.any():
        raise ValueError("the file has no rows of data")
    station, day = (distinct.get_level_values(at).to_numpy()[used] for at in range(2))
    dates, source = pd.DatetimeIndex(day.astype("M8[D]").astype("M8[us]")), source[used]
    columns = [FileColumn.of_values("date", dates, source)]
    for title, own in zip(titles, table[:, used], strict=True):
        columns.append(FileColumn.of_values(str(title), own, source))
    if len(names) > 1:
        columns.append(FileColumn.of_text("station", names[station], source, vocabulary))
    return columns


def _checked_lines(text: str) -> tuple[Array, list[str]]:
    """Return the numbers of the lines that are not blank, and those. Editors trim their ends."""
    every = enumerate(text.lstrip("\ufeff").splitlines(), 1)
    lines = {at: line.rstrip().ljust(_WIDTH) for at, line in every if line.strip()}
    for at, line in lines.items():
        if not _LINE.fullmatch(line):
            raise ValueError(
                f"line {at} does not have the 31 days of a GHCN-Daily line; mend it or take it out"
            )
    return np.array(list(lines)), list(lines.values())


def _field(letters: Array, start: int, stop: int) -> Array:
    return np.ascontiguousarray(letters[..., start:stop]).view(f"S{stop - start}")[..., 0]


def _point_out_flags(flagged: Array, numbers: Array) -> None:
    notice("GHCN-Daily values are read as stored: temperatures in 0.1 \u00b0C, and rain in 0.1 mm")
    if flagged.any():
        line, day = np.argwhere(flagged)[0]
        notice(
            f"day {day + 1} on line {numbers[line]} failed one of NOAA's checks of quality "
            f"({flagged.sum():,} in all); such values are kept, unless you change them to -9999"
        )
