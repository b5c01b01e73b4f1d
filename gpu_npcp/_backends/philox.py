"""Counter-based draws: Philox4x32-10 (Salmon et al. 2011), and normals and shuffles made from it.

The counter is (block of rows, replicate, stream, purpose) and the key comes from the seed, so a
draw depends on nothing but its address. Normals use only correctly rounded float32 operations, in
a fixed order and with no fused multiply-add, which makes them the same bits on every backend.

These functions run on NumPy arrays as they stand, and the Numba backend compiles the same source
for vectors. 32-bit words travel in uint64. `kernels/draws.cu` is the CUDA counterpart.
"""

from __future__ import annotations

from typing import Any

import numpy as np

MULTIPLIERS = 0
SHUFFLES = 1
"""The purposes, which are the counter's last word."""

_LOW = 0xFFFFFFFF


def cast(values: Any, dtype: Any) -> Any:
    return values.astype(dtype)


def view(values: Any, dtype: Any) -> Any:
    return values.view(dtype)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(condition, if_true, if_false)


def sqrt(values: Any) -> Any:
    return np.sqrt(values)


def words(c0: Any, c1: Any, c2: Any, c3: Any, key0: int, key1: int) -> tuple[Any, Any, Any, Any]:
    """Return the four random words of a counter."""
    for _ in range(10):
        # Rubbish in the upper halves is masked off only where it would matter.
        first = (c0 & _LOW) * 0xD2511F53
        second = (c2 & _LOW) * 0xCD9E8D57
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ key0, second, (first >> 32) ^ c3 ^ key1, first
        key0 += 0x9E3779B9
        key1 += 0xBB67AE85
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


def normal_pair(first: Any, second: Any) -> tuple[Any, Any]:
    """Turn two words into two independent float32 standard normals (Box-Muller)."""
    # u = uniform / 2**31 is in (0, 1]. Write it as mantissa * 2**exponent, mantissa near 1.
    uniform = cast(cast(first >> 1, np.int32), np.float32) + 0.5
    bits = view(uniform, np.int32) - 0x3F3504F3
    exponent = cast((bits >> 23) - 31, np.float32)
    mantissa = view((bits & 0x7FFFFF) + 0x3F3504F3, np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    series = (((s2 * (4 / 9) + 4 / 7) * s2 + 4 / 5) * s2 + 4 / 3) * s2 + 4.0
    radius = sqrt(exponent * -1.3862943611198906 - s * series)

    # An angle within 45 degrees of an axis; the two lowest bits choose the axis.
    word = cast(second, np.int32)
    x = (cast(word >> 9, np.float32) + 0.5) * (1.5707963267948966 / 8388608)
    x2 = x * x
    sine = ((((x2 * (1 / 362880) - 1 / 5040) * x2 + 1 / 120) * x2 - 1 / 6) * x2 + 1.0) * x
    cosine = (((x2 * (1 / 40320) - 1 / 720) * x2 + 1 / 24) * x2 - 0.5) * x2 + 1.0
    along = view(view(cosine * radius, np.int32) ^ (word << 31), np.float32)
    across = sine * radius
    swap = (word << 30) < 0
    return where(swap, across, along), where(swap, along, across)


def sign(word: Any) -> Any:
    """Turn a word into a float32 -1 or 1."""
    return cast(cast(word >> 31, np.int32), np.float32) * 2.0 - 1.0


def multipliers(w0: Any, w1: Any, w2: Any, w3: Any, normal: bool) -> tuple[Any, Any, Any, Any]:
    """Turn the words of one counter into the multipliers of four rows."""
    if normal:
        z0, z1 = normal_pair(w0, w1)
        z2, z3 = normal_pair(w2, w3)
        return z0, z1, z2, z3
    return sign(w0), sign(w1), sign(w2), sign(w3)


def below(high: Any, low: Any, bound: Any) -> Any:
    """Turn two words into an int32 that is uniform on 0..bound-1, to within bound / 2**64."""
    return cast((high * bound + ((low * bound) >> 32)) >> 32, np.int32)
