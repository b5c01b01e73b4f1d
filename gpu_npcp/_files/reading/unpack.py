"""From a path or a stream to the bytes of one table, and from those to text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from typing import Any

from gpu_npcp._checks import show
from gpu_npcp._errors import describe, notice
from gpu_npcp._files.reading import request
from gpu_npcp._files.reading.request import check_bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ\0": lzma}
ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_DWARFS = 3
"""A member so many times as large as all the others together is the table."""


def read_bytes(source: Any) -> bytes | str:
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if hasattr(source, "read"):
        data = source.read(request.MAX_BYTES + 1)
    elif isinstance(source, (str, os.PathLike)):
        try:
            with open(os.path.expanduser(source), "rb") as file:
                check_bytes(os.fstat(file.fileno()).st_size)
                data = file.read(request.MAX_BYTES + 1)
        except OSError as error:
            raise type(error)(f"cannot read {source}: {error.strerror}") from None
    else:
        raise TypeError(f'source must be a path, "-" or an open file; got {show(source)}')
    check_bytes(len(data))
    return data


def unpacked(data: bytes, member: Any) -> tuple[bytes, Any]:
    """Take off one layer of compression. Also return `member`, unless it was used to choose."""
    try:
        for start, module in _STREAMS.items():
            if data.startswith(start):
                return read_bytes(module.open(io.BytesIO(data))), member  # type: ignore[return-value]
        if data.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    chosen, member = _choose_member(archive, member)
                    check_bytes(chosen.file_size)
                    return read_bytes(archive.open(chosen)), member  # type: ignore[return-value]
                check_bytes(sum(each.file_size for each in archive.infolist()))
    except (
        OSError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise ValueError(
            f"cannot read the file as a spreadsheet or an archive: {describe(error)}"
        ) from None
    return data, member


def _choose_member(archive: zipfile.ZipFile, wanted: Any) -> tuple[zipfile.ZipInfo, Any]:
    hidden = re.compile(r"(.*/)?(\.|__MACOSX/)")
    members = [
        each for each in archive.infolist() if each.file_size and not hidden.match(each.filename)
    ]
    members.sort(key=lambda each: -each.file_size)
    for each in sorted(members, key=lambda each: each.filename != wanted):
        if each.filename.casefold() == str(wanted).casefold():
            return each, None
    if not members:
        raise ValueError("the archive has no file with data")
    largest, *others = members
    if others and (wanted or largest.file_size < _DWARFS * sum(each.file_size for each in others)):
        names = [each.filename for each in members[:20]]
        raise ValueError(f'the archive holds {names}; choose one, as sheet="{names[0]}"')
    if others:
        notice(
            f"of the archive's files the largest, {largest.filename!r}, was read; "
            "sheet=... names another"
        )
    return largest, wanted


def decode(data: bytes, encoding: str | None) -> str:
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
        raise ValueError("the file is not text, a spreadsheet, NetCDF, Parquet or .npy")
    if guessed:
        # Digits are the same in every legacy code page, so only names and labels are at stake.
        notice(
            "the file is not UTF-8, and was read as Windows-1252; if names look wrong, give "
            "encoding=..."
        )
    return text
