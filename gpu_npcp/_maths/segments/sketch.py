"""Least-squares segmentations: split wherever that might pay, then merge again."""

from __future__ import annotations

import functools
import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.segments.stretch import Stretch, stretch_of

_WORTH_TRYING = 10.0
_MOST_BREAKS, _EACH_COUNT = 200, 10
"""Of many breaks, each count near the two ends is offered, and some of those between."""


class Sketch:
    def __init__(self, values: Array, times: Array | None, min_size: int) -> None:
        self._values, self._times, self._min_size = values, times, min_size
        self._place, self._stretch = functools.cache(self._best_split), functools.cache(self._rows)

    def _rows(self, start: int, stop: int) -> Stretch:
        times = None if self._times is None else self._times[start:stop]
        return stretch_of(stop - start, times, self._min_size)

    def _best_split(self, start: int, stop: int) -> tuple[float, int]:
        """Return the squares that it explains, and where it is."""
        stretch = self._stretch(start, stop)
        shares = stretch.shares(self._values[start:stop])
        gains = shares.both[stretch.allowed] @ shares.total
        return gains.max(), start + self._min_size + int(gains.argmax())

    def _proposals(self, start: int, stop: int) -> list[tuple[float, list[int]]]:
        if stop - start < 2 * self._min_size:
            return []
        stretch = self._stretch(start, stop)
        residuals = stretch.residuals(self._values[start:stop] - self._values[start])
        gains = stretch.gains(standardised(residuals.round(9)[None])[0, :, :, None])[:, 0]
        if stretch.evidence(gains.max()) < _WORTH_TRYING:
            return []
        splits = [start + each for each in stretch.splits_of(int(gains.argmax()))]
        # Windows lie on a grid. An edge that stays just beside a large step would block its place.
        parts = [start, *splits, stop]
        for at in (1, 2, 1) if len(splits) > 1 else (1,) * (self._times is not None):
            parts[at] = self._place(parts[at - 1], parts[at + 1])[1]
        return [(-gains.max() * np.mean(residuals**2), parts)]

    def _finest(self) -> list[int]:
        n = len(self._values)
        edges, pending = {0, n}, self._proposals(0, n)
        while pending and len(edges) - 2 < _MOST_BREAKS:
            parts = heapq.heappop(pending)[1]
            edges.update(parts)
            for start, stop in itertools.pairwise(parts):
                for each in self._proposals(start, stop):
                    heapq.heappush(pending, each)
        return sorted(edges)

    def with_one_break(self) -> list[int]:
        return [0, self._place(0, len(self._values))[1], len(self._values)]

    def simpler_and_simpler(self) -> Iterator[list[int]]:
        edges = self._finest()
        finest = due = len(edges) - 2
        while count := len(edges) - 2:
            gains = []
            for at in range(1, count + 1):
                gain, edges[at] = self._place(edges[at - 1], edges[at + 1])
                gains.append(gain)
            if count <= max(due, _EACH_COUNT) or count > finest - _EACH_COUNT:
                yield list(edges)
                due = int(0.85 * count)
            del edges[1 + int(np.argmin(gains))]
