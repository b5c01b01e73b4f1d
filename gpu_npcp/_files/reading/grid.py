"""From text, or the cells of a sheet, to rows of text cells."""

from __future__ import annotations

import csv
import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_npcp._checks import show
from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind, Vocabulary, tidy
from gpu_npcp._files.reading.comments import COMMENT, RowForm, lines_of_the_table
from gpu_npcp._files.reading.request import Request

_DELIMITERS = ("\t", ";", "|", ",", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


@dataclass
class Grid:
    rows: list[list[str]]
    lines: list[int]
    """Each row's line in the file, from 1."""
    delimiter: str | None = None
    comments: dict[int, list[str]] = field(default_factory=dict)
    """The cells of comment lines, by line."""
    texts: Sequence[str] = ()
    """The lines of the rows as they stand, if spaces part the cells."""
    form: RowForm | None = None
    """Of its rows, if it is text."""


_FUSED_STARS = re.compile(r"(?<=\d)(?=\*{3})|(?<=\*{3})(?=[-.\d])")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join((_FUSED_STARS.sub(" ", line) if "***" in line else line).split())
    if '"' in line:
        try:
            return [
                tidy(cell)
                for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise ValueError(f"cannot split {show(line)}: {error}") from None
    return [tidy(cell) for cell in line.split(delimiter)]


def records_of(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines that are not blank. A quoted cell may run over a few lines."""
    lines, records, at = re.split(r"\r\r?\n|\r|\n", text.lstrip("\ufeff")), [], 0
    while at < len(lines):
        stop = at + 1
        if lines[at].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[at]):
            closing = (i for i in range(stop, min(len(lines), at + 6)) if lines[i].count('"') % 2)
            stop = next(closing, at) + 1
        if (record := " ".join(lines[at:stop])).strip():
            records.append((at + 1, record))
        at = stop
    return records


def from_records(records: list[tuple[int, str]], request: Request) -> Grid:
    delimiter, vocabulary, decimal = request.delimiter, request.vocabulary, request.decimal
    records = [record for record in records if record[0] > (request.skip or 0)]
    if records and (declared := re.fullmatch(r'"?sep=(.)"?\s*', records[0][1])):
        delimiter, records = delimiter or declared[1], records[1:]
    usual = lines_of_the_table([line for _, line in records])
    if delimiter is None:
        delimiter = _find_delimiter(usual, vocabulary, decimal)
    else:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1:
            raise ValueError(
                f'delimiter must be one character, "tab" or "space"; got {delimiter!r}'
            )
    form = RowForm(usual, functools.partial(_split, delimiter=delimiter), vocabulary)
    comments = {
        at: line[mark.end() :]
        for at, line in records
        if (mark := COMMENT.match(line)) and not form.is_data(line)
    }
    records = [record for record in records if record[0] not in comments]
    return Grid(
        [_split(line, delimiter) for _, line in records],
        [at for at, _ in records],
        delimiter,
        {at: _split(line, delimiter) for at, line in comments.items()},
        [line for _, line in records] if delimiter == " " else (),
        form,
    )


def _find_delimiter(lines: Sequence[str], vocabulary: Vocabulary, decimal: str | None) -> str:
    """Return the delimiter that leaves most of the text in cells that are numbers or dates."""
    sample = [line for line in lines[:: max(1, len(lines) // 200)] if re.search(r"\d", line)]

    def score(delimiter: str) -> float:
        rows = [_split(line, delimiter) for line in sample]
        if sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return -1
        cells = [cell for row in rows for cell in row]
        read = sum(len(cell) for cell in cells if vocabulary.kind(cell) != Kind.WORD)
        widths = Counter(map(len, rows)).most_common(1)[0][1] / len(rows)
        # Commas and spaces also occur within cells, so the other marks go first.
        return read / max(1, sum(map(len, cells))) + widths / 2 + (delimiter in "\t;|") * (read > 0)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: round(scores[delimiter], 1))
    whole = [line.strip() for line in sample]
    if best == " " and all(re.fullmatch(r"-?\d{1,3}( \d{3})*([.,]\d+)?", line) for line in whole):
        raise ValueError(
            f"{whole[0]!r} and lines like it could be one number or several; give "
            'delimiter="space" for several, or delimiter=";" for one'
        )
    numbers = [line for line in whole if re.fullmatch(r"[+-]?\d+(,\d+)?", line)]
    if len(numbers) > 0.9 * len(whole) and any("," in line for line in numbers):
        return ";" if decimal == "," else _comma_in_numbers(lines, numbers)
    return best if scores[best] >= 0 else ";"


def _comma_in_numbers(lines: Sequence[str], numbers: Sequence[str]) -> str:
    """Decide whether lines such as 12,5 are two columns or one with a decimal comma."""
    above = lines[: next(at for at, line in enumerate(lines) if line.strip() == numbers[0])]
    if any(len(_split(line, ",")) == 2 for line in above[-2:]):
        return ","
    steps = np.diff([int(line.partition(",")[0]) for line in numbers])
    if all("," in line for line in numbers) and ((steps > 0).all() or (steps < 0).all()):
        return ","
    if above:
        notice(
            "the header has one name, so commas were read as part of the numbers; if they "
            'part two columns, give delimiter=","'
        )
        return ";"
    example = next(line for line in numbers if "," in line)
    raise ValueError(
        f"{example!r} could be two columns, or one with a decimal comma; give "
        'delimiter="," for two, or decimal="," for one'
    )


def from_cells(rows: dict[int, list[Any]], request: Request) -> Grid:
    """Numbers get the decimal mark that they will be read with, or 1.234 could become 1234."""

    def text(cell: Any) -> str:
        if isinstance(cell, (float, np.floating)):
            return str(cell).replace(".", request.decimal or ".")
        return tidy(" ".join(str(cell).split()))

    lines = [line for line in rows if line > (request.skip or 0)]
    return Grid([list(map(text, rows[line])) for line in lines], lines)
