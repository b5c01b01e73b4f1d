"""The arguments of `read_series`, checked once."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from gpu_npcp._checks import check_choice, check_integer
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._files.reading.cells import Vocabulary
from gpu_npcp._input.column_types import check_declared
from gpu_npcp._input.time.aggregation import Periods

AGGREGATES, PERIODS, LAYOUTS = (
    ("mean", "sum", "max", "min"),
    ("year", "month"),
    ("months", "across"),
)
MAX_BYTES = 100_000_000
MAX_CELLS = 60_000_000
MAX_UNTIDY_CELLS = 4_000_000
"""Of a workbook, or of text that has to be read cell by cell."""


@dataclass(frozen=True)
class Request:
    columns: Any = None
    time: Any = None
    missing: Any = ()
    header: Any = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: Any = None
    skip: int | None = None
    layout: str | None = None
    group: Any = None
    variable: Any = None
    aggregate: str | None = None
    every: str | None = None
    year_starts: int | None = None
    column_types: Any = None
    memory: dict[str, Any] | None = None
    """What earlier editions of the file have settled. The reader heeds it, and adds to it.

    It has the "columns" of data, the "time" columns, the "date_order", the "decimal" mark and the
    "delimiter"; and as "open_period" the last period that was aggregated, if it is not over yet.
    """

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [".", ",", None])
        check_choice("date_order", self.date_order, ["dmy", "mdy", None])
        check_choice("layout", self.layout, [*LAYOUTS, None])
        check_choice("aggregate", self.aggregate, [*AGGREGATES, None])
        check_choice("every", self.every, [*PERIODS, None])
        check_declared("column_types", self.column_types)
        if self.skip is not None:
            check_integer("skip", self.skip, 0, 10**9)
        if self.header is not None and self.header is not False:
            check_integer("header, unless False,", self.header, 1 + (self.skip or 0), 10**9)
        if self.year_starts is not None:
            check_integer("year_starts", self.year_starts, 1, 12)
            if self.every == "month":
                self.point_out_unused("the periods are months", "year_starts")
        if self.aggregate is None and (self.every or self.year_starts):
            raise ValueError(
                f"every and year_starts need aggregate=..., one of {', '.join(AGGREGATES)}"
            )

    @functools.cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(listed(self.missing))

    @property
    def declares_categories(self) -> bool:
        declared = self.column_types or {}
        return "category" in ([declared] if isinstance(declared, str) else declared.values())

    def periods_of(self, times: Any) -> Periods:
        return Periods(times, str(self.aggregate), self.every, self.year_starts)

    def point_out_unused(self, reason: str, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                warn_of_unused(f'{name}="{value}"', reason)


KEYWORDS = tuple(field.name for field in dataclasses.fields(Request) if field.name != "memory")


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"the file holds more than {MAX_BYTES // 10**6} MB, the most that is read; load it "
            "yourself and pass the array to change_point_test"
        )


def check_cells(count: int, tidy: bool = True, why: str = "") -> None:
    if count > (most := MAX_CELLS if tidy else MAX_UNTIDY_CELLS):
        raise ValueError(f"the file holds more than {most:,} cells, the most that is read{why}")


def missing_extra(kind: str, extra: str, error: ImportError) -> ImportError:
    return ImportError(f"{kind} need this package's {extra} extra ({error})")
