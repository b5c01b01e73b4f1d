"""One column of a table, held so that millions of rows cost little."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import show
from gpu_npcp._files.reading.cells import Kind, Vocabulary, tidy
from gpu_npcp._wording import printable


@dataclass(frozen=True, eq=False)
class FileColumn:
    """Its cells are `texts[codes]`, unless a library has read them already."""

    name: str
    lines: Array
    kinds: Array
    codes: Array
    """Empty if there are `parsed` values."""
    texts: Sequence[str] = ()
    """The distinct cells."""
    parsed: Any = None
    """An array of floats, or an index of dates."""

    @classmethod
    def of_text(cls, name: str, cells: Any, lines: Array, vocabulary: Vocabulary) -> FileColumn:
        import pandas as pd

        codes, distinct = pd.factorize(
            np.array(cells, object) if isinstance(cells, list) else cells
        )
        texts = [*(tidy(str(each)) for each in distinct.tolist()), ""]  # the last is for code -1
        merged, texts = pd.factorize(np.array(texts, object))
        kinds = np.array(list(map(vocabulary.kind, texts)), np.int8)
        return cls(name, lines, kinds[merged][codes], merged[codes], texts.tolist())

    @classmethod
    def of_values(cls, name: str, values: Any, lines: Array) -> FileColumn:
        numeric = isinstance(values, np.ndarray)
        present = ~np.asarray(np.isnan(values) if numeric else values.isna())
        kinds = present * np.int8(Kind.NUMBER if numeric else Kind.DATE)
        return cls(name, lines, kinds, np.zeros(0, int), parsed=values)

    def __len__(self) -> int:
        return len(self.lines)

    @functools.cached_property
    def kind(self) -> Kind:
        """What most of its filled cells are."""
        counts = [np.count_nonzero(self.kinds == each.value) for each in list(Kind)[1:]]
        return Kind(1 + int(np.argmax(counts))) if any(counts) else Kind.MISSING

    @functools.cached_property
    def classes(self) -> Array:
        """A number for each row, from zero in the order of appearance, that equal cells share."""
        import pandas as pd

        cells = self.codes if self.parsed is None else self.parsed
        return pd.factorize(cells, use_na_sentinel=False)[0]

    @functools.cached_property
    def firsts(self) -> Array:
        """The row at which each of `classes` first appears."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.classes), prepend=-1))

    def cell(self, row: int) -> str:
        if self.parsed is None:
            return self.texts[self.codes[row]]
        return str(self.parsed[row]).removesuffix(".0") if self.kinds[row] else ""

    @property
    def cells(self) -> list[str]:
        return list(map(self.cell, range(len(self))))

    def where(self, row: int) -> str:
        return f"column {self.name!r} has {show(self.cell(row))} on line {self.lines[row]}"

    def take(self, rows: Any) -> FileColumn:
        part = replace(self, lines=self.lines[rows], kinds=self.kinds[rows])
        if self.parsed is None:
            return replace(part, codes=self.codes[rows])
        return replace(part, parsed=self.parsed[rows])


def find(columns: Sequence[FileColumn], name: object, argument: str) -> FileColumn:
    """Return the column of that name in any case, or at that position from 1."""
    return columns[position([column.name for column in columns], name, argument)]


def position(names: Sequence[str], name: object, argument: str) -> int:
    """An exact match wins. A name that repeats another in a different case has its place added."""
    wanted = " ".join(str(name).split())
    for at, each in enumerate(names):
        if " ".join(each.split()) in (wanted, f"{wanted} ({at + 1})"):
            return at
    for at, each in enumerate(names):
        if " ".join(printable(each).split()).casefold() == printable(wanted).casefold():
            return at
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listed = ", ".join(names[:40]) + (", and more" if len(names) > 40 else "")
    raise ValueError(f"{argument} names {name!r}, but the columns are {listed}")
