"""The kernel that turns the profiles of replicates into their statistics."""

from __future__ import annotations

import numpy as np

from gpu_npcp._backends.base import Array
from gpu_npcp._backends.numba_cpu.compiler import kernel
from gpu_npcp._backends.numba_cpu.vector import LANES, cast, fma, full, load, maximum, store


@kernel
def summarise(
    profiles: Array, weights: Array, slots: Array, first_sample: int, first_group: int, out: Array
) -> None:
    """Write the weighted maximum and sum over k to their slots of `out`; zero the profiles."""
    samples, groups, _, _ = profiles.shape
    results = np.empty((2, LANES))
    zero = full(0, np.float64, LANES)
    for s in range(samples):
        for g in range(groups):
            largest = total = zero
            for k in range(len(weights)):
                value = cast(load(profiles, (s, g, k), LANES), np.float64) * weights[k]
                store(profiles, (s, g, k), cast(zero, profiles))
                largest = maximum(value, largest)
                total += value
            store(results, (0,), fma(total, 0.0, largest))  # an overflow must show in both
            store(results, (1,), total)
            first = (first_group + g) * LANES
            for which in range(2):
                if slots[which] >= 0:
                    for lane in range(min(LANES, out.shape[2] - first)):
                        out[slots[which], first_sample + s, first + lane] = results[which, lane]
