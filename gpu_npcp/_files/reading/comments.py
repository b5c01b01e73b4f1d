"""Tells comments from rows of data that only start as they do, such as those of station #1."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

from gpu_npcp._errors import notice
from gpu_npcp._files.reading.cells import Kind, Vocabulary

COMMENT = re.compile(r"\s*(#(?!N/A|NV|DIV/0|VALUE!|REF!|NUM!|NAME\?)|%|//)[#%/ \t]*")
_VALUES = (Kind.NUMBER, Kind.DATE)
_LINES_JUDGED = 200


class RowForm:
    """The kinds of cell in a usual row of a table, judged from some of its lines."""

    def __init__(
        self, lines: Sequence[str], split: Callable[[str], list[str]], vocabulary: Vocabulary
    ) -> None:
        self.split, self._vocabulary = split, vocabulary
        forms = map(self._kinds, map(split, lines[:: max(1, len(lines) // _LINES_JUDGED)]))
        counts = Counter(each for each in forms if Kind.NUMBER in each)
        self._usual = counts.most_common(1)[0][0] if counts else ()

    def _kinds(self, cells: Sequence[str]) -> tuple[Kind, ...]:
        return tuple(map(self._vocabulary.kind, cells))

    def _fits(self, cells: Sequence[str]) -> bool:
        """A row may have gaps, and now and then a stray word."""
        if not 0 < len(cells) == len(self._usual):
            return False
        if (kinds := self._kinds(cells))[0] != self._usual[0]:
            return False
        valued = [own for own, usual in zip(kinds, self._usual, strict=True) if usual in _VALUES]
        return sum(each in _VALUES for each in valued) >= max(1, valued.count(Kind.WORD))

    def is_data(self, line: str) -> bool:
        """Whether a line that starts with a comment's mark is a row whose label starts so."""
        labelled = self._usual[:1] == (Kind.WORD,)
        return labelled and starts_a_label(line) and self._fits(self.split(line))

    def point_out_disabled_rows(self, comments: dict[int, list[str]]) -> None:
        """Take the cells of comments, without their marks, by line."""
        if found := [at for at, cells in comments.items() if self._fits(cells)]:
            notice(
                f"line {min(found)} looks like a row of data, but starts as a comment does and was "
                f"passed over ({len(found):,} in all); to use it, take away the mark"
            )


def starts_a_label(line: str) -> bool:
    """Whether the mark is joined to what follows, as in "#1", or is a percent sign."""
    return re.match(r"\s*(#[^#\s]|%[^%])", line) is not None


def lines_of_the_table(lines: Sequence[str]) -> list[str]:
    """Return the lines that show what a row is like. Every row may have a label such as "#1"."""
    plain = [line for line in lines if not COMMENT.match(line)]
    if sum(bool(re.search(r"\d", line)) for line in plain[:_LINES_JUDGED]) > 1:
        return plain
    return [line for line in lines if starts_a_label(line) or not COMMENT.match(line)]
