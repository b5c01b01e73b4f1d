"""Working memory for the kernels."""

from __future__ import annotations

import functools
import math
import threading
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array

_KEPT_BYTES = 1 << 22
"""Each thread keeps this much between calls: fresh pages would cost a third of a short test."""
_ALIGNMENT = 64
_local = threading.local()


@functools.cache
def _itemsize(dtype: Any) -> int:
    return np.dtype(dtype).itemsize


def _aligned_bytes(size: int) -> Array:
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][:size]


class Scratch:
    """Named arrays for one worker. A thread has one worker at a time."""

    def __init__(self) -> None:
        if not hasattr(_local, "memory"):
            _local.memory = _aligned_bytes(_KEPT_BYTES)
        self._free: Array = _local.memory
        self._arrays: dict[str, Array] = {}
        self._views: dict[tuple[Any, ...], Array] = {}

    def get(self, name: str, dtype: Any, *shape: int) -> Array:
        """Return the array of that name: aligned, zero at first, and later as it was left."""
        view = self._views.get((name, shape))
        if view is None:
            size = math.prod(shape) * _itemsize(dtype)
            if name not in self._arrays or len(self._arrays[name]) < size:
                self._arrays[name] = self._take(size)
            view = self._views[name, shape] = np.ndarray(shape, dtype, self._arrays[name])
        return view

    def _take(self, size: int) -> Array:
        if size > len(self._free):
            return _aligned_bytes(size)
        taken, self._free = self._free[:size], self._free[size + -size % _ALIGNMENT :]
        taken.fill(0)
        return taken
