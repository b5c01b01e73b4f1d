"""Turns whatever holds numbers into a float64 array, with NaN for missing values."""

from __future__ import annotations

import decimal
import numbers
import sys
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, as_cupy, is_on_device, to_host
from gpu_npcp._checks import show
from gpu_npcp._input.foreign import exportable, is_instance

_KINDS = {
    "c": "complex numbers",
    "M": "dates",
    "m": "time differences",
    "U": "text",
    "S": "text",
    "T": "text",
    "V": "records",
}


def as_floats(value: Any, name: str) -> Array:
    """Return a host float64 array, which may share memory with `value`."""
    value = exportable(value, name)
    if isinstance(value, np.ma.MaskedArray):
        floats = as_floats(value.filled(0) if value.dtype.kind in "biufO" else value.data, name)
        return np.where(np.ma.getmaskarray(value), np.nan, floats)
    if is_instance(value, "pandas", "Series") and value.dtype.kind in "biufO":
        if not isinstance(value.dtype, np.dtype):
            value = value.astype(object)
    elif isinstance(value, (list, tuple)) and any(map(np.ma.isMaskedArray, value)):
        value = [as_floats(item, name) for item in value]
    elif is_on_device(value):
        value = to_host(as_cupy(value))
    elif hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
        value = np.from_dlpack(value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of equal length; got {show(value)}") from error
    if array.ndim == 0 and array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of numbers; got {show(value)}")
    if array.dtype.kind in "US" and isinstance(value, (list, tuple)):
        array = np.array(value, dtype=object)  # NumPy has made text of any numbers among them
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    check_kind(array.dtype, name)
    return _widen(array, name)


def check_kind(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "biuf":
        found = _KINDS.get(dtype.kind, "other values")
        raise TypeError(f"{name} must hold real numbers; got {found} (dtype {dtype})")


def _from_objects(array: Array, name: str) -> Array:
    pandas = sys.modules.get("pandas")
    missing = (None, np.ma.masked) + ((pandas.NA,) if pandas else ())
    flat = array.ravel().copy()
    for position, item in enumerate(flat):
        if isinstance(item, (float, numbers.Real, np.bool_, decimal.Decimal)):
            continue
        if not any(item is each for each in missing):
            row = np.unravel_index(position, array.shape)[0]
            found = "text" if isinstance(item, (str, bytes)) else type(item).__name__
            raise TypeError(f"{name} must hold real numbers; row {row} has {found} {show(item)}")
        flat[position] = np.nan
    return _widen(flat, name).reshape(array.shape)


def _widen(array: Array, name: str) -> Array:
    """Convert to float64, unless that would make ties of different values."""
    try:
        floats = array.astype(np.float64, copy=False)
    except OverflowError as error:
        raise ValueError(f"{name} has a number too large for float64") from error
    may_round = array.dtype.kind in "iuO" and array.itemsize >= 8
    if array.itemsize > 8 or (may_round and (np.abs(floats) >= 2.0**53).any()):
        finite = np.isfinite(floats)
        if len(np.unique(floats[finite])) < len(np.unique(array[finite])):
            raise ValueError(
                f"{name} has values that float64 cannot tell apart; subtract a constant first"
            )
    return floats
