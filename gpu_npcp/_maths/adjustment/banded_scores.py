"""The scores of `Gridded` for one column, in a form that takes a few bytes a row.

They are 16 nested indicators, so the number of points below a row gives them all. A backend makes
the scores from that where it needs them.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.adjustment.null_model import Timing
from gpu_npcp._maths.features.gridded import POINTS, point_places

BANDS = POINTS + 1


@dataclass(frozen=True)
class Banded:
    """Stands for (B, n, POINTS + E) scores. Score j of row i is

        factors[i] * (unit * ((band of i <= j) - means[season of i, j]) - ramps[i] * tilts[j]),

    and the last E are `factors[i] * others[i]`. The backends' kernels repeat this formula.
    """

    cells: Array
    """(B, n) int32: BANDS times the row's season, plus its band."""
    means: Array
    """(B, seasons, POINTS)"""
    tilts: Array
    """(B, POINTS)"""
    others: Array
    """(B, n, E)"""
    ramps: Array
    factors: Array
    """Each (B, n), or (1, n) for all the samples."""
    unit: float

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def shape(self) -> tuple[int, int, int]:
        batch, n, others = self.others.shape
        return batch, n, POINTS + others

    @property
    def arrays(self) -> list[Array]:
        return [getattr(self, each.name) for each in fields(self)[:-1]]

    def __getitem__(self, samples: slice | Array) -> Banded:
        own = [each[samples] for each in self.arrays[:4]]
        shared = [each if len(each) == 1 else each[samples] for each in (self.ramps, self.factors)]
        return Banded(*own, *shared, self.unit)  # type: ignore[call-arg, arg-type]


def dense(scores: Array | Banded) -> Array:
    """Return the scores themselves."""
    if not isinstance(scores, Banded):
        return scores
    seasons, bands = np.divmod(scores.cells, BANDS)
    means = scores.means[np.arange(len(scores))[:, None], seasons]
    found = scores.unit * ((bands[..., None] <= np.arange(POINTS)) - means)
    found -= scores.ramps[..., None] * scores.tilts[:, None]
    return np.concatenate([found, scores.others], axis=2) * scores.factors[..., None]


def band(values: Array, timing: Timing, seasons: int) -> tuple[Array, Array, Array]:
    """Return the cells, the means and the tilts of (B, n) values."""
    batch, n = values.shape
    bands = np.zeros(values.shape, np.uint8)
    for point in np.sort(values)[:, point_places(n, POINTS)].T:
        bands += (values > point[:, None]).view(np.uint8)
    cells, samples = BANDS * timing.groups.numbers + bands, np.arange(batch)[:, None]
    counts = np.bincount((cells + BANDS * seasons * samples).ravel(), None, batch * seasons * BANDS)
    below = counts.reshape(batch, seasons, BANDS).cumsum(axis=2)
    means, tilts = below[..., :-1] / np.maximum(below[..., -1:], 1), np.zeros((batch, POINTS))
    if timing.ramps is not None:  # they add up to zero in each season, so the means do not matter
        ramps = np.broadcast_to(timing.ramps, values.shape).ravel()
        sums = np.bincount((bands + BANDS * samples).ravel(), ramps, batch * BANDS)
        varies = ((means > 0) & (means < 1)).any(axis=1)
        tilts = sums.reshape(batch, BANDS)[:, :-1].cumsum(axis=1) * varies
    return cells.astype(np.int32), means, tilts
