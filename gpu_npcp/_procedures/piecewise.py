"""Tests a stack of series piece by piece, here or on a Dask cluster, to the same results."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, BackendArray
from gpu_npcp._engine.calendar import Calendar
from gpu_npcp._engine.doubts import warn_of_level
from gpu_npcp._engine.many import Findings, Stack
from gpu_npcp._engine.patterns import Patterns
from gpu_npcp._input.options import Options
from gpu_npcp._input.pieces import Piece
from gpu_npcp._input.sample import usable_rows
from gpu_npcp._input.usable import EndToEnd, WithGaps
from gpu_npcp._maths.sequential import Tallies
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._procedures.cluster import run_on_cluster
from gpu_npcp._progress import SILENT, Progress


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a worker needs beside its piece."""

    times: Any
    options: Options
    statistic: str

    def stack(self, values: BackendArray | EndToEnd) -> Stack:
        """Take (B, n, d) values, or series that have had their gaps left out."""
        series = values
        if not isinstance(values, EndToEnd):
            policy, flags = self.options.nan_policy, _backends.row_flags
            series = WithGaps(values, usable_rows(values, policy, "series", self.times, flags))
        calendar = Calendar(self.times, series.n, self.options)
        calendar.check(np.arange(series.n))
        return Stack(series, calendar, STATISTICS[self.statistic])

    def warn_of_level(self, values: BackendArray | EndToEnd) -> None:
        samples = values.sample() if isinstance(values, EndToEnd) else values
        warn_of_level(samples, STATISTICS[self.statistic], self.options)


def _on_piece(plan: Plan, piece: Piece, method: Callable[..., Any], *arguments: Any) -> Any:
    return method(plan.stack(piece.load()), *arguments)


class Piecewise:
    """Stands in for a `Stack`. No more than one piece is in a process's memory at a time."""

    def __init__(self, pieces: Sequence[Piece], plan: Plan, client: Any) -> None:
        self._pieces, self._plan, self._client = pieces, plan, client

    def _run(
        self,
        method: Callable[..., Any],
        calls: dict[int, tuple[Any, ...]],
        progress: Progress | None,
    ) -> Iterator[tuple[int, Any]]:
        """Yield each piece's number and result. With `progress`, the method takes a share of it."""
        numbers, shares = list(calls), progress or SILENT
        given: list[Any] = [(self._plan, self._pieces[at], method, *calls[at]) for at in numbers]
        if self._client is None:
            for done, each in enumerate(given):
                share = (shares.part(done, done + 1, len(given)),) if progress else ()
                yield numbers[done], _on_piece(*each, *share)
            return
        given = [(*each, *[SILENT] * bool(progress)) for each in given]
        with contextlib.closing(
            run_on_cluster(_on_piece, given, self._client, lambda: None)
        ) as results:
            for done, (at, result) in enumerate(results, 1):
                shares.update(done / len(given))
                yield numbers[at], result

    def _places(self, series: Array) -> dict[int, slice]:
        """Return the part of the increasing `series` that lies in each piece, if any does."""
        ends = [np.searchsorted(series, [each.start, each.stop]) for each in self._pieces]
        return {at: slice(low, high) for at, (low, high) in enumerate(ends) if low < high}

    def test(self, progress: Progress) -> Findings:
        middle, options = self._pieces[len(self._pieces) // 2], self._plan.options
        if STATISTICS[self._plan.statistic].feature:
            self._plan.warn_of_level(middle.load())
        found = Findings.empty(self._pieces[-1].stop, middle.columns, options)
        for at, part in self._run(
            Stack.test, dict.fromkeys(range(len(self._pieces)), ()), progress
        ):
            for name, whole in vars(found).items():
                if isinstance(whole, set):
                    whole |= getattr(part, name)
                else:
                    whole[self._pieces[at].start : self._pieces[at].stop] = getattr(part, name)
        return found

    def draw_more(self, series: Array, tallies: Tallies, until: int, progress: Progress) -> Tallies:
        places, counts, drawn = self._places(series), tallies.counts, tallies.drawn
        calls = {
            at: (
                series[part] - self._pieces[at].start,
                Tallies(counts[:, part], drawn[:, part]),
                until,
            )
            for at, part in places.items()
        }
        for at, own in self._run(Stack.draw_more, calls, progress):
            counts[:, places[at]], drawn[:, places[at]] = own.counts, own.drawn
        return tallies

    def patterns(self, series: Array) -> list[Patterns]:
        places = self._places(series)
        calls = {at: (series[part] - self._pieces[at].start,) for at, part in places.items()}
        found = dict(self._run(Stack.patterns, calls, None))
        return [each for at in places for each in found[at]]
