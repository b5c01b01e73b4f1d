"""From a file to rows of text cells."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import sys
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_npcp._checks import show
from gpu_npcp._errors import describe, notice, warn_of_unused
from gpu_npcp._files.reading.cells import Kind, Vocabulary, tidy

MAX_BYTES = 100_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_COMMENT = re.compile(r"\s*(#(?!N/A|NV|DIV/0|VALUE!|REF!|NUM!|NAME\?)|%|//)[#%/ \t]*")


@dataclass
class Grid:
    rows: list[list[str]]
    lines: list[int]
    """Each row's line in the file, from 1."""
    delimiter: str | None = None
    comments: dict[int, list[str]] = field(default_factory=dict)
    """The cells of comment lines, by line."""


def read_grid(
    source: Any,
    vocabulary: Vocabulary,
    encoding: str | None,
    delimiter: str | None,
    sheet: Any,
    decimal: str | None,
) -> Grid:
    data = _read_bytes(source)
    if isinstance(data, str):
        _point_out_unused("the file is open as text already", encoding=encoding, sheet=sheet)
        return _from_text(data, vocabulary, delimiter, decimal)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        _point_out_unused("the file is a spreadsheet", encoding=encoding, delimiter=delimiter)
        return _from_spreadsheet(data, sheet, decimal)
    if sheet is not None:
        raise ValueError(f'sheet="{sheet}" was given, but the file is not a spreadsheet')
    if data.startswith(b"\x93NUMPY"):
        _point_out_unused("the file is an array", encoding=encoding, delimiter=delimiter)
        return _from_npy(data, decimal)
    return _from_text(_decode(data, encoding), vocabulary, delimiter, decimal)


def _point_out_unused(reason: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            warn_of_unused(f'{name}="{value}"', reason)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"the file holds more than {MAX_BYTES // 10**6} MB, the most that is read; load it "
            "yourself and pass the array to change_point_test"
        )


def _read_bytes(source: Any) -> bytes | str:
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if hasattr(source, "read"):
        data = source.read(MAX_BYTES + 1)
    elif isinstance(source, (str, os.PathLike)):
        try:
            with open(os.path.expanduser(source), "rb") as file:
                _check_size(os.fstat(file.fileno()).st_size)
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise type(error)(f"cannot read {source}: {error.strerror}") from None
    else:
        raise TypeError(f'source must be a path, "-" or an open file; got {show(source)}')
    _check_size(len(data))
    return data


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None:  # text in UTF-16 without a mark has a zero in every other byte
        even, odd = (data[start:2000:2].count(0) > len(data[:2000]) / 4 for start in (0, 1))
        encoding = None if even == odd else "utf-16-be" if even else "utf-16-le"
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must name a text encoding; got {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"the file is not in {encoding} ({error}); give encoding=..."
            ) from None
        text, guessed = data.decode("cp1252", "replace"), True
    text = text.rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(
            "the file is not text, a spreadsheet or .npy; if it is compressed, unpack it"
        )
    if guessed:
        # Digits are the same in every legacy code page, so only names and labels are at stake.
        notice(
            "the file is not UTF-8, and was read as Windows-1252; if names look wrong, give "
            "encoding=..."
        )
    return text


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' in line:
        try:
            return [
                tidy(cell)
                for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise ValueError(f"cannot split {show(line)}: {error}") from None
    return [tidy(cell) for cell in line.split(delimiter)]


def _records(text: str) -> list[tuple[int, str]]:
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


def _from_text(
    text: str, vocabulary: Vocabulary, delimiter: str | None, decimal: str | None
) -> Grid:
    records = _records(text)
    if records and (declared := re.fullmatch(r'"?sep=(.)"?\s*', records[0][1])):
        delimiter, records = delimiter or declared[1], records[1:]
    comments = {at: line[mark.end() :] for at, line in records if (mark := _COMMENT.match(line))}
    records = [record for record in records if record[0] not in comments]
    if delimiter is None:
        delimiter = _find_delimiter([line for _, line in records], vocabulary, decimal)
    else:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1:
            raise ValueError(
                f'delimiter must be one character, "tab" or "space"; got {delimiter!r}'
            )
    return Grid(
        [_split(line, delimiter) for _, line in records],
        [at for at, _ in records],
        delimiter,
        {at: _split(line, delimiter) for at, line in comments.items()},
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


def _from_cells(rows: Any, decimal: str | None) -> Grid:
    """Numbers get the decimal mark that they will be read with, or 1.234 could become 1234."""

    def text(cell: Any) -> str:
        if isinstance(cell, (float, np.floating)):
            return str(cell).replace(".", decimal or ".")
        return tidy(" ".join(str(cell).split()))

    texts = [list(map(text, row)) for row in rows]
    return Grid(texts, list(range(1, len(texts) + 1)))


def _from_npy(data: bytes, decimal: str | None) -> Grid:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header can raise almost anything
        raise ValueError(f"cannot read the .npy file: {describe(error)}") from None
    if array.dtype.names and array.ndim == 1:
        return _from_cells([array.dtype.names, *array], decimal)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
        raise ValueError(
            "the .npy file must hold real numbers, of shape (n,) or (n, d); "
            f"got {array.dtype} of shape {array.shape}"
        )
    array = (array + 0).reshape(len(array), -1)
    return _from_cells(
        [[f"column {j + 1}" for j in range(array.shape[1])], *array.tolist()], decimal
    )


def _from_spreadsheet(data: bytes, sheet: Any, decimal: str | None) -> Grid:
    import pandas as pd

    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        else:
            unpacked = len(data)
        sheets = {}
        if unpacked <= MAX_BYTES:
            sheets = pd.read_excel(
                io.BytesIO(data), None, header=None, dtype=object, na_filter=False
            )
    except ImportError as error:
        raise ImportError(f"spreadsheets need this package's excel extra ({error})") from None
    except Exception as error:  # each engine has errors of its own
        raise ValueError(f"cannot read the file as a spreadsheet: {describe(error)}") from None
    _check_size(unpacked)
    filled = [name for name, frame in sheets.items() if frame.size]
    if sheet is not None:
        matching = [name for name in sheets if name.casefold() == str(sheet).casefold()]
        if not matching:
            raise ValueError(f"sheet must be one of {list(sheets)}; got {sheet!r}")
        filled = matching
    if len(filled) > 1:
        raise ValueError(f'the sheets {filled} all have data; choose one, as sheet="{filled[0]}"')
    return _from_cells(sheets[filled[0]].to_numpy().tolist() if filled else [], decimal)
