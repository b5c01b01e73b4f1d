"""Summaries of the columns of (n, C) values that each have their own gaps."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array


def counts(values: Array) -> Array:
    return np.asarray(np.count_nonzero(~np.isnan(values), axis=0))


def order_statistics(values: Array, places: Array) -> Array:
    """Return the values at (K, C) places in each sorted column. An empty column gives NaN."""
    if not len(values):
        return np.full(places.shape, np.nan)
    return np.take_along_axis(np.sort(values, axis=0), np.maximum(places, 0).astype(int), axis=0)


def quantiles(values: Array, shares: Array) -> Array:
    """Return (len(shares), C) of the values themselves, so that ties stay ties."""
    return order_statistics(values, np.rint(shares[:, None] * (counts(values) - 1)))


def medians(values: Array) -> Array:
    count = counts(values)
    low, high = order_statistics(values, np.array([(count - 1) // 2, count // 2]))
    return np.asarray(low / 2 + high / 2)


def means(values: Array) -> Array:
    count = counts(values)
    return np.where(count > 0, np.nansum(values / np.maximum(count, 1), axis=0), np.nan)


def levels(values: Array, is_tied: Array) -> Array:
    """Return the medians; but the means of tied columns, whose median may never move."""
    return np.where(is_tied, means(values), medians(values))


def are_tied(values: Array) -> Array:
    """Return which columns have one value in over a tenth of their rows, and in three at least."""
    ascending = np.sort(values, axis=0)
    later = np.arange(len(values))[:, None] + np.maximum(counts(values) // 10, 2)
    of_later = np.take_along_axis(ascending, np.minimum(later, len(values) - 1), axis=0)
    return np.asarray(((ascending == of_later) & (later < len(values))).any(axis=0))


def longest_gaps(values: Array, ticks: Array) -> Array:
    """Return the most ticks in a row that have no value, between two that have one."""
    present = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(present, ticks[:, None], -1), axis=0)[:-1]
    gaps = np.where(present[1:] & (latest >= 0), ticks[1:, None] - latest - 1, 0)
    return np.asarray(gaps.max(axis=0, initial=0))
