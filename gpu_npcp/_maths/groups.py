"""Sums, means and medians within groups of rows, such as seasons or segments."""

from __future__ import annotations

import functools

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    as_float,
    beside,
    namespace,
    repeat_rows,
    reshape,
    row_sums,
    run_sums,
    running_sums,
    sorted_last,
    take,
)
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.ranks import column_midranks, midranks

LAGS = 8
_MOST_PADDING = 4


def _in_table(values: AnyArray, lengths: Array) -> AnyArray | None:
    """Return (L, K, runs, longest) from consecutive runs of (L, any, K) values, padded with +inf.

    If a few long runs would make that table too large, return None.
    """
    xp = namespace(values)
    outer, total, columns = values.shape
    longest = max(1, int(lengths.max()))
    if longest * len(lengths) != total:
        if longest > 1 and longest * len(lengths) > _MOST_PADDING * total:
            return None
        places = np.full((len(lengths), longest), total)
        places[np.arange(longest) < lengths[:, None]] = np.arange(total)
        padding = beside(values, np.full((outer, 1, columns), np.inf))
        values = take(xp.concat([values, padding], axis=1), places.ravel())
    return xp.reshape(values.mT, (outer, columns, len(lengths), longest))


def medians_of_runs(values: AnyArray, lengths: Array) -> AnyArray:
    """Return the (L, runs, K) medians of consecutive runs of (L, any, K) values.

    Values of +inf do not count, and a run with no other value has a median of zero.
    """
    xp = namespace(values)
    table = _in_table(values, lengths)
    if table is None:
        is_long = lengths > lengths.max() // 2
        parts = [
            medians_of_runs(take(values, np.flatnonzero(some.repeat(lengths))), lengths[some])
            for some in (~is_long, is_long)
        ]
        return take(xp.concat(parts, axis=1), is_long.argsort(kind="stable").argsort())
    table = sorted_last(table)
    count = xp.count_nonzero(table < xp.inf, axis=3, keepdims=True)
    places = xp.maximum(count - beside(count, np.array([1, 0])), 0) // 2
    middles = xp.take_along_axis(table, places, axis=3)
    return xp.where(count[..., 0] > 0, xp.sum(middles / 2, axis=3), 0.0).mT


class Groups:
    """The rows of B samples, grouped within each by (B, n) non-negative codes.

    Codes of shape (1, n) serve any number of samples that are grouped alike.
    Methods take (B, n, K) values. Each row gets its group's result, if only by broadcasting.
    The codes are on the host. The values may be anywhere, except for `running`.
    """

    def __init__(self, codes: Array) -> None:
        self.codes = codes
        batch, n = codes.shape
        small = codes.astype(np.uint16) if codes.max() < 1 << 16 else codes  # which sorts faster
        self.order = (small.argsort(axis=1, kind="stable") + n * np.arange(batch)[:, None]).ravel()
        """The rows of all the samples, group by group, each in time order."""
        ordered = codes.ravel()[self.order]
        first = np.empty(codes.size, bool)
        first[1:] = ordered[1:] != ordered[:-1]
        first[::n] = True
        self._starts = first.nonzero()[0]
        self._whole = not codes.any()
        self._sizes = np.append(self._starts[1:], codes.size) - self._starts
        self._first_rows = self.order[self._starts]
        self._divisors = self._sizes[:, None] * 1.0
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

    def _joined(self, values: AnyArray) -> AnyArray:
        """Join the samples that `order` runs through, so that it indexes the second axis."""
        if len(self.codes) == 1:
            return values
        if values.shape[0] == 1:
            values = take(values, np.zeros(len(self.codes), np.intp), axis=0)
        return reshape(values, 1, self.codes.size, values.shape[2])

    def _ordered(self, values: AnyArray) -> AnyArray:
        joined = self._joined(values)
        return joined if self._in_order else take(joined, self.order)

    def _spread(self, by_group: AnyArray) -> AnyArray:
        """Give each row the value of its group."""
        if self._in_order:
            found = repeat_rows(by_group, self._sizes)
        else:
            found = take(by_group, self._index.ravel())
        return found if len(self.codes) == 1 else reshape(found, *self.codes.shape, found.shape[2])

    def _firsts(self, values: AnyArray) -> AnyArray:
        return self._spread(take(self._joined(values), self._first_rows))

    def means_by_group(self, values: AnyArray) -> AnyArray:
        """Return (B, groups, K); or if each sample has its own groups, (1, all of them, K)."""
        sums = run_sums(self._ordered(values), self._starts)
        return sums / beside(sums, self._divisors)

    def means(self, values: AnyArray) -> AnyArray:
        if self._whole and len(self.codes) == 1 and not isinstance(values, np.ndarray):
            return run_sums(values, self._starts) / values.shape[1]  # which saves a GPU some copies
        return self._spread(self.means_by_group(values))

    def centred(self, values: AnyArray) -> AnyArray:
        """Remove the means. A constant group becomes exactly zero."""
        if self._whole:
            return centred(values)
        shifted = values - self._firsts(values)
        shifted -= self.means(shifted)
        return shifted

    def varies(self, values: AnyArray) -> AnyArray:
        differs = as_float(self._ordered(values != self._firsts(values)))
        return self._spread(run_sums(differs, self._starts) > 0)

    def medians(self, values: AnyArray) -> AnyArray:
        if self._whole:
            ascending = sorted_last(values.mT).mT
            return row_sums(take(ascending, (values.shape[1] - np.array([1, 0])) // 2) / 2)
        return self._spread(medians_of_runs(self._ordered(values), self._sizes))

    def midranks(self, values: AnyArray) -> AnyArray:
        """Return `ranks.midranks` within each group."""
        batch, n, columns = values.shape
        ordered = self._ordered(values)
        table = _in_table(ordered, self._sizes)
        if table is None:
            keys = column_midranks(values) + beside(values, (2.0 * n) * self.codes[..., None])
            offsets = 2 * (self.position % n - self.places) + self.sizes - n
            return column_midranks(keys) - beside(values, 1.0 * offsets[..., None])
        ranks = midranks(table)
        outer, _, _, longest = table.shape
        places = self.position.ravel()
        if ranks.size > values.size:
            ranks = ranks + beside(ranks, 1.0 * (longest - self._sizes)[:, None])
            places = np.flatnonzero(np.arange(longest) < self._sizes[:, None])[places]
        return reshape(take(reshape(ranks, outer, columns, -1).mT, places), batch, n, columns)

    @functools.cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The earlier and the later place in `order` of each pair, and each group's count."""
        sizes = self._sizes[:, None]
        number = np.arange(1, LAGS + 1)
        lags = np.where(sizes > LAGS + 1, sizes * number // (LAGS + 1), number)
        counts = np.maximum(sizes - lags, 0)
        offsets = self._starts.repeat(LAGS) - (counts.cumsum() - counts.ravel())
        earlier = np.arange(counts.sum()) + offsets.repeat(counts.ravel())
        return earlier, earlier + lags.repeat(counts.ravel()), counts.sum(axis=1)

    def median_slopes(
        self, values: AnyArray, times: Array, counted: AnyArray = None, *, by_group: bool = False
    ) -> AnyArray:
        """Return (B, 1, K) medians of the slopes between rows of one group, at eight distances.

        That is the estimate of Theil and Sen in linear time. Only the groups whose rows are
        `counted` count. With `by_group`, each row gets the slope of its own group.
        """
        xp = namespace(values)
        earlier, later, counts = self._pairs
        values = self._ordered(values)
        times = self._ordered(times[..., None])
        spans = take(times, later) - take(times, earlier)
        slopes = take(values, later)
        slopes -= take(values, earlier)
        if (spans > 0).all():
            slopes /= beside(slopes, spans)
        else:
            slopes /= beside(slopes, np.where(spans > 0, spans, 1.0))
            slopes = xp.where(beside(slopes, spans > 0), slopes, xp.inf)
        if counted is not None and not xp.all(counted):
            slopes = xp.where(take(self._ordered(counted), earlier), slopes, xp.inf)
        if by_group:
            return self._spread(medians_of_runs(slopes, counts))
        by_sample = np.add.reduceat(counts, self.counts.cumsum() - self.counts)
        return xp.reshape(medians_of_runs(slopes, by_sample), (-1, 1, slopes.shape[2]))

    def running(self, values: Array) -> Array:
        """Sum (B, n, K) values over the rows of each one's group that come before it."""
        ordered = self._ordered(values)
        by_sample = ordered.reshape(-1, self.codes.shape[1], ordered.shape[2])
        before = (running_sums(by_sample) - by_sample).reshape(ordered.shape)
        found = take(before, self.position.ravel()).reshape(by_sample.shape)
        return found - self._spread(take(before, self._starts))

    def strata(self) -> Array:
        """Return `Draws.strata`."""
        batch, n = self.codes.shape
        parts = self.order.reshape(batch, n) % n, self._starts[self._index] % n, self.places
        return np.stack(parts, axis=1, dtype=np.int32)
