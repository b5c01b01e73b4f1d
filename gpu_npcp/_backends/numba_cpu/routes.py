"""Picks the algorithms from the shape of a problem.

The choice never depends on the batch, the number of replicates or the threads, so none of those
can change a result, even by rounding. `benchmarks/speed/crossovers.py` measures the thresholds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from gpu_npcp._backends.base import PathSize, Reductions
from gpu_npcp._backends.numba_cpu.vector import LANES

THRESHOLDS = {
    # The n from which each beats the dense sweep with 8 lanes: the tree when only squares are
    # wanted, the tree when the sweep must run for the peaks anyway, and pruning.
    "check": (64, 400, 1200),
    "permutation": (400, 1200, 1000),
    "observed": (400, 1200, 1200),
    "hat": (math.inf, math.inf, math.inf),
}
TILED = (120, 500, 15_000)
"""For check with m rankings, tiles take the peaks from a + b / m rows on. They give way to pruning
at c sqrt(m) rows, where m counts up to 4."""
OBSERVED_GRAM = 1200
"""Up to so many rows, observed squares with no peaks beside them are summed over pairs of rows."""
GRAM_RANKINGS = 4
"""From so many directions on, their squares are summed together, up to 75 rows a direction."""

SCREENED = (32, 240)
"""The rows with which a count of squares is first tried in float32, if that looks quicker."""
OUTLINE_KERNELS = 400
"""A record with fewer values is examined in less time than the kernels for that take to load."""
SIZE_KERNEL = 1 << 14
"""Fewer values are sized in less time than the kernel for that takes to load."""

Squares = Literal["dense", "tree", "gram"]
Peaks = Literal["dense", "tiled", "pruned"]


@dataclass(frozen=True)
class Route:
    squares: Squares | None
    peaks: Peaks | None
    seconds: float
    """A rough guess at the time of one replicate of one sample."""

    @property
    def is_dense(self) -> bool:
        return "dense" in (self.squares, self.peaks)


def choose_route(n: int, rankings: int, joint: bool, process: str, wanted: Reductions) -> Route:
    tree_alone, tree_beside, pruning = (
        not joint and n >= threshold * max(1, LANES // 8) for threshold in THRESHOLDS[process]
    )
    peaks: Peaks = "pruned" if pruning else "dense"
    if process == "check" and not joint:
        tree_alone = n >= THRESHOLDS[process][0]  # this tree has as many lanes as the sweep
        most = TILED[2] * math.sqrt(min(rankings, 4))
        peaks = "tiled" if TILED[0] + TILED[1] / rankings <= n <= most else peaks
    tree = tree_beside if wanted.peaks and peaks == "dense" else tree_alone
    squares: Squares = "tree" if tree else "dense"
    if process == "check" and rankings >= GRAM_RANKINGS and n <= 75 * min(rankings, 16):
        squares = "gram"
    if process == "observed" and not (joint or wanted.peaks) and n <= OBSERVED_GRAM:
        squares = "gram"
    used = {squares if wanted.squares else None, peaks if wanted.peaks else None}
    seconds_a_row = {
        "dense": n * (3e-10 if process == "observed" else 8e-11),
        "tree": math.log2(n) * (1.5e-9 if process == "check" else 4e-9),
        "gram": 1e-8 + n * 2e-11 if process == "observed" else n * 8e-11 / rankings,
        "tiled": 3e-9 + 2.5e-8 / rankings + n * 5e-12,
        "pruned": 7e-8 + math.sqrt(n) * 8e-10,
    }
    return Route(
        squares=squares if wanted.squares else None,
        peaks=peaks if wanted.peaks else None,
        seconds=(2e-9 + sum(seconds_a_row[each] for each in used if each)) * n * rankings,
    )


def screening_seconds(n: int, rankings: int) -> float:
    """Return a rough guess at the time of one replicate of `screen`."""
    return n * (6e-10 + n * 1.3e-11 + 4e-10 * rankings)


def score_seconds(n: int, count: int, columns: int = 0, lengths: int = 0) -> float:
    """Return a rough guess at one replicate's time.

    It has so many scores, columns of a basis, and lengths of episode.
    """
    return n * (1.5e-9 + (5e-10 + 2e-10 * max(columns - 1, 0) + 2e-10 * lengths) * count)


def path_seconds(size: PathSize) -> float:
    """Return a rough guess at the time of one null path of monitoring."""
    return 2e-10 * size.cells
