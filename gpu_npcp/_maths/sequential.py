"""Draws replicates only until a verdict is settled. Its p-values are exactly valid.

A test stops at the ENOUGH-th replicate that reaches its statistic (Besag and Clifford 1991). It
also stops at an early look if at most FEW have. Otherwise it goes on to ten times as many.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MAX_RESAMPLES
from gpu_npcp._maths.pvalues import LEVEL
from gpu_npcp._progress import Progress

ENOUGH = 50
FEW = 4
FIRST_LOOK = 999
LATEST_LOOK = MAX_RESAMPLES // 10 - 1
ALIGNMENT = 32
"""Draws start at a multiple of so many replicates."""
_FIRST_ROUND = 128
_AT_ONCE = 1 << 22

Reaching = Callable[[Array, int, int, Progress], Array]
"""From some samples, a first replicate and a count to (F, samples, count) flags."""


def look_for(level: float) -> int:
    """Return the early look at which any test that stops has a p-value of at most `level`."""
    return min(max(FIRST_LOOK, math.ceil((FEW + 1) / level) - 1), LATEST_LOOK)


def last_after(look: int) -> int:
    return 10 * look + 9


@dataclass(frozen=True)
class Tallies:
    """Each array is (F, B), for F statistics that share the replicates of B samples.

    The size of the rounds changes no result.
    """

    counts: Array
    drawn: Array

    @classmethod
    def empty(cls, *shape: int) -> Tallies:
        return cls(*np.zeros((2, *shape), np.int64))

    def open(self, look: int | None = None) -> Array:
        """Return which tests have not stopped by their count; given the look, nor at that."""
        return (self.counts < ENOUGH) & (self.counts > (-1 if look is None else FEW))

    def draw(self, going: Array, until: int, reaching: Reaching, progress: Progress) -> None:
        """Go on with some tests, which have drawn alike, until they stop or have drawn so many."""
        while going.any() and self.drawn[going][0] < until:
            done = int(self.drawn[going][0])
            members = np.flatnonzero(going.any(axis=0))
            start = done - done % ALIGNMENT
            wanted = min(self._round(going, done), _AT_ONCE // len(members))
            stop = min(until, (done + wanted) // ALIGNMENT * ALIGNMENT + ALIGNMENT)
            reached = reaching(members, start, stop - start, progress.part(done, stop, until))
            totals = reached[going[:, members], done - start :].cumsum(axis=1, dtype=np.int32)
            needed = ENOUGH - self.counts[going, None]
            self.drawn[going] += np.minimum((totals < needed).sum(axis=1) + 1, stop - done)
            self.counts[going] += np.minimum(totals[:, -1:], needed)[:, 0]
            going = going & self.open()

    def _round(self, going: Array, done: int) -> int:
        """Return about what a typical one of the tests still needs."""
        if not done:
            return _FIRST_ROUND - 1
        count = np.sort(self.counts[going])[going.sum() // 2]
        return int(max((ENOUGH - count) * done / (count + 1), done / 3))

    def finish(self, look: int, reaching: Reaching, progress: Progress) -> None:
        self.draw(self.open(), look, reaching, progress)
        self.draw(self.open(look), last_after(look), reaching, progress)

    def pvalues(self, look: int) -> Array:
        """Return the chance, under no change, of stopping with as much evidence or more."""
        more = self.counts < ENOUGH
        ranks = self.counts + more
        sizes = self.drawn + more
        pvalues = ranks / sizes
        for at in zip(*np.nonzero(self.drawn > look), strict=True):
            pvalues[at] += _also_stopping_early(int(ranks[at]), int(sizes[at]), look + 1)
        return pvalues


def _also_stopping_early(rank: int, size: int, early: int) -> float:
    """Return the chance that a value is among the FEW + 1 highest of the first `early`, and yet not
    among the `rank` highest of all `size`.
    """

    def ways(n: int, k: int) -> float:
        if not 0 <= k <= n:
            return -math.inf
        return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

    # x is how many of those highest are among the first, which is hypergeometric.
    logs = (
        ways(early, x) + ways(size - early, rank - x) - ways(size, rank) for x in range(FEW + 1)
    )
    return sum((FEW + 1 - x) * math.exp(each) for x, each in enumerate(logs)) / early


def look_is_late_enough(tallies: Tallies, look: int) -> bool:
    """Whether the tests of a batch that would stop now are all Benjamini-Hochberg discoveries."""
    stopping = int((tallies.counts <= FEW).sum())
    needed = look_for(LEVEL * stopping / tallies.counts.size) if stopping else 0
    return look >= needed


def verdicts_in_doubt(counts: Array, drawn: Array) -> Array:
    """Return which tests of a batch are worth more replicates: none, if no verdict could change.

    A verdict could change if moving all counts by two standard errors would change it, unless it
    rests on ENOUGH replicates already.
    """
    from scipy.stats import false_discovery_control

    def discoveries(moved: Array) -> Array:
        return np.asarray(false_discovery_control((moved / (drawn + 1)).clip(0, 1)) <= LEVEL)

    possible = discoveries(counts - 2 * np.sqrt(counts)) & (counts < ENOUGH)
    sure = discoveries(counts + 1 + 2 * np.sqrt(counts + 1))
    return possible & (possible & ~sure).any()
