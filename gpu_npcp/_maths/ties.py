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


def untied_ranks(values: Array, groups: Groups) -> tuple[Array, Array]:
    """Return the `seasonal_ranks` of (B, n, 1) values, and which samples had their ties broken.

    A sample that never varies within its groups is left as it is, and so shows no change.
    """
    ranks, sizes = groups.midranks(values), groups.sizes[..., None]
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
