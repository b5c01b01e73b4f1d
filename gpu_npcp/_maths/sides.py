"""The two sides of each sample's own split, for splits that are on a device.

`Groups` would do, but it keeps a list of every group's rows on the host. Here a side is a mask.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._array_api import AnyArray, as_float, beside, namespace, row_sums
from gpu_npcp._maths.groups import LAGS, medians_of_runs


class Sides:
    """It has the methods of `Groups` that fit a segment. Values may come from the host."""

    def __init__(self, splits: AnyArray, n: int) -> None:
        self._xp = namespace(splits)
        self._n = n
        self._splits = splits[:, None, None]
        self._rows = beside(splits, np.arange(n)[None, :, None])
        self._before = self._rows < self._splits
        self.counts = np.full(splits.shape[0], 2)
        self.numbers = self._xp.astype(~self._before[..., 0], self._xp.int64)
        self.sizes = self._by_side(self._splits, n - self._splits)[..., 0]

    def _by_side(self, before: AnyArray, after: AnyArray) -> AnyArray:
        return self._xp.where(self._before, before, after)

    def _at(self, values: AnyArray, rows: AnyArray) -> AnyArray:
        shape = self._splits.shape[0], *values.shape[1:]
        return self._xp.take_along_axis(self._xp.broadcast_to(values, shape), rows, axis=1)

    def means(self, values: AnyArray) -> AnyArray:
        values = beside(self._splits, values)
        before = row_sums(self._by_side(values, 0.0)) / as_float(self._splits)
        after = row_sums(self._by_side(0.0, values)) / as_float(self._n - self._splits)
        return self._by_side(before, after)

    def centred(self, values: AnyArray) -> AnyArray:
        """Remove the means. A constant side becomes exactly zero."""
        values = beside(self._splits, values)
        shifted = values - self._by_side(values[:, :1, :], self._at(values, self._splits))
        return shifted - self.means(shifted)

    def median_slopes(self, values: AnyArray, times: AnyArray, *, by_group: bool) -> AnyArray:
        """Give each row the estimate of `Groups.median_slopes` for its side."""
        assert by_group
        xp = self._xp
        times = beside(values, times[..., None])
        sizes = self.sizes[..., None]
        stops = self._by_side(self._splits, self._n)
        numbers = beside(values, np.arange(1, LAGS + 1))
        later = self._rows + xp.where(sizes > LAGS + 1, sizes * numbers // (LAGS + 1), numbers)
        batch, n, count = values.shape

        def gaps(series: AnyArray) -> AnyArray:
            """Return (B, n, LAGS, K): from each row to its later partners."""
            places = xp.reshape(xp.minimum(later, n - 1), (batch, n * LAGS, 1))
            partners = xp.reshape(self._at(series, places), (batch, n, LAGS, series.shape[2]))
            return partners - series[:, :, None, :]

        spans = gaps(times)
        counts = (later < stops)[..., None] & (spans > 0)
        slopes = gaps(values) / xp.where(counts, spans, 1.0)
        medians = []
        for side in (self._before, ~self._before):
            own = xp.where(counts & side[..., None], slopes, xp.inf)
            own = xp.reshape(own, (batch, n * LAGS, count))
            medians.append(medians_of_runs(own, np.array([n * LAGS])))
        return self._by_side(*medians)
