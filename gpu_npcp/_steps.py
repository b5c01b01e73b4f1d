"""Serial dependence in a series that may have several changes.

The changes must be removed before the dependence is judged, or they pass for it. But removing
every apparent step would take real dependence with them. So steps are removed only while they
improve an AR(1) model of the ranks by more than an information criterion charges for them.
"""

from __future__ import annotations

import numpy as np

from gpu_npcp._backends.base import Array
from gpu_npcp._backends.host import HostBackend, residual_autocorrelations
from gpu_npcp._dependence import LAGS
from gpu_npcp._search import seeded_intervals

_MOST_STEPS = 30
_SHORTEST_INTERVAL = 16


def autocorrelations_between_steps(values: Array) -> tuple[Array, int]:
    """Return `Backend.autocorrelations` of one (n, d) sample, and the number of steps removed."""
    n, d = values.shape
    ranks = HostBackend().rank(values[None]).ranks[0] * float(n)
    sums = np.concatenate([np.zeros((d, 1)), ranks.cumsum(axis=1)], axis=1)
    scaled = sums / np.maximum(ranks.std(axis=1, keepdims=True), 1)
    edges, fits = [0, n], []
    proposals = {(0, n): _best_step(scaled, 0, n)}
    for count in range(1, min(_MOST_STEPS, max(1, n // 12)) + 1):
        start, stop = max(proposals, key=proposals.__getitem__)
        split = proposals.pop((start, stop))[1]
        proposals |= {ends: _best_step(scaled, *ends) for ends in ((start, split), (split, stop))}
        edges = sorted([*edges, split])
        sizes = np.diff(edges)
        residuals = ranks - np.repeat(np.diff(sums[:, edges]) / sizes, sizes, axis=1)
        found = residual_autocorrelations(residuals, min(LAGS, n - 1))
        innovations = np.mean(residuals**2, axis=1) * (1 - np.maximum(found[:, 1], 0) ** 2)
        criterion = n * np.log(np.maximum(innovations, 1)).sum() + count * (d + 2) * np.log(n)
        fits.append((criterion, count, found))
    _, count, found = min(fits, key=lambda fit: fit[0])
    return found[None], count


def _best_step(sums: Array, start: int, stop: int) -> tuple[float, int]:
    """Return the gain and place of the best step in the mean, within any seeded interval."""
    best = -1.0, start
    for length, starts in seeded_intervals(stop - start, _SHORTEST_INTERVAL) * (stop - start > 1):
        firsts, k = start + starts[:, None], np.arange(1, length)
        whole = sums[:, firsts + length] - sums[:, firsts]
        bridge = sums[:, firsts + k] - sums[:, firsts] - whole * (k / length)
        gains = (bridge**2).sum(axis=0) * (length / (k * (length - k)))
        best = max(best, (float(gains.max()), int((firsts + k).flat[gains.argmax()])))
    return best
