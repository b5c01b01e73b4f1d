"""Mends rows of data that have more or fewer cells than the table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpu_npcp._files.reading.cells import Kind, Vocabulary

Rows = list[list[str]]
_TOKEN = re.compile(r"\*{3,}|-?[\d.]+(?=-\d+[.\s-]|-\d+$|\*{3})|\S+")
_MOST_STEPS = 12


def mend_rows(
    rows: Rows, width: int, texts: Sequence[str] | None, vocabulary: Vocabulary
) -> tuple[Rows, int, dict[int, list[str]]]:
    """Return the rows, the width, and the remarks that were cut off the ends of rows.

    `texts` are the lines, if spaces part the cells. Blank cells then show by their places.
    """
    if all(len(row) == width for row in rows):
        return rows, width, {}

    def is_value(cell: str) -> bool:
        return vocabulary.kind(cell) != Kind.WORD

    usual = [row for row in rows[len(rows) // 3 :] if len(row) == width][:50]
    valued = [2 * sum(is_value(row[j]) for row in usual) > len(usual) for j in range(width)]
    if texts is not None and any(valued) and not valued[-1]:  # most rows may have the remark
        least = max(j for j in range(width) if valued[j]) + 1
        if any(len(row) == least > 1 and all(map(is_value, row)) for row in rows):
            width, valued = least, valued[:least]
    mended, remarks = list(rows), {}
    ends = None if texts is None else _right_edges(texts, rows, width)
    for at, row in enumerate(rows):
        if len(row) == width or not any(valued):
            continue
        if texts is not None and ends and len(row) < width:
            row = _by_place(texts[at], ends) or row
        fitting = [is_value(cell) for cell, wanted in zip(row, valued, strict=False) if wanted]
        if not (fitting and all(fitting) and re.search(r"\d", "".join(row[:width]))):
            continue
        extra = list(filter(None, row[width:]))
        if not extra:
            mended[at] = row
        elif vocabulary.kind(extra[0]) == Kind.WORD or (texts and extra[0] in ("*", "**")):
            mended[at], remarks[at] = row[:width], extra
    return mended, width, remarks


def _right_edges(texts: Sequence[str], rows: Rows, width: int) -> tuple[int, ...] | None:
    """Return where each cell ends, if most full lines agree in that."""
    full = [text for text, row in zip(texts, rows, strict=True) if len(row) == width][-200:]
    edges = Counter(tuple(each.end() for each in re.finditer(r"\S+", text)) for text in full)
    best, count = edges.most_common(1)[0] if edges else ((), 0)
    return best if len(best) == width and count > 0.6 * len(full) else None


def _by_place(text: str, ends: tuple[int, ...]) -> list[str] | None:
    """Cut a line at the columns' edges, unless that would cut a number or leave one hanging."""
    cuts = {each.end() for each in _TOKEN.finditer(text)}
    cells = [text[start:stop] for start, stop in zip((0, *ends), ends, strict=False)]
    for cell, end in zip(cells, ends, strict=True):
        if cell.strip() and (" " in cell.strip() or (end not in cuts and cell[-1] != "*")):
            return None
    return None if text[ends[-1] :].strip() else [cell.strip() for cell in cells]


def continues(times: Sequence[str], cell: str) -> bool | None:
    """Whether a cell goes on from a column's last ones; None unless those count regularly."""
    if len(times) < 4 or not all(map(str.isdecimal, times[-4:])):
        return None
    steps = np.diff(list(map(int, times[-4:])))
    if not steps[0] or (steps != steps[0]).any():
        return None
    return cell.isdecimal() and bool(0 < (int(cell) - int(times[-1])) / steps[0] <= _MOST_STEPS)
