"""What the two CPU backends share: the steps that take NumPy little time."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._backends.base import TIE_ULPS, Array, Ranked
from gpu_npcp._backends.cuda.arrays import to_host

_ELEMENTS_AT_ONCE = 1 << 20


class HostBackend:
    """The part of `Backend` that needs no kernels."""

    def load(self, samples: Any) -> Array:
        return to_host(samples)

    def rank(
        self, samples: Array, directions: Array | None = None, scale: str | None = None
    ) -> Ranked:
        columns = np.ascontiguousarray(samples.transpose(0, 2, 1))
        if directions is None:
            return Ranked(*_rank(columns), joint=columns.shape[1] > 1)
        if scale == "std":
            columns = _standardise(columns)
        elif scale == "rank":
            columns = _midranks(columns)
        batch, _, n = columns.shape
        ranks, order = np.empty((2, batch, len(directions), n), np.int32)
        step = max(1, _ELEMENTS_AT_ONCE // (batch * n))
        for start in range(0, len(directions), step):
            part = slice(start, start + step)
            ranks[:, part], order[:, part] = _rank(*_project(columns, directions[part]))
        return Ranked(ranks, order, joint=False)

    def has_ties(self, ranked: Ranked) -> bool:
        n = ranked.ranks.shape[2]
        return bool((ranked.ranks.sum(axis=2, dtype=np.int64) > n * (n + 1) // 2).any())

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        n = ranked.ranks.shape[2]
        centred = ranked.ranks * float(n) - ranked.ranks.sum(axis=2, keepdims=True, dtype=float)
        sums, k = centred.cumsum(axis=2)[..., :-1], np.arange(1.0, n)
        split = (sums * sums / (k * (n - k))).argmax(axis=2, keepdims=True) + 1
        before = np.arange(n) < split
        step = (centred * before).sum(axis=2, keepdims=True)
        centred -= np.where(before, step / split, step / (split - n))
        return residual_autocorrelations(centred, lags)


def residual_autocorrelations(residuals: Array, lags: int) -> Array:
    """Return `Backend.autocorrelations` of (..., n) residuals of n times the ranks."""
    n = residuals.shape[-1]
    out = np.empty((*residuals.shape[:-1], 1 + lags))
    for lag in range(lags, 0, -1):
        products = residuals[..., lag:] * residuals[..., :-lag]
        out[..., lag] = products.sum(axis=-1)
    out[..., 0] = np.sqrt((products * products).sum(axis=-1))
    # Squares that sum to less than this floor are rounding errors around a perfect fit.
    out /= np.maximum((residuals * residuals).sum(axis=-1, keepdims=True), 0.25 * n * n)
    np.maximum(out[..., 0], n**-0.5, out=out[..., 0])
    return out


def _standardise(columns: Array) -> Array:
    """Divide by the standard deviation. A constant column becomes zeros."""
    n = columns.shape[-1]
    largest = np.abs(columns).max(axis=-1, keepdims=True)
    unit = columns / np.where(largest > 0, largest, 1.0)  # keeps the squares in range
    # cumsum adds from left to right, as the CUDA kernel does; sum does not.
    deviations = unit - unit.cumsum(axis=-1)[..., -1:] / n
    spread = np.sqrt((deviations * deviations).cumsum(axis=-1)[..., -1:] / n)
    return np.divide(unit, spread, out=np.zeros_like(unit), where=spread > 0)


def _midranks(columns: Array) -> Array:
    """Return twice the ranks, averaged over ties and centred."""
    return (_rank(columns)[0] - _rank(-columns)[0]).astype(np.float64)


def _project(columns: Array, directions: Array) -> tuple[Array, Array]:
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


def _rank(values: Array, slack: Array | None = None) -> tuple[Array, Array]:
    """Return `Ranked.ranks` and `Ranked.order` along the last axis."""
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
