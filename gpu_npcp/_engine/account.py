"""The omnibus's search for several changes: outline the record, then test windows of its ranks."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.record import Record
from gpu_npcp._maths.effects import DEPENDENCE, LOCATION, SLOPE, SPREAD
from gpu_npcp._maths.pvalues import pvalue
from gpu_npcp._maths.segments.channels import Channel
from gpu_npcp._maths.segments.dating import Date, date
from gpu_npcp._maths.segments.stretch import stretch_of
from gpu_npcp._progress import Progress

_KIND_PRICES = {LOCATION: 0.0, SPREAD: 1.0, DEPENDENCE: 1.0}
"""In chi-squares. Shifts are the commonest change."""
_SCORES_AT_ONCE = 1 << 16
_PASSES, _NEARBY, _PERSISTENT = 3, 10, 0.5
_WANDERS, _SLIGHT = 0.98, 0.005
"""With such autocorrelation, a break that explains less than that share of a record is none."""


class Account(NamedTuple):
    splits: list[int]
    pvalues: list[float]
    dates: list[Date]
    channels: list[Channel]


def give_account(
    record: Record, alpha: float, count: int, shuffle: Callable[[slice], Array], progress: Progress
) -> Account:
    """`shuffle` gives some of `count` permutations of the rows, as (n, any)."""
    channels, hints = record.channels()
    null = _null_distribution(record, channels, count, shuffle, progress)
    search = _Search(record, channels, null, alpha)
    edges, fitted = search.prune(search.grow(hints)), sorted(hints)
    # The noise was fitted about the outline. About fewer breaks it is more persistent.
    for _ in range(_PASSES):
        if len(edges) == len(fitted) and np.abs(np.subtract(edges, fitted)).max() <= _NEARBY:
            break
        if len(edges) < len(fitted) and channels[0].noise.lag_one.max() < _PERSISTENT:
            break  # or slight changes that were dropped would pass for a memory, and hide the rest
        channels, fitted = record.channels(edges, channels)[0], edges
        search = _Search(record, channels, null, alpha)
        edges = search.prune(edges)
    around = list(zip(edges, edges[2:], strict=False))
    pvalues = [search.pvalue(*each) for each in around]
    return Account(edges[1:-1], pvalues, [search.date(*each) for each in around], channels)


def _null_distribution(
    record: Record,
    channels: list[Channel],
    count: int,
    shuffle: Callable[[slice], Array],
    progress: Progress,
) -> Array:
    n, null = len(record.values), np.full(count, -np.inf)
    scans = [
        (each, scores, stretch_of(n, each.tilt, record.min_size))
        for each in channels
        for scores in each.scorings(each.part(0, n)[1])
    ]
    drawn = 32 * max(1, _SCORES_AT_ONCE // (4 * n))
    for first in range(0, count, drawn):
        orders = shuffle(slice(first, min(first + drawn, count)))
        for channel, own, stretch in scans:
            step = max(4, _SCORES_AT_ONCE // own.size)
            for at in range(0, orders.shape[1], step):
                gains = stretch.gains(own.take(orders[:, at : at + step], axis=0).swapaxes(1, 2))
                found = stretch.evidence(gains.max(axis=0)) - _KIND_PRICES[channel.kind]
                part = null[first + at :][: len(found)]
                np.maximum(part, found, out=part)
        progress.update(min(first + drawn, count) / count)
    return np.sort(null)


class _Search:
    def __init__(self, record: Record, channels: list[Channel], null: Array, alpha: float) -> None:
        self._n, self._min_size, self._channels = len(record.values), record.min_size, channels
        self._null, self._alpha, self._squares = null, alpha, record.squares
        # Fitting a cycle takes variance from the rows, but none from their long sums.
        self._kept = 1 - (record.groups.counts[0] - 1) / self._n if record.groups else 1
        location, inner = channels[0], record.outline.edges[1:-1]
        self._jumps = {row: location.jump(row) for row in inner if location.noise.rows_back}
        self._scan, self.date = functools.cache(self._best_shape), functools.cache(self._date)

    def _date(self, start: int, stop: int) -> Date:
        return date(self._channels, start, stop, self._min_size)

    def _best_shape(self, start: int, stop: int) -> tuple[float, list[int]]:
        """Return its evidence and its splits. Stretches share alpha by their lengths."""
        found = []
        for channel in self._channels:
            times, signal = channel.part(start, stop)
            stretch = stretch_of(stop - start, times, self._min_size)
            each = [stretch.gains(scores[..., None]) for scores in channel.scorings(signal)]
            gains = np.max(each, axis=0)[:, 0]
            evidence = stretch.evidence(gains.max()) * self._kept - _KIND_PRICES[channel.kind]
            found.append((float(evidence), stretch.splits_of(int(gains.argmax()))))
        evidence, splits = max(found)
        return evidence - 2 * np.log(self._n / (stop - start)), [start + each for each in splits]

    def _of_ranks(self, start: int, stop: int) -> float:
        evidence, count = self._scan(start, stop)[0], len(self._null)
        below = self._null.searchsorted(evidence - 1e-4 * abs(evidence) - 1e-9)  # ties are real
        return float(pvalue(np.asarray(count - below), count))

    def _jump(self, start: int, stop: int) -> tuple[float, int]:
        inside = range(start + self._min_size, stop - self._min_size + 1)
        return min([(1.0, 0), *((p, row) for row, p in self._jumps.items() if row in inside)])

    def pvalue(self, start: int, stop: int) -> float:
        of_jump = max(self._jump(start, stop)[0], 1 / (len(self._null) + 1))
        return min(self._of_ranks(start, stop), of_jump)

    def _weakness(self, start: int, stop: int) -> tuple[float, float]:
        """Return the p-value of a change between its neighbours, and then what ranks equal ones."""
        location, found = self._channels[0], self.date(start, stop)
        if location.noise.lag_one.min() >= _WANDERS and found.kind in (LOCATION, SLOPE):
            times = None if location.times is None else location.times[start:stop]
            shares = stretch_of(stop - start, times, self._min_size).shares(
                location.values[start:stop]
            )
            explained = shares.both[found.split - start - 1] * shares.total / self._squares
            if explained.max() < _SLIGHT:
                return 1.0, -explained.max()
        return self.pvalue(start, stop), -self._scan(start, stop)[0]

    def grow(self, hints: set[int]) -> list[int]:
        """Split each stretch that has a change: at the nearest hint, if it has any."""
        edges, pending, size = {0, self._n}, [(0, self._n)], self._min_size
        while pending:
            start, stop = pending.pop()
            if stop - start >= 2 * size and self.pvalue(start, stop) <= self._alpha:
                splits = self._scan(start, stop)[1]
                if self._of_ranks(start, stop) > self._alpha:
                    splits = [self._jump(start, stop)[1]]
                elif inside := [each for each in hints if start + size <= each <= stop - size]:
                    splits = [min((abs(each - splits[0]), each) for each in inside)[1]]
                edges.update(splits)
                pending += itertools.pairwise([start, *splits, stop])
        return sorted(edges)

    def prune(self, edges: list[int]) -> list[int]:
        """Date each change between its neighbours, and drop the weakest while it is not clear."""
        edges = list(edges)
        while len(edges) > 2:
            for _, at in itertools.product(range(2), range(1, len(edges) - 1)):
                edges[at] = self.date(edges[at - 1], edges[at + 1]).split
            weaknesses = list(map(self._weakness, edges, edges[2:]))
            if max(weaknesses)[0] <= self._alpha:
                break
            del edges[1 + weaknesses.index(max(weaknesses))]
        return edges
