"""The `Loops` of the search in NumPy, for short records and for a backend with no kernels."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import scan
from gpu_npcp._maths.outline_loops import Hinges, Loops, Segments


def recursion(values: Array, rho: float) -> Array:
    """Add to each value `rho` times the result before it."""
    from scipy.linalg.lapack import dtbtrs  # scipy.signal takes a second to import

    if not rho:
        return values
    band = np.full((2, len(values)), -rho, order="F")
    return np.asarray(dtbtrs(band, values, "L", "N", "U")[0])


class NumpyLoops:
    def ratios(self, segments: Segments, values: Array) -> Array:
        return np.array(scan.Scan(*segments).ratios(values))

    def redate(
        self, segments: Segments, values: Array, variance: float, penalty: float, min_size: int
    ) -> tuple[Array, ...]:
        def profile(edges: Array) -> Array:
            gains = scan.Scan(edges, segments.times, segments.rho).gains(values)
            ratios = np.array(gains) / variance
            ratios[scan.BOTH :] -= penalty
            return np.where(scan.allowed(edges, min_size), ratios, -np.inf)

        return scan.redate(segments.edges, profile)

    def running_means(self, values: Array, memories: Array) -> Array:
        found = np.zeros((len(memories), len(values)))
        found[:, 1:] = values[0]
        since_first = values - values[0]
        for row, memory in zip(found, memories, strict=True):
            row[2:] += recursion((1 - memory) * since_first, memory)[:-2]
        return found

    def bend_gains(self, hinges: Hinges, with_values: Array, others: list[int]) -> Array:
        products = hinges.products[others]
        norms = hinges.products.diagonal()
        left = with_values
        explained = 0.0
        if others:
            square = products[:, others]
            square.flat[:: len(others) + 1] += 1e-12
            inverse = np.linalg.inv(square)
            sizes = inverse @ left[others]
            explained = float(left[others] @ sizes)
            left = left - sizes @ products
            norms = norms - np.einsum("ij,ij->j", products, inverse @ products)
        is_far = hinges.is_far[[*others, -1]].all(axis=0)
        return np.where(is_far, explained + left**2 / (np.abs(norms) + 1e-12), -np.inf)


IN_NUMPY: Loops = NumpyLoops()
