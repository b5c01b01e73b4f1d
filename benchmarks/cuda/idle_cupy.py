"""A stand-in for CuPy that computes nothing, so that a timing holds the host's work alone.

It tracks shapes, counts what would cross the bus, and answers each download from a recording.
"""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from types import SimpleNamespace
from typing import Any

import numpy as np

__version__ = "0.shapes"
counts: Counter[str] = Counter()
recording: list[np.ndarray] = []
"""The downloads still to come, the next one last."""


class _Device(contextlib.nullcontext):
    id, compute_capability, mem_info = 0, "75", (15 << 30, 15 << 30)

    @property
    def attributes(self) -> dict[str, int]:
        return {"MultiProcessorCount": 40}


class ndarray:
    device = _Device()

    def __init__(self, like: np.ndarray) -> None:
        self._like, self.shape, self.dtype, self.size = like, like.shape, like.dtype, like.size

    def __getitem__(self, index: Any) -> ndarray:
        return ndarray(self._like[index])

    def reshape(self, *shape: int) -> ndarray:
        if -1 in shape:
            shape = tuple(self.size // -math.prod(shape) if each == -1 else each for each in shape)
        return empty(shape, self.dtype)

    def take(self, indices: ndarray, axis: int) -> ndarray:
        counts["launches"] += 1
        return empty((indices.size, *self.shape[1:]), self.dtype)

    def get(self) -> np.ndarray:
        values = recording.pop().copy()
        assert values.shape == self.shape
        counts.update({"synchronisations": 1, "bytes down": values.nbytes})
        return values


def empty(shape: tuple[int, ...], dtype: Any) -> ndarray:
    return ndarray(np.ndarray(shape, dtype, bytes(8), strides=(0,) * len(shape)))


def zeros(shape: tuple[int, ...], dtype: Any) -> ndarray:
    counts["launches"] += 1
    return empty(shape, dtype)


def asarray(values: np.ndarray) -> ndarray:
    counts.update({"uploads": 1, "bytes up": values.nbytes})
    return ndarray(values.copy())  # CuPy stages it in pinned memory


def argsort(values: ndarray, axis: int) -> ndarray:
    counts.update(["launches", "synchronisations"])  # Thrust takes several of each
    return empty(values.shape, np.int64)


def RawModule(**_: Any) -> Any:
    return SimpleNamespace(get_function=lambda _: lambda *_, **__: counts.update(["launches"]))


def get_default_memory_pool() -> Any:
    return SimpleNamespace(free_bytes=int, used_bytes=int, get_limit=int)


_STREAM = SimpleNamespace(synchronize=lambda: counts.update(["synchronisations"]))
cuda = SimpleNamespace(
    Device=_Device,
    get_current_stream=lambda: _STREAM,
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 1,
        driverGetVersion=lambda: 13000,
        runtimeGetVersion=lambda: 13000,
        getDeviceProperties=lambda _: {"name": b"no GPU"},
    ),
)
