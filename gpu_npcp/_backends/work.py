"""A description of the work of a call, from which its cost on each backend follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._backends.base import PathSize, Process, Reductions
from gpu_npcp._checks import MAX_CUDA_ROWS, MAX_CUDA_ROWS_WITH_BASIS
from gpu_npcp._maths.features.stretches import Estimated


class Family(NamedTuple):
    """The work on statistics that share their indicators."""

    rankings: int
    joint: bool
    process: Process
    wanted: Reductions


class ScoreWork(NamedTuple):
    """The work on a statistic that sums scores."""

    columns: int
    """How many scores each row has."""
    process: Process
    plain_squares: bool = False
    """Whether it adds the squares of their sums, with no floor and no basis."""
    basis: int = 0
    """How many columns its basis has."""
    has_loadings: bool = False
    lengths: int = 0
    """How many lengths of episode are scanned, if any are."""

    subtracts: bool = False


@dataclass(frozen=True)
class Work:
    samples: int
    n: int
    d: int
    sweeps: Sequence[Family]
    replicates: int
    dtype: np.dtype[Any]
    batches: int = 1
    """In how many turns the samples come."""
    device: int | None = None
    """The GPU that holds them, if one does. It is the one that may get the work."""
    scores: Sequence[ScoreWork] = ()
    estimates: Sequence[Estimated] = ()
    """The features whose hat a GPU can make."""
    shuffles: Sequence[Estimated] = ()
    """Those whose permutations it can."""
    paths: Sequence[PathSize] = ()
    """The null paths of monitoring."""
    continuous: bool = True
    """Whether the multipliers, if there are any, are normal."""
    extra_rows: int = 0
    """See `Draws.extra_rows`. Zero if the bandwidth is still to be chosen."""
    ranks_series: bool = False
    """Whether permutations are drawn by ranking: see `Draws.coefficients`."""

    @property
    def families(self) -> int:
        """How many sets of replicates a GPU could make."""
        kinds = self.sweeps, self.scores, self.estimates, self.shuffles, self.paths
        return sum(map(len, kinds))

    @property
    def most_cuda_rows(self) -> int:
        is_wide = any(each.basis > 1 for each in self.scores)
        return MAX_CUDA_ROWS_WITH_BASIS if is_wide else MAX_CUDA_ROWS

    @property
    def starts_on_gpu(self) -> bool:
        """ScoreWork and estimates are made on the host, wherever the data are."""
        return self.device is not None and bool(self.sweeps)
