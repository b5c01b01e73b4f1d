"""Arrays that may be on a GPU."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._backends.base import Array, BackendArray
from gpu_npcp._backends.cuda.launch import Each, cupy, launch_each, upload
from gpu_npcp._errors import BackendError

MISSING, INFINITE = 1, 2
"""Bits of `row_flags`. A third marks sizes from 2**53, where float64 skips integers."""
_DLPACK_CUDA = (2, 13)  # device and managed memory


def _dlpack_device(x: Any) -> int | None:
    if not hasattr(x, "__dlpack_device__"):
        return None
    kind, number = x.__dlpack_device__()
    return number if kind in _DLPACK_CUDA else None


def is_on_device(x: Any) -> bool:
    if isinstance(x, np.ndarray):
        return False
    if hasattr(x, "__dlpack_device__"):  # some host arrays raise when asked for the interface
        return _dlpack_device(x) is not None
    return hasattr(x, "__cuda_array_interface__")


def as_cupy(x: Any) -> BackendArray:
    """Wrap device memory, without copying it."""
    try:
        if isinstance(x, cupy().ndarray):
            return x
    except ImportError as error:
        raise BackendError(
            "data on a GPU need CuPy: install the cuda12 or cuda13 extra, or copy them to the host"
        ) from error
    if (number := _dlpack_device(x)) is not None:
        with cupy().cuda.Device(number):
            return cupy().from_dlpack(x)
    return cupy().asarray(x)


def as_float64(array: BackendArray) -> BackendArray:
    with array.device:
        return cupy().ascontiguousarray(array, dtype=np.float64)


def row_flags(values: BackendArray) -> Array:
    """Return, on the host, what is wrong in each row of (..., d) float64 values."""
    with values.device:
        flags = cupy().empty(values.shape[:-1], np.uint8)
        launch_each("flag_rows", values, Each(flags.size), values.shape[-1], flags)
        return flags.get()


def host_row_flags(values: Array) -> Array:
    huge = np.isfinite(values) & (np.abs(values) >= 2.0**53)
    flags = np.isnan(values).any(-1) * MISSING + np.isinf(values).any(-1) * INFINITE
    return np.asarray(flags + huge.any(-1) * 4)


def to_host(values: BackendArray) -> Array:
    return values if isinstance(values, np.ndarray) else values.get()


def take_rows(values: BackendArray, rows: Array) -> BackendArray:
    """Return a copy of some entries of the first axis, on the host or device of `values`."""
    if isinstance(values, np.ndarray):
        return values.take(rows, axis=0)
    with values.device:
        return values.take(upload(rows), axis=0)
