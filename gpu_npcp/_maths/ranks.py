"""Scaling, projecting and ranking. `kernels/ranks.cu` repeats it, operation by operation."""

from __future__ import annotations

import numpy as np

from gpu_npcp._array_api import AnyArray, as_float, namespace
from gpu_npcp._arrays import Array

TIE_ULPS = 4
"""Two projections are tied if they differ by at most TIE_ULPS * terms * eps * (sum of |term|)."""


def standardise(columns: Array) -> Array:
    """Divide by the standard deviation. A constant column becomes zeros."""
    n = columns.shape[-1]
    largest = np.abs(columns).max(axis=-1, keepdims=True)
    unit = columns / np.where(largest > 0, largest, 1.0)  # keeps the squares in range
    # cumsum adds from left to right, as the CUDA kernel does; sum does not.
    deviations = unit - unit.cumsum(axis=-1)[..., -1:] / n
    spread = np.sqrt((deviations * deviations).cumsum(axis=-1)[..., -1:] / n)
    return np.divide(unit, spread, out=np.zeros_like(unit), where=spread > 0)


def midranks(columns: AnyArray) -> AnyArray:
    """Return twice the ranks along the last axis, averaged over ties and centred."""
    if not isinstance(columns, np.ndarray):
        return _midranks_elsewhere(columns)
    columns = np.ascontiguousarray(columns)
    n = columns.shape[-1]
    order = columns.argsort(axis=-1).reshape(-1, n)
    order += np.arange(0, columns.size, n)[:, None]
    ascending = columns.take(order)
    out = np.empty(columns.size)
    first = np.ones(order.shape, bool)
    np.not_equal(ascending[:, 1:], ascending[:, :-1], out=first[:, 1:])
    if first.all():
        out[order] = np.arange(1.0 - n, n, 2)
    else:
        starts = first.ravel().nonzero()[0]
        sizes = np.append(starts[1:], columns.size) - starts
        out[order.ravel()] = (2 * (starts % n) + sizes - n).repeat(sizes)
    return out.reshape(columns.shape)


def column_midranks(samples: AnyArray) -> AnyArray:
    """Return `midranks` of each column of (B, n, d) samples."""
    return midranks(samples.mT).mT


def normal_scores(samples: Array) -> Array:
    """Return the normal quantiles of the ranks in each column of (B, n, d) samples."""
    from scipy.special import ndtri

    n = samples.shape[1]
    of_midranks = ndtri((1 + np.arange(1 - n, n) / (n + 1)) / 2)
    return np.asarray(of_midranks[column_midranks(samples).astype(np.intp) + (n - 1)])


def _midranks_elsewhere(columns: AnyArray) -> AnyArray:
    xp = namespace(columns)
    if hasattr(xp, "midranks"):
        return xp.midranks(columns)
    # The array API cannot scatter. Stable sorts keep ties in one order, which cancels.
    rising, falling = (xp.argsort(xp.argsort(each)) for each in (columns, -columns))
    return as_float(rising - falling)


def project(columns: Array, directions: Array) -> tuple[Array, Array]:
    """Return the projections and their slack, the most that rounding can have moved them."""
    batch, d, n = columns.shape
    projections, magnitudes = np.zeros((2, batch, len(directions), n))
    for j in range(d):
        term = directions[:, j, None] * columns[:, None, j]
        projections += term
        magnitudes += np.abs(term)
    return projections, magnitudes * slack_factors(directions)[:, None]


def slack_factors(directions: Array) -> Array:
    """Return each direction's slack per unit of magnitude. An axis has none."""
    terms = np.count_nonzero(directions, axis=1)
    return np.where(terms > 1, terms * TIE_ULPS * np.finfo(np.float64).eps / 2, 0.0)


def rank(values: Array, slack: Array | None = None) -> tuple[Array, Array]:
    """Along the last axis: how many are at or below each value, and the order from low to high."""
    n = values.shape[-1]
    order = np.argsort(values, axis=-1)
    flat = order + np.arange(0, values.size, n).reshape(*values.shape[:-1], 1)
    ascending = values.reshape(-1)[flat]
    if (ascending[..., 1:] == ascending[..., :-1]).any():
        # The quick sort leaves ties in an order that varies with the processor.
        stable = np.argsort(values, axis=-1, kind="stable")
        flat += stable - order
        order = stable
    if slack is None:
        rises = ascending[..., 1:] > ascending[..., :-1]
    else:
        slack = slack.reshape(-1)[flat]
        rises = ascending[..., 1:] - slack[..., 1:] > ascending[..., :-1] + slack[..., :-1]
    group_ends = np.full(values.shape, n, np.int32)
    np.copyto(group_ends[..., :-1], np.arange(1, n, dtype=np.int32), where=rises)
    ranks = np.empty(values.shape, np.int32)
    ranks.reshape(-1)[flat] = np.minimum.accumulate(group_ends[..., ::-1], axis=-1)[..., ::-1]
    return ranks, order.astype(np.int32)
