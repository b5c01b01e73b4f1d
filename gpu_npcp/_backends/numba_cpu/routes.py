"""Picks the algorithms from the shape of a problem.

The choice never depends on the batch, the number of replicates or the threads, so none of those
can change a result, even by rounding. `benchmarks/crossovers.py` measures the thresholds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from gpu_npcp._backends.base import Reductions
from gpu_npcp._backends.numba_cpu.vector import LANES

THRESHOLDS = {
    # The n from which each beats the dense sweep with 8 lanes: the tree when only squares are
    # wanted, the tree when the sweep must run for the peaks anyway, and pruning.
    "check": (64, 400, 1200),
    "permutation": (400, 1200, 1000),
    "observed": (400, 1200, 1200),
    "hat": (math.inf, math.inf, math.inf),
}
GRAM_RANKINGS = 4
"""From so many directions on, their squares are summed together, up to 75 rows a direction."""

Squares = Literal["dense", "tree", "gram"]


@dataclass(frozen=True)
class Route:
    squares: Squares | None
    peaks: Literal["dense", "pruned"] | None
    seconds: float
    """A rough guess at the time of one replicate of one sample."""

    @property
    def is_dense(self) -> bool:
        return "dense" in (self.squares, self.peaks)


def choose_route(n: int, rankings: int, joint: bool, process: str, wanted: Reductions) -> Route:
    tree_alone, tree_beside, pruning = (
        not joint and n >= threshold * max(1, LANES // 8) for threshold in THRESHOLDS[process]
    )
    tree = tree_beside if wanted.peaks and not pruning else tree_alone
    squares: Squares = "tree" if tree else "dense"
    if process == "check" and rankings >= GRAM_RANKINGS and n <= 75 * min(rankings, 16):
        squares = "gram"
    seconds_a_row = 2e-9
    if (wanted.squares and squares == "dense") or (wanted.peaks and not pruning):
        seconds_a_row += n * (3e-10 if process == "observed" else 8e-11)
    if wanted.squares and squares == "tree":
        seconds_a_row += math.log2(n) * (1.5e-9 if process == "check" else 4e-9)
    if wanted.squares and squares == "gram":
        seconds_a_row += n * 8e-11 / rankings
    if wanted.peaks and pruning:
        seconds_a_row += 7e-8 + math.sqrt(n) * 8e-10
    return Route(
        squares=squares if wanted.squares else None,
        peaks=("pruned" if pruning else "dense") if wanted.peaks else None,
        seconds=seconds_a_row * n * rankings,
    )


def score_seconds(n: int, count: int) -> float:
    """Return a rough guess at the time of one replicate of so many scores."""
    return n * (1.5e-9 + 5e-10 * count)
