"""Breaks ties at random, so that the ranks of tied series have the null law of continuous ones."""

from __future__ import annotations

import zlib

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    as_float,
    beside,
    namespace,
    row_sums,
)
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._maths.groups import Groups

TIED = 0.1
"""A column has many ties if more than this share of its rows repeat the row before."""
_SLIGHT = 0.01
"""Up to this share of the pairs of rows may tie. That moves a statistic by 3% at most."""


def are_tied(values: AnyArray) -> AnyArray:
    """Return (B, 1, d) flags for the columns with many ties, such as counts and daily rain."""
    xp = namespace(values)
    repeats = xp.count_nonzero(values[:, 1:, :] == values[:, :-1, :], axis=1, keepdims=True)
    return as_float(repeats) > TIED * values.shape[1]


def noise_seeded_by(order: Array) -> Array:
    """Return noise between -0.5 and 0.5, seeded by the (n,) integers that order some rows.

    A series then gets the same noise alone and in any batch, and different series get their own.
    """
    rng = np.random.default_rng(zlib.crc32(order.astype("<i4").tobytes()))
    return rng.uniform(-0.5, 0.5, len(order))


def dither(values: AnyArray) -> AnyArray:
    """Return noise that spreads tied values as far as rounding can have moved them."""
    xp = namespace(values)
    ascending = xp.sort(values, axis=1)
    rises = to_host(xp.count_nonzero(ascending[:, 1:] > ascending[:, :-1], axis=1))
    tied = np.argwhere((rises > 0) & (rises < values.shape[1] - 1))
    if not len(tied):
        return 0.0
    on_host = to_host(values)
    noise = np.zeros(values.shape)
    for sample, column in tied:
        distinct, index, counts = np.unique(on_host[sample, :, column], False, True, True)
        steps = np.diff(distinct, prepend=-np.inf, append=np.inf)
        widths = (np.minimum(steps[1:], steps[:-1]) * (counts > 1))[index]
        noise[sample, :, column] = widths * noise_seeded_by(index)
    return beside(values, noise)


def untied_ranks(values: AnyArray, groups: Groups) -> tuple[AnyArray, Array]:
    """Return the `seasonal_ranks` of (B, n, 1) values, and which samples had their ties broken.

    A sample that never varies within its groups is left as it is, and so shows no change.
    """
    ranks = groups.midranks(values)
    # Ties lower the squares of the ranks by at least the number of tied pairs. Long series are
    # given the benefit of what rounding does to that sum.
    untied = ((groups.sizes * 1.0) ** 2 - 1).sum(axis=1) / 3
    shortfall = untied * (1 + 1e-14) - to_host(row_sums(ranks * ranks))[:, 0, 0]
    broken = shortfall > _SLIGHT * groups.sizes.sum(axis=1)
    if broken.any():
        on_host, broken = _broken(to_host(ranks), groups)
        ranks = beside(ranks, on_host)
    return ranks / groups.sizes[..., None], broken


def _broken(ranks: Array, groups: Groups) -> tuple[Array, Array]:
    n = ranks.shape[1]
    keys = np.sort(ranks[..., 0] + (2.0 * n) * groups.numbers)
    places = np.arange(n)
    starts = np.where(np.diff(keys, prepend=-np.inf) > 0, places, 0)
    tied_pairs = 2 * (places - np.maximum.accumulate(starts, axis=1)).sum(axis=1)
    broken = (tied_pairs > _SLIGHT * groups.sizes.sum(axis=1)) & ranks.any(axis=(1, 2))
    for sample in np.flatnonzero(broken):
        ranks[sample, :, 0] += noise_seeded_by(ranks[sample, :, 0])
    return groups.midranks(ranks) if broken.any() else ranks, broken
