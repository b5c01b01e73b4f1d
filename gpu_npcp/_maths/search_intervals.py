"""The intervals in which a series is searched for several changes."""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array

_MOST_LAYERS = 7


def seeded_intervals(n: int, shortest: int) -> list[tuple[int, Array]]:
    """Return layers of (length, starts). Lengths halve, and neighbours overlap by half.

    This is the scheme of Kovács, Bühlmann, Li and Munk (2023).
    """
    layers = [(n, np.zeros(1, np.int64))]
    for depth in range(1, _MOST_LAYERS):
        length = math.ceil(n / 2**depth)
        if length < shortest:
            break
        layers.append(
            (length, np.linspace(0, n - length, 2 ** (depth + 1) - 1).round().astype(int))
        )
    return layers
