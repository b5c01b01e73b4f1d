"""Arrays that may be on a GPU. Only `cupy()` imports CuPy."""

from __future__ import annotations

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_npcp._errors import BackendError, describe

Array = NDArray[Any]
BackendArray = Any
"""A NumPy array, or a CuPy array."""
RowFlags = Callable[[BackendArray], Array]
"""Does what `host_row_flags` does, for values on a device. That takes a backend's kernel."""

MISSING, INFINITE, HUGE = 1, 2, 4
"""The bits of a row's flags. From 2**53 on, which is huge, float64 skips integers."""
_DLPACK_CUDA = (2, 13)  # device and managed memory


def cupy() -> Any:
    return sys.modules.get("cupy") or importlib.import_module("cupy")


@contextlib.contextmanager
def on_device(number: int | None) -> Iterator[None]:
    """Make a GPU the current one, if there is one. If it has failed, the work on it will say so."""
    with contextlib.ExitStack() as stack:
        if number is not None:
            with contextlib.suppress(Exception):
                stack.enter_context(cupy().cuda.Device(number))
        yield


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
    try:
        return _wrap(x)
    except (TypeError, ValueError, BufferError) as error:  # a type that CuPy lacks, for one
        raise TypeError(
            f"CuPy cannot read this {type(x).__name__} ({describe(error)}); "
            "convert it to float32 or float64, or to a NumPy array"
        ) from error


def _wrap(x: Any) -> BackendArray:
    number = _dlpack_device(x)
    if number is not None:
        with cupy().cuda.Device(number):
            return cupy().from_dlpack(x)
    # CuPy would copy the array to the current device. An empty one has no address.
    address = x.__cuda_array_interface__["data"][0]
    with on_device(cupy().cuda.runtime.pointerGetAttributes(address).device if address else None):
        return cupy().asarray(x)


def as_float64(array: BackendArray) -> BackendArray:
    """Return contiguous values: on their device, or if that cannot make them, on the host."""
    with contextlib.suppress(Exception), array.device:
        return cupy().ascontiguousarray(array, dtype=np.float64)
    return np.ascontiguousarray(to_host(array), np.float64)


def host_row_flags(values: Array) -> Array:
    """Return what is wrong in each row of (..., d) float64 values."""
    huge = np.isfinite(values) & (np.abs(values) >= 2.0**53)
    flags = np.isnan(values).any(-1) * MISSING + np.isinf(values).any(-1) * INFINITE
    return np.asarray(flags + huge.any(-1) * HUGE)


def flags_of(values: BackendArray, row_flags: RowFlags) -> Array:
    return host_row_flags(values) if isinstance(values, np.ndarray) else row_flags(values)


class Uploads:
    """CuPy stages each upload in pinned memory, and has no way to ask how much of that it keeps."""

    largest = 0
    """In bytes, since that memory was last given back."""


def upload(array: Any, dtype: Any = None) -> Any:
    values = np.ascontiguousarray(array, dtype)
    Uploads.largest = max(Uploads.largest, values.nbytes)
    return cupy().asarray(values)


def to_host(values: BackendArray) -> Array:
    if isinstance(values, np.ndarray):
        return values
    try:
        with values.device:  # or the copy takes another device's stream, and waits for no kernel
            return values.get()
    except MemoryError:
        raise
    except Exception as error:
        raise BackendError(
            f"the data cannot be copied from their GPU ({describe(error)}); restart Python"
        ) from error


def for_samples(values: Array, count: int) -> Array:
    """Return a view with an entry for each of so many samples, of values that may have just one."""
    return values if len(values) == count else np.broadcast_to(values, (count, *values.shape[1:]))


def without_repeats(values: Array) -> Array:
    """Undo `for_samples`."""
    return values if values.strides[0] else values[:1]


def is_placed(values: Any) -> bool:
    """Whether they come from `Backend.place`, and so are neither NumPy's nor CuPy's."""
    return hasattr(values, "as_cupy")


def device_of(values: BackendArray) -> int | None:
    return None if isinstance(values, np.ndarray) else values.device.id


def take_rows(values: BackendArray, rows: Array) -> BackendArray:
    """Return a copy of some entries of the first axis: where `values` is, or else on the host."""
    if not isinstance(values, np.ndarray):
        with contextlib.suppress(Exception), values.device:
            return values.take(upload(rows), axis=0)
    return to_host(values).take(rows, axis=0)


def median(values: Array) -> np.float64:
    """Return `np.median` of (n,) values that have no NaN, in a fifth of its time."""
    if not len(values):
        return np.float64(np.nan)
    ordered = np.sort(values)
    return np.float64((ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2)
