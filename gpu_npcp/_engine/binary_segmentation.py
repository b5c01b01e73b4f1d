"""Searches a series for several changes: seeded binary segmentation, then refinement."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Backend, Draws
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.observation import Observation, make_draws
from gpu_npcp._engine.planning import samples_at_once
from gpu_npcp._engine.testing import Batch
from gpu_npcp._input.covariates import fewest_rows_for
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.pvalues import exceeding, pvalue
from gpu_npcp._maths.search_intervals import seeded_intervals
from gpu_npcp._maths.sequential import Tallies, look_for
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import SILENT, Progress

_SHORTEST_INTERVAL = 24
_CYCLES = 3
"""The fewest of an interval, unless it is the whole segment."""
_PILOT = 128
"""With n_resamples="auto", so many replicates set the scales."""
_FINEST_SHARE = 100
"""With n_resamples="auto", this is alpha over the least level."""
_ROWS_A_BANDWIDTH = 6
"""Dependent multipliers need an interval of this many bandwidths."""


@dataclass(frozen=True)
class _Scan:
    pvalue: float
    """Of the most extreme interval, allowing for all that were searched."""
    start: int
    stop: int


class Search:
    """The search of (n, d) values. The replicates come from `levelled`, if that is given."""

    def __init__(
        self,
        backend: Backend,
        values: Array,
        levelled: Array | None,
        statistic: Statistic,
        decided: Decisions,
        bandwidth: int,
        min_size: int,
        model: NullModel,
        progress: Progress,
    ) -> None:
        self._backend = backend
        self._values = values
        self._statistic = statistic
        self._decided = decided
        self._bandwidth = bandwidth
        self._min_size = min_size
        self._levelled = levelled
        self._model = model
        self._progress = progress
        self.most_drawn = 0 if decided.asked.stops_early else decided.n_resamples
        self._fewest_rows = max(4, 2 * min_size, fewest_rows_for(decided.covariates))
        self._scans: dict[tuple[int, int], _Scan] = {}

    def _level(self, start: int, stop: int) -> float:
        """The segments share alpha by length, so that together they add few false changes."""
        decided = self._decided
        least = (
            self._alpha / _FINEST_SHARE
            if decided.asked.stops_early
            else 1 / (decided.n_resamples + 1)
        )
        return max(self._alpha * (stop - start) / len(self._values), least)

    def run(self, alpha: float) -> tuple[list[int], list[float]]:
        """Return the splits, and for each the p-value of the stretch between its neighbours."""
        n = len(self._values)
        splits = []
        level = self._level
        self._alpha = alpha
        pending = [(0, n)]
        while pending:
            start, stop = pending.pop()
            if stop - start >= self._fewest_rows:
                scan = self._scan(start, stop)
                if scan.pvalue <= level(start, stop):
                    split = self._locate(scan.start, scan.stop)
                    splits.append(split)
                    pending += [(start, split), (split, stop)]

        # A split that missed its change by a few rows brings on a second one beside it. Once both
        # are refined, one of them has nothing left to explain.
        edges = [0, *sorted(splits), n]
        while True:
            self._refine(edges)
            stretches = list(zip(edges, edges[2:], strict=False))
            pvalues = [self._scan(*stretch).pvalue for stretch in stretches]
            excess = [p / level(*stretch) for p, stretch in zip(pvalues, stretches, strict=True)]
            if not excess or max(excess) <= 1:
                for at in range(1, len(edges) - 1):
                    edges[at] = self._corrected(*edges[at - 1 : at + 2])
                return edges[1:-1], pvalues
            del edges[1 + int(np.argmax(excess))]

    def _refine(self, edges: list[int]) -> None:
        for _, index in itertools.product(range(2), range(1, len(edges) - 1)):
            edges[index] = self._locate(edges[index - 1], edges[index + 1])

    def _locate(self, start: int, stop: int) -> int:
        profile = self._batch(self._values, np.arange(start, stop)[None]).locate(self._statistic)[0]
        first = self._min_size
        last = stop - start - self._min_size
        return start + first + int(profile[first - 1 : last].argmax())

    def _corrected(self, start: int, split: int, stop: int) -> int:
        """Move a date as a single test would, unless that leaves a segment too short."""
        batch = self._batch(self._values, np.arange(start, stop)[None])
        found = int(batch.date(self._statistic, np.array([split - start]))[0])
        return start + found if self._min_size <= found <= stop - start - self._min_size else split

    def witnesses(self, splits: list[int]) -> tuple[Array, ...]:
        """Return that of each change, between its neighbours, if the statistic has them."""
        edges = [0, *splits, len(self._values)] if self._statistic.is_wide else []
        return tuple(
            self._batch(self._values, np.arange(start, stop)[None]).witnesses(
                self._statistic, np.array([split - start])
            )[0]
            for start, split, stop in zip(edges, edges[1:], edges[2:], strict=False)
        )

    def _batch(self, values: Array, rows: Array) -> Batch:
        """Each stretch of rows has its seasons and its line fitted anew."""
        return Batch(self._backend, values[rows], self._decided, self._model.take(rows))

    def _scan(self, start: int, stop: int) -> _Scan:
        if (start, stop) not in self._scans:
            # How many scans there will be is not known, so each takes a share of what is left.
            count = len(self._scans)
            share = self._progress.part(count / (count + 3), (count + 1) / (count + 4))
            self._scans[start, stop] = self._test_intervals(start, stop, share)
        return self._scans[start, stop]

    def _test_intervals(self, start: int, stop: int, progress: Progress) -> _Scan:
        """Compare the largest standardised statistic of the intervals with that of each replicate.

        A row has the same multiplier in every interval, which keeps their dependence. Permutations
        cannot be shared like that, and are independent, which is conservative.
        """
        decided = self._decided
        parts = self._observe_intervals(start, stop, progress)
        if decided.asked.stops_early:
            return self._test_in_rounds(list(parts), look_for(self._level(start, stop)), progress)
        best = _Scan(1.0, start, stop)
        largest = np.full(decided.n_resamples + 1, -np.inf)
        for part in parts:
            statistics = np.column_stack([part.values, part.resample(0, decided.n_resamples)])
            scores = _standardiser(statistics, part.values)(statistics)
            if scores[:, 0].max() > largest[0]:
                best = part.interval(scores[:, 0].argmax())
            largest = np.maximum(largest, scores.max(axis=0))
        count = exceeding(np.asarray(largest[0]), largest[1:])
        return replace(best, pvalue=float(pvalue(count, decided.n_resamples)))

    def _test_in_rounds(self, parts: list[_Intervals], look: int, progress: Progress) -> _Scan:
        """The first replicates only set the scales, which must not change from round to round."""
        scales = [_standardiser(part.resample(0, _PILOT), part.values) for part in parts]
        pairs = list(zip(parts, scales, strict=True))
        scores = [scale(part.values[:, None]) for part, scale in pairs]
        leader = int(np.argmax([each.max() for each in scores]))

        def reaching(_: Array, first: int, count: int, share: Progress) -> Array:
            found = [
                scale(part.resample(_PILOT + first, count)).max(axis=0) for part, scale in pairs
            ]
            share.update(1.0)
            return np.max(found, axis=0)[None, None] >= scores[leader].max()

        tallies = Tallies.empty(1, 1)
        tallies.finish(look, reaching, progress)
        self.most_drawn = max(self.most_drawn, tallies.drawn.item())
        best = parts[leader].interval(scores[leader].argmax())
        return replace(best, pvalue=tallies.pvalues(look).item())

    def _observe_intervals(self, start: int, stop: int, progress: Progress) -> Iterator[_Intervals]:
        decided = self._decided
        statistic = self._statistic
        d = self._values.shape[1]
        shortest = max(_SHORTEST_INTERVAL, 2 * self._min_size, _ROWS_A_BANDWIDTH * self._bandwidth)
        shortest = max(shortest, 2 * fewest_rows_for(decided.covariates))
        if self._model.seasons is not None:
            shortest = max(shortest, _CYCLES * int(self._model.groups.counts[0]))
        layers = seeded_intervals(stop - start, shortest)
        count = 0
        for depth, (length, starts) in enumerate(layers):
            share = (
                SILENT
                if decided.asked.stops_early
                else progress.part(depth, depth + 1, len(layers))
            )
            for part in even_slices(len(starts), samples_at_once(length, d, [statistic], decided)):
                firsts = start + starts[part]
                streams = count + np.arange(len(firsts)) if decided.permutes else None
                draws = make_draws(decided, np.full(len(firsts), self._bandwidth), streams, firsts)
                rows = firsts[:, None] + np.arange(length)
                count = count + len(firsts)
                seen = null = self._batch(self._values, rows).observe([statistic], SILENT)
                if self._levelled is not None:
                    null = self._batch(self._levelled, rows).observe([statistic], SILENT)
                yield _Intervals(length, seen.values[0], null, draws, share)


class _Intervals(NamedTuple):
    """Some intervals of one length, with their statistics and what resamples them."""

    length: int
    values: Array
    null: Observation
    draws: Draws
    progress: Progress

    def resample(self, first: int, count: int) -> Array:
        draws = replace(self.draws, first_replicate=first)
        return self.null.resample(draws, count, self.progress)[0]

    def interval(self, number: Any) -> _Scan:
        first = int(self.draws.first_rows[number])
        return _Scan(1.0, first, first + self.length)


def _standardiser(statistics: Array, observed: Array) -> Callable[[Array], Array]:
    """Return what puts statistics like these (intervals, any) on one scale.

    A constant interval does not count.
    """
    mean = statistics.mean(axis=1, keepdims=True, dtype=float)
    spread = (statistics - mean).std(axis=1, keepdims=True)
    varies = (spread > 0) & (observed[:, None] > 0)
    return lambda each: np.divide(
        each - mean, spread, out=np.full(each.shape, -np.inf), where=varies
    )
