"""The permutations of `examine`, for the NumPy backend."""

from __future__ import annotations

import functools

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.evidence import Noises, Permuting, likelihood_ratios, own_orders, tails_of_all

_VALUES_AT_ONCE = 1 << 18


def evidence_peaks(plan: Permuting, orders: Array) -> Array:
    """See `OnHost.evidence_peaks`."""
    step = max(1, _VALUES_AT_ONCE // (len(orders) * plan.series))
    by_replicate = orders.T.astype(np.intp, order="C")
    found = []
    for some in np.array_split(by_replicate, -(-len(by_replicate) // step)):
        ratios = np.empty((plan.series, *some.shape), np.float32)
        for each in plan.noises:
            ratios[each.members] = _ratios(each, some)
        found.append(np.max([kind.pooled(ratios).max(axis=1) for kind in plan.kinds], axis=0))
    return np.concatenate(found)


def _ratios(noises: Noises, orders: Array) -> Array:
    """Return the (K, replicates, positions) evidence."""
    rows = own_orders(orders, noises.innovations.shape[1])
    values = noises.innovations.take(rows, axis=1, mode="clip")
    for unit in noises.basis:
        values -= unit * (unit * values).sum(axis=-1, keepdims=True)
    shares = noises.shapes.gains(noises.shapes.products(values, tails_of_all))
    tested = zip(shares, noises.handicaps, strict=False)
    ratios = (likelihood_ratios(each, noises.free) - handicap for each, handicap in tested)
    best = functools.reduce(np.maximum, ratios)
    return np.asarray(best.take(noises.following, axis=-1) * (noises.following >= 0))
