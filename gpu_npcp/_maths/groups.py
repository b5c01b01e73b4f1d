"""Sums, means and medians within groups of rows, such as seasons or segments."""

from __future__ import annotations

import functools

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.ranks import column_midranks, midranks

_LAGS = 8
_MOST_PADDING = 4


def _in_table(values: Array, lengths: Array) -> Array | None:
    """Return (L, K, runs, longest) from consecutive runs of (L, any, K) values, padded with +inf.

    If a few long runs would make that table too large, return None.
    """
    (outer, total, columns), longest = values.shape, max(1, int(lengths.max()))
    shape = outer, columns, len(lengths), longest
    if longest * len(lengths) == total:
        return values.swapaxes(1, 2).copy().reshape(shape)
    if longest > 1 and longest * len(lengths) > _MOST_PADDING * total:
        return None
    table = np.full(shape, np.inf)
    table[_filled(table, lengths)] = values.swapaxes(1, 2).ravel()
    return table


def _filled(table: Array, lengths: Array) -> Array:
    return np.broadcast_to(np.arange(table.shape[3]) < lengths[:, None], table.shape)


def medians_of_runs(values: Array, lengths: Array) -> Array:
    """Return the (L, runs, K) medians of consecutive runs of (L, any, K) values.

    Values of +inf do not count, and a run with no other value has a median of zero.
    """
    if (table := _in_table(values, lengths)) is None:
        found, long = (
            np.empty((len(values), len(lengths), values.shape[2])),
            lengths > lengths.max() // 2,
        )
        for some in (long, ~long):
            found[:, some] = medians_of_runs(values[:, some.repeat(lengths)], lengths[some])
        return found
    table.sort()
    count = (table < np.inf).sum(axis=3, keepdims=True)
    middles = np.take_along_axis(table, np.maximum(count - np.array([1, 0]), 0) // 2, 3)
    return np.where(count[..., 0] > 0, (middles / 2).sum(axis=3), 0).swapaxes(1, 2)


class Groups:
    """The rows of B samples, grouped within each by (B, n) non-negative codes.

    Codes of shape (1, n) serve any number of samples that are grouped alike.
    Methods take (B, n, K) values. Each row gets its group's result, if only by broadcasting.
    """

    def __init__(self, codes: Array) -> None:
        self.codes, (batch, n) = codes, codes.shape
        small = codes.astype(np.uint16) if codes.max() < 1 << 16 else codes  # which sorts faster
        self.order = (small.argsort(axis=1, kind="stable") + n * np.arange(batch)[:, None]).ravel()
        """The rows of all the samples, group by group, each in time order."""
        ordered, first = codes.ravel()[self.order], np.empty(codes.size, bool)
        first[1:], first[::n] = ordered[1:] != ordered[:-1], True
        self._starts, self._whole = first.nonzero()[0], not codes.any()
        self._sizes = np.append(self._starts[1:], codes.size) - self._starts
        self._in_order = bool((codes[:, 1:] >= codes[:, :-1]).all())
        self._index = self._by_row(np.arange(len(self._sizes)).repeat(self._sizes))
        self.counts = first.reshape(batch, n).sum(axis=1)
        """(B,): the number of groups."""

    def _by_row(self, ordered: Array) -> Array:
        if self._in_order:
            return ordered.reshape(self.codes.shape)
        found = np.empty(self.codes.shape, np.intp)
        found.ravel()[self.order] = ordered
        return found

    @functools.cached_property
    def position(self) -> Array:
        """Of each row in `order`."""
        return self._by_row(np.arange(self.codes.size))

    @functools.cached_property
    def sizes(self) -> Array:
        return self._sizes[self._index]

    @functools.cached_property
    def places(self) -> Array:
        """How many rows of its group come before each."""
        return self.position - self._starts[self._index]

    @functools.cached_property
    def numbers(self) -> Array:
        """Of each row's group, from zero in each sample."""
        return self._index - (self.counts.cumsum() - self.counts)[:, None]

    def _joined(self, values: Array) -> Array:
        """Join the samples that `order` runs through, so that it indexes the second axis."""
        if len(values) < len(self.codes):
            values = values.repeat(len(self.codes), axis=0)
        return values.reshape(-1, self.codes.size, values.shape[2])

    def _ordered(self, values: Array) -> Array:
        joined = self._joined(values)
        return joined if self._in_order else joined.take(self.order, axis=1)

    def _spread(self, by_group: Array) -> Array:
        """Give each row the value of its group."""
        if self._in_order:
            found = by_group.repeat(self._sizes, axis=1)
        else:
            found = by_group.take(self._index, axis=1)
        return found.reshape(-1, self.codes.shape[1], by_group.shape[2])

    def means(self, values: Array) -> Array:
        sums = np.add.reduceat(self._ordered(values), self._starts, axis=1)
        return self._spread(sums / self._sizes[:, None])

    def centred(self, values: Array) -> Array:
        """Remove the means. A constant group becomes exactly zero."""
        if self._whole:
            return centred(values)
        shifted = values - self._spread(self._joined(values).take(self.order[self._starts], axis=1))
        shifted -= self.means(shifted)
        return shifted

    def varies(self, values: Array) -> Array:
        ordered = self._ordered(values)
        low, high = (each.reduceat(ordered, self._starts, 1) for each in (np.minimum, np.maximum))
        return self._spread(low < high)

    def medians(self, values: Array) -> Array:
        if self._whole:
            middles = np.sort(values, axis=1)[:, (values.shape[1] - np.array([1, 0])) // 2]
            return (middles / 2).sum(axis=1, keepdims=True)
        return self._spread(medians_of_runs(self._ordered(values), self._sizes))

    def midranks(self, values: Array) -> Array:
        """Return `ranks.midranks` within each group."""
        (batch, n, columns), ordered = values.shape, self._ordered(values)
        if (table := _in_table(ordered, self._sizes)) is None:
            keys = column_midranks(values) + (2.0 * n) * self.codes[..., None]
            offsets = 2 * (self.position % n - self.places) + self.sizes - n
            return column_midranks(keys) - offsets[..., None]
        ranks = midranks(table)
        if ranks.size > values.size:
            padding = table.shape[3] - self._sizes
            ranks = (ranks + padding[:, None])[_filled(table, self._sizes)]
        ranks = ranks.reshape(len(table), columns, -1).swapaxes(1, 2)
        return ranks.take(self.position, axis=1).reshape(batch, n, columns)

    @functools.cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The earlier and the later place in `order` of each pair, and each group's count."""
        sizes, number = self._sizes[:, None], np.arange(1, _LAGS + 1)
        lags = np.where(sizes > _LAGS + 1, sizes * number // (_LAGS + 1), number)
        counts = np.maximum(sizes - lags, 0)
        offsets = self._starts.repeat(_LAGS) - (counts.cumsum() - counts.ravel())
        earlier = np.arange(counts.sum()) + offsets.repeat(counts.ravel())
        return earlier, earlier + lags.repeat(counts.ravel()), counts.sum(axis=1)

    def median_slopes(
        self, values: Array, times: Array, counted: Array | None = None, *, by_group: bool = False
    ) -> Array:
        """Return (B, 1, K) medians of the slopes between rows of one group, at eight distances.

        That is the estimate of Theil and Sen in linear time. Only the groups whose rows are
        `counted` count. With `by_group`, each row gets the slope of its own group.
        """
        earlier, later, counts = self._pairs
        values, times = self._ordered(values), self._ordered(times[..., None])
        spans = times.take(later, axis=1) - times.take(earlier, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = (values.take(later, axis=1) - values.take(earlier, axis=1)) / spans
        if not (spans > 0).all():
            np.copyto(slopes, np.inf, where=spans <= 0)
        if counted is not None and not counted.all():
            np.copyto(slopes, np.inf, where=~self._ordered(counted).take(earlier, axis=1))
        if by_group:
            return self._spread(medians_of_runs(slopes, counts))
        by_sample = np.add.reduceat(counts, self.counts.cumsum() - self.counts)
        return medians_of_runs(slopes, by_sample).reshape(-1, 1, slopes.shape[2])

    def running(self, values: Array) -> Array:
        """Sum values, shaped as the codes, over the rows of each one's group that come before."""
        ordered = values.ravel()[self.order].reshape(values.shape)
        before = (ordered.cumsum(axis=1) - ordered).ravel()
        return before[self.position] - before[self._starts][self._index]

    def strata(self) -> Array:
        """Return `Draws.strata`."""
        batch, n = self.codes.shape
        parts = self.order.reshape(batch, n) % n, self._starts[self._index] % n, self.places
        return np.stack(parts, axis=1, dtype=np.int32)
