"""What the text of a cell can mean: nothing, a number, or a date."""

from __future__ import annotations

import enum
import re
from collections.abc import Sequence

from gpu_npcp._input.cells import BELOW

_MISSING = re.compile(
    r"|n\.?/?a\.?|n\.?d\.?|[+-]?nan|nat|null|none|missing|#n/a|#nv|<na>|\*+|[-\u2013\u2014]+|\.+|\?",
    re.IGNORECASE,
)
_NUMBERS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}' \xa0\u202f\u2019]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][+-]?\d+)?|[+-]?[iI]nf(?:inity)?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
}
_MARKED = re.compile(
    r"(.*\d\.?) ?([*#\u2020\u2021?!^]{1,2}|[eEpP]"
    r"|[(\[][a-zA-Z. ]+[)\]]|(?i:prov|prel|est)[a-z]*\.?)"
)
BRACKETED = re.compile(r"\( ?([\d.,][\d.,' ]*?) ?\)")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = (
    r"\d\d?(?::\d\d(?::\d\d(?:\.\d+)?)?|\.\d\d\.\d\d)"
    r"(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?"
)
DATES = {
    "year first": re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]+({CLOCK}))?"),
    "year last": re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|\d\d)(?:,? +({CLOCK}))?"),
    "quarter": re.compile(r"(\d{4})[-: ]?[Qq]([1-4])|[Qq]([1-4])[-/ ](\d{4})"),
    "week": re.compile(r"(\d{4})-?W(\d\d)"),
    "month": re.compile(r"(\d{4})[-/M](\d\d?|\d{4})|(\d\d?)[-/](\d{4})"),
    "words": re.compile(
        rf"(?:[a-z]+,? )?(?:\d\d?\w{{0,2}}[-. /]+{_MONTH}|{_MONTH}(?: \d\d?\w{{0,2}},?)?)"
        rf"[- /]+(?:\d{{4}}|\d\d)(?: {CLOCK})?|\d{{4}}[- /]{_MONTH}(?:[- /]\d\d?)?",
        re.IGNORECASE,
    ),
}
_PLAIN_FORMS = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_PLAIN_FORMS |= str.maketrans(
    {0xFF00 + at: chr(0x20 + at) for at in range(0x0B, 0x1A)}
)  # full width


class Kind(enum.IntEnum):
    MISSING = 0
    NUMBER = 1
    DATE = 2
    WORD = 3


def tidy(cell: str) -> str:
    return (
        cell.strip()
        if cell.isascii() and cell.isprintable()
        else cell.translate(_PLAIN_FORMS).strip()
    )


def unmarked(cell: str) -> str:
    """Return what a cell such as 9.8* or (1.9) stands for, or else the cell."""
    if marked := _MARKED.fullmatch(cell):
        cell = marked[1]
    return f"-{negative[1]}" if (negative := BRACKETED.fullmatch(cell)) else cell


def detection_limit(cell: str) -> str | None:
    """Return the number in a cell such as <0.5."""
    opening = BELOW.match(cell)
    return cell[opening.end() :] if opening and _is_number(cell[opening.end() :]) else None


def _is_number(cell: str) -> bool:
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """Return the number that a cell spells with that decimal mark, if it spells one."""
    if not _NUMBERS[decimal].fullmatch(cell):
        return None
    if decimal == "." and cell.isascii() and not ("," in cell or " " in cell or "'" in cell):
        return float(cell)
    return float(re.sub(rf"[^\w+\-{decimal}]", "", cell).replace(",", "."))


class Vocabulary:
    """Tells the kind of a cell, given the user's own spellings of a missing value."""

    def __init__(self, missing: Sequence[object] = ()) -> None:
        self._words = {tidy(str(each)).casefold() for each in missing}
        self.spellings = [tidy(str(each)) for each in missing]
        spelled = (
            to_number(word, "." if _NUMBERS["."].fullmatch(word) else ",") for word in self._words
        )
        self.missing_numbers = [each for each in spelled if each is not None]

    def kind(self, cell: str) -> Kind:
        if _is_number(cell):
            return Kind.NUMBER
        if _MISSING.fullmatch(cell) or cell.casefold() in self._words:
            return Kind.MISSING
        if _is_number(unmarked(cell)) or detection_limit(cell):
            return Kind.NUMBER
        return Kind.DATE if any(form.fullmatch(cell) for form in DATES.values()) else Kind.WORD
