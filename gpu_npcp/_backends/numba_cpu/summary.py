"""The kernel that turns the profiles of replicates into their statistics."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import keep_rolled, kernel, on_stack
from gpu_npcp._backends.numba_cpu.vector import LANES, cast, full, load, maximum, store


@kernel
def summarise(
    profiles: Array, weights: Array, slots: Array, first_sample: int, first_group: int, out: Array
) -> None:
    """Write the weighted maximum and sum over k to their slots of `out`; zero the profiles."""
    samples, groups, _, _ = profiles.shape
    results = on_stack((2, LANES), np.float64)
    zero = full(0, np.float64, LANES)
    for s in range(samples):
        for g in range(groups):
            largest = total = zero
            for k in range(len(weights)):
                keep_rolled()
                value = cast(load(profiles, (s, g, k), LANES), np.float64) * weights[k]
                store(profiles, (s, g, k), cast(zero, profiles))
                largest = maximum(value, largest)
                total += value
            store(results, (0,), largest)
            store(results, (1,), total)
            first = (first_group + g) * LANES
            for entry in range(2 * LANES):
                keep_rolled()
                slot, lane = slots[entry // LANES], entry % LANES
                if slot >= 0 and first + lane < out.shape[2]:
                    out[slot, first_sample + s, first + lane] = results[entry // LANES, lane]
