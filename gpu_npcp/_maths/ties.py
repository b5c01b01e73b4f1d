"""Breaks ties at random, so that the ranks of tied series have the null law of continuous ones."""

from __future__ import annotations

import zlib

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.groups import Groups

_SLIGHT = 0.01
"""Up to this share of the pairs of rows may tie. That moves a statistic by 3% at most."""


def noise_seeded_by(order: Array) -> Array:
    """Return noise between -0.5 and 0.5, seeded by the (n,) integers that order some rows.

    A series then gets the same noise alone and in any batch, and different series get their own.
    """
    rng = np.random.default_rng(zlib.crc32(order.astype("<i4").tobytes()))
    return rng.uniform(-0.5, 0.5, len(order))


def dither(values: Array) -> Array:
    """Return noise that spreads tied values as far as rounding can have moved them."""
    ascending = np.sort(values, axis=1)
    gaps = ascending[:, 1:] - ascending[:, :-1]
    if gaps.all():
        return np.zeros(1)
    noise = np.zeros(values.shape)
    for sample, column in np.argwhere(~gaps.all(axis=1) & gaps.any(axis=1)):
        distinct, index, counts = np.unique(values[sample, :, column], False, True, True)
        steps = np.diff(distinct, prepend=-np.inf, append=np.inf)
        widths = (np.minimum(steps[1:], steps[:-1]) * (counts > 1))[index]
        noise[sample, :, column] = widths * noise_seeded_by(index)
    return noise


def untied_ranks(values: Array, groups: Groups) -> tuple[Array, Array]:
    """Return the `seasonal_ranks` of (B, n, 1) values, and which samples had their ties broken.

    A sample that never varies within its groups is left as it is, and so shows no change.
    """
    ranks = groups.midranks(values)
    sizes = groups.sizes[..., None]
    keys = np.sort(ranks[..., 0] + (2.0 * values.shape[1]) * groups.numbers)
    places = np.arange(values.shape[1])
    starts = np.where(np.diff(keys, prepend=-np.inf) > 0, places, 0)
    tied_pairs = 2 * (places - np.maximum.accumulate(starts, axis=1)).sum(axis=1)
    broken = (tied_pairs > _SLIGHT * groups.sizes.sum(axis=1)) & ranks.any(axis=(1, 2))
    if broken.any():
        for sample in np.flatnonzero(broken):
            ranks[sample, :, 0] += noise_seeded_by(ranks[sample, :, 0])
        ranks = groups.midranks(ranks)
    return ranks / sizes, broken
