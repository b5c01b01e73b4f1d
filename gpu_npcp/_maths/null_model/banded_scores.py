"""The scores of `Gridded` for one column, in a form that takes a few bytes a row.

They are 16 nested indicators, so the number of points below a row gives them all. A backend makes
the scores from that where it needs them.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    as_float,
    beside,
    namespace,
    of_samples,
    row_sums,
    sorted_last,
    take,
)
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.gridded import POINTS, point_places
from gpu_npcp._maths.null_model.model import NullModel

BANDS = POINTS + 1


@dataclass(frozen=True)
class Banded:
    """Stands for (B, n, POINTS + E) scores. Score j of row i is

        factors[i] * (unit * ((band of i <= j) - means[season of i, j]) - fit[i, j]),

    where the fit is the basis times the coefficients. The last E are `factors[i] * others[i]`.
    The backends' kernels repeat this formula.
    """

    cells: Array
    """(B, n) int32: BANDS times the row's season, plus its band."""
    means: Array
    """(B, seasons, POINTS)"""
    coefficients: Array
    """(B, p, POINTS)"""
    others: Array
    """(B, n, E)"""
    basis: Array
    factors: Array
    """(B, n, p) and (B, n). Either may have one sample for all."""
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
        own = [of_samples(each, samples) for each in self.arrays[:4]]
        shared = [each if len(each) == 1 else each[samples] for each in (self.basis, self.factors)]
        return Banded(*own, *shared, self.unit)  # type: ignore[call-arg, arg-type]


def dense(scores: AnyArray | Banded) -> AnyArray:
    """Return the scores themselves."""
    if not isinstance(scores, Banded):
        return scores
    xp = namespace(scores.cells)
    seasons = scores.cells[..., None] // BANDS
    bands = scores.cells[..., None] - BANDS * seasons
    means = xp.take_along_axis(scores.means, seasons, axis=1)
    found = scores.unit * ((bands <= np.arange(POINTS)) - means)
    for column in range(scores.basis.shape[2]):
        found -= scores.basis[..., column, None] * scores.coefficients[:, None, column]
    return xp.concat([found, scores.others], axis=2) * scores.factors[..., None]


def band(values: AnyArray, model: NullModel, seasons: int) -> tuple[AnyArray, ...]:
    """Return the cells, the means and the coefficients of (B, n) values."""
    if not isinstance(values, np.ndarray):
        return _band_by_masks(values, model)
    batch, n = values.shape
    bands = np.zeros(values.shape, np.uint8)
    for point in np.sort(values)[:, point_places(n, POINTS)].T:
        bands += (values > point[:, None]).view(np.uint8)
    cells = BANDS * model.groups.numbers + bands
    samples = np.arange(batch)[:, None]
    counts = np.bincount((cells + BANDS * seasons * samples).ravel(), None, batch * seasons * BANDS)
    below = counts.reshape(batch, seasons, BANDS).cumsum(axis=2)
    means = below[..., :-1] / np.maximum(below[..., -1:], 1)
    coefficients = np.empty((batch, len(model.columns), POINTS))
    # A column adds up to zero in each season, so the means do not matter.
    for at, column in enumerate(model.columns):
        weights = np.broadcast_to(column[..., 0], values.shape).ravel()
        sums = np.bincount((bands + BANDS * samples).ravel(), weights, batch * BANDS)
        varies = ((means > 0) & (means < 1)).any(axis=1)
        coefficients[:, at] = sums.reshape(batch, BANDS)[:, :-1].cumsum(axis=1) * varies
    return cells.astype(np.int32), means, coefficients


def _band_by_masks(values: AnyArray, model: NullModel) -> tuple[AnyArray, ...]:
    """Give the same bits without `bincount`, for samples that share their seasons."""
    xp = namespace(values)
    batch, n = values.shape
    points = take(sorted_last(values), point_places(n, POINTS))
    below = values[..., None] <= points[:, None, :]
    bands = POINTS - xp.count_nonzero(below, axis=2)
    means = model.groups.means_by_group(as_float(below))
    varies = xp.any((means > 0) & (means < 1), axis=1, keepdims=True)
    coefficients = [beside(values, np.empty((batch, 0, POINTS)))]
    for column in model.columns:
        sums = row_sums(xp.where(bands[..., None] == np.arange(POINTS), column, 0.0))
        coefficients.append(xp.cumulative_sum(sums, axis=2) * varies)
    return BANDS * model.groups.numbers + bands, means, xp.concat(coefficients, axis=1)
