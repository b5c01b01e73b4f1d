"""The few operations that the array API standard lacks, or that NumPy does much faster.

The null model is written against the standard, so that it runs wherever its data are. Each
function here has a NumPy form and a standard form. A library may also bring its own, as the
CUDA backend's does. Arrays are (B, n, K), with the rows on axis 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array

AnyArray = Any
"""An array of any library that follows the standard."""


def namespace(values: AnyArray) -> Any:
    if isinstance(values, np.ndarray):
        return np
    if hasattr(values, "__array_namespace__"):
        return values.__array_namespace__()
    import array_api_compat

    return array_api_compat.array_namespace(values)


def beside(values: AnyArray, other: AnyArray) -> AnyArray:
    """Return `other`, which may be on the host, in the library and on the device of `values`."""
    if isinstance(values, np.ndarray):
        return other
    return namespace(values).asarray(other, device=values.device)


def among(*arrays: AnyArray) -> list[AnyArray]:
    """Return the arrays, all on the device if any of them is."""
    leader = next((each for each in arrays if not isinstance(each, np.ndarray)), arrays[0])
    return [beside(leader, each) for each in arrays]


def take(values: AnyArray, places: Array, axis: int = 1) -> AnyArray:
    """Select along an axis, by indices that are on the host."""
    if isinstance(values, np.ndarray):
        return values.take(places, axis=axis)
    return namespace(values).take(values, beside(values, places), axis=axis)


def of_samples(values: AnyArray, samples: slice | Array) -> AnyArray:
    """Select along the first axis, by a slice or by indices that are on the host."""
    return values[samples, ...] if isinstance(samples, slice) else take(values, samples, axis=0)


def reshape(values: AnyArray, *shape: int) -> AnyArray:
    if isinstance(values, np.ndarray):
        return values.reshape(shape)
    return namespace(values).reshape(values, shape)


def repeat_rows(values: AnyArray, counts: Array) -> AnyArray:
    if isinstance(values, np.ndarray):
        return values.repeat(counts, axis=1)
    return take(values, np.arange(len(counts)).repeat(counts))


def as_float(values: AnyArray) -> AnyArray:
    if isinstance(values, np.ndarray):
        return values.astype(np.float64)
    xp = namespace(values)
    return xp.astype(values, xp.float64)


def row_sums(values: AnyArray) -> AnyArray:
    """Return (B, 1, K) sums over the rows."""
    if isinstance(values, np.ndarray):
        return np.add.reduce(values, axis=1, keepdims=True)
    return namespace(values).sum(values, axis=1, keepdims=True)


def running_sums(values: AnyArray) -> AnyArray:
    """Return the sums up to each row."""
    if isinstance(values, np.ndarray):
        return values.cumsum(axis=1)
    return namespace(values).cumulative_sum(values, axis=1)


def run_sums(values: AnyArray, starts: Array) -> AnyArray:
    """Return the (B, runs, K) sums over consecutive runs of rows, which have these first rows."""
    if isinstance(values, np.ndarray):
        return np.add.reduceat(values, starts, axis=1)
    xp = namespace(values)
    if hasattr(xp, "run_sums"):
        return xp.run_sums(values, starts)
    sums = xp.cumulative_sum(values, axis=1, include_initial=True)
    return xp.diff(take(sums, np.append(starts, values.shape[1])), axis=1)


def upper_median(values: AnyArray) -> AnyArray:
    """Return the (B, 1, K) middle values, or of an even number the higher of the two."""
    middle = values.shape[1] // 2
    if isinstance(values, np.ndarray):
        return np.partition(values, middle, axis=1)[:, middle, None]
    return namespace(values).sort(values, axis=1)[:, middle : middle + 1, :]


def sorted_last(values: AnyArray) -> AnyArray:
    """Sort along the last axis."""
    if not isinstance(values, np.ndarray):
        return namespace(values).sort(values, axis=-1)
    ascending = values.copy(order="C")
    ascending.sort()
    return ascending


def power_of_two_below(sizes: AnyArray) -> AnyArray:
    """Return the largest power of two at or below each size, and a half for zero."""
    if isinstance(sizes, np.ndarray):
        return np.ldexp(1.0, np.frexp(sizes)[1] - 1)
    xp = namespace(sizes)
    if hasattr(xp, "power_of_two_below"):
        return xp.power_of_two_below(sizes)
    sizes = xp.where(sizes > 0, sizes, 0.5)
    powers = 2.0 ** xp.floor(xp.log2(sizes))
    return xp.where(powers > sizes, powers / 2, powers)  # the logarithm may have been rounded up


def at_splits(by_split: AnyArray, splits: AnyArray) -> AnyArray:
    """Return each sample's entry of (B, n - 1, ...) values, at its own one of (B,) splits."""
    if isinstance(by_split, np.ndarray):
        return by_split[np.arange(len(splits)), splits - 1]
    xp = namespace(by_split)
    places = xp.reshape(splits - 1, (-1, *[1] * (by_split.ndim - 1)))
    return xp.take_along_axis(by_split, places, axis=1)[:, 0, ...]
