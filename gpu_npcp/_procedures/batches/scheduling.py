"""Tests a stack of series piece by piece, here or on a Dask cluster, to the same results."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, BackendArray, to_host
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._engine.level_warnings import warn_of_level
from gpu_npcp._engine.many_series.stack_testing import BatchFindings, HostSeries, Stack
from gpu_npcp._files.checkpoints import Saver
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.many_series.grid_pieces import Piece
from gpu_npcp._input.many_series.usable_rows import EndToEnd, UnwantedGap, WithGaps
from gpu_npcp._maths.sequential import Tallies
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._procedures.batches.checkpoint import BatchState
from gpu_npcp._procedures.dask_cluster import run_on_cluster
from gpu_npcp._progress import SILENT, Progress


@dataclasses.dataclass(frozen=True)
class BatchPlan:
    """All that a worker needs beside its piece."""

    times: Any
    decided: Decisions
    statistic: Statistic
    covariates: Array | None = None
    """(B or 1, n, p)"""

    def of_piece(self, piece: Piece) -> BatchPlan:
        if self.covariates is None or len(self.covariates) == 1:
            return self
        return dataclasses.replace(self, covariates=self.covariates[piece.start : piece.stop])

    def stack(self, values: BackendArray | EndToEnd) -> Stack:
        """Take (B, n, d) values, or series that have had their gaps left out."""
        if self.covariates is not None:
            own = to_host(values)
            covariates = np.broadcast_to(
                self.covariates, (*own.shape[:2], self.covariates.shape[2])
            )
            values = np.concatenate([own, covariates], axis=2)
        series = values
        if not isinstance(values, EndToEnd):
            series = WithGaps(values, self.decided.asked.nan_policy, _backends.row_flags)
        calendar = Calendar(self.times, series.n, self.decided)
        calendar.check(np.arange(series.n))
        return Stack(series, calendar, self.statistic)

    def warn_of_level(self, values: BackendArray | EndToEnd | list[Piece]) -> str:
        if not self.statistic.feature:
            return ""
        if isinstance(values, list):
            values = values[len(values) // 2].load()
        samples = values.sample() if isinstance(values, EndToEnd) else values
        return warn_of_level(samples, self.statistic, self.decided)


def _on_piece(plan: BatchPlan, piece: Piece, method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        stack = plan.stack(piece.load())
    except UnwantedGap as gap:
        series, row = gap.args
        raise UnwantedGap(piece.start + series, row) from None
    return method(stack, *arguments)


class Pieces:
    """Asks each piece about its series. No more than one is in a process's memory at a time."""

    def __init__(self, pieces: Sequence[Piece], plan: BatchPlan, client: Any) -> None:
        self._pieces = pieces
        self._plan = plan
        self._client = client

    def _run(
        self,
        method: Callable[..., Any],
        calls: dict[int, tuple[Any, ...]],
        progress: Progress | None,
    ) -> Iterator[tuple[int, Any]]:
        """Yield each piece's number and result. With `progress`, the method takes a share of it."""
        numbers = list(calls)
        shares = progress or SILENT
        given: list[Any] = [
            (self._plan.of_piece(self._pieces[at]), self._pieces[at], method, *calls[at])
            for at in numbers
        ]
        if self._client is None or not calls:
            for done, each in enumerate(given):
                share = (shares.part(done, done + 1, len(given)),) if progress else ()
                yield numbers[done], _on_piece(*each, *share)
            return
        given = [(*each, *([SILENT] if progress else [])) for each in given]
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

    def _gather(self, method: Callable[..., Any], series: Array, *others: Array) -> list[Any]:
        """Return what a method of `Stack` gives for each of some increasing series."""
        calls = {
            at: (series[part] - self._pieces[at].start, *(each[part] for each in others))
            for at, part in self._places(series).items()
        }
        found = dict(self._run(method, calls, None))
        return [each for at in calls for each in found[at]]

    def fetch(self, series: Array) -> list[HostSeries]:
        return self._gather(Stack.fetch, series)

    def kinds(self, series: Array, before: Array) -> Array:
        return np.array(self._gather(Stack.kinds, series, before), np.int8)

    def sizes(self, series: Array, before: Array) -> Array:
        return np.array(self._gather(Stack.sizes, series, before))


class Piecewise(Pieces):
    """Stands in for a `Stack`. It adds the work of each piece to a state, unless that has it."""

    def __init__(
        self, pieces: Sequence[Piece], plan: BatchPlan, client: Any, state: BatchState, saver: Saver
    ) -> None:
        super().__init__(pieces, plan, client)
        self._state = state
        self._saver = saver

    def test(self, progress: Progress) -> BatchFindings:
        state = self._state
        pieces = self._pieces
        if state.lacks_sizes:
            tested = state.found.tested
            if len(tested):
                state.found.sizes[tested] = self.sizes(
                    tested, state.found.records["before"][tested]
                )
            state.lacks_sizes = False
        left = self._places(np.flatnonzero(~state.done))
        for at, part in self._run(Stack.test, dict.fromkeys(left, ()), progress):
            with self._saver.adding():
                state.found.put(pieces[at].start, part)
                state.done[pieces[at].start : pieces[at].stop] = True
        return state.found

    def draw_more(self, series: Array, tallies: Tallies, until: int, progress: Progress) -> Tallies:
        places = self._places(series)
        counts = tallies.counts
        drawn = tallies.drawn
        calls = {
            at: (
                series[part] - self._pieces[at].start,
                Tallies(counts[:, part], drawn[:, part]),
                until,
            )
            for at, part in places.items()
        }
        for at, own in self._run(Stack.draw_more, calls, progress):
            counts[:, places[at]] = own.counts
            drawn[:, places[at]] = own.drawn
            with self._saver.adding():
                self._state.found.keep(series[places[at]], own)
        return tallies
