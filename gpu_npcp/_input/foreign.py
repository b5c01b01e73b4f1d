"""Recognises the objects of other libraries, and converts those that NumPy and CuPy refuse."""

from __future__ import annotations

import sys
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpu_npcp._arrays import as_cupy, to_host
from gpu_npcp._errors import describe


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Test for classes of a library without importing it."""
    library = sys.modules.get(module)
    return library is not None and any(isinstance(value, getattr(library, c)) for c in classes)


def exportable(x: Any, name: str) -> Any:
    """Return `x`, or the same values in an object that NumPy, pandas or CuPy can read."""
    if isinstance(x, np.ndarray) or is_instance(x, "pandas", "Series", "DataFrame"):
        return x
    if getattr(type(x), "detach", None) and getattr(x, "requires_grad", False):
        return x.detach()  # PyTorch exports no tensor that needs gradients
    if is_instance(x, "cudf", "DataFrame"):
        return x.to_pandas()
    if is_instance(x, "cudf", "Series") and x.hasnans:
        return x.to_pandas().to_numpy()  # as for a Series with no nulls, the index is not used
    if is_instance(x, "jax", "Array") and len(x.sharding.device_set) > 1:
        return _gathered(x, name)
    if not hasattr(x, "__dlpack_device__"):
        interface = _interface_of(x, name)
        if interface.get("mask") is not None:
            return _masked(x, interface, name)
    return x


def _gathered(x: Any, name: str) -> Any:
    if not x.is_fully_addressable:
        raise ValueError(
            f"{name} is sharded over devices of other processes; gather it first, as with "
            "jax.experimental.multihost_utils.process_allgather"
        )
    return np.asarray(x)


def _interface_of(x: Any, name: str) -> dict[str, Any]:
    try:
        return getattr(x, "__cuda_array_interface__", {})
    except Exception as error:  # each library raises its own
        raise TypeError(
            f"{name} cannot be read from its GPU ({describe(error)}); convert it to a NumPy array"
        ) from error


def _masked(x: Any, interface: dict[str, Any], name: str) -> Any:
    """CuPy takes no mask. In the interface, a true entry marks a value that is present."""
    if interface["mask"].__cuda_array_interface__["typestr"][1] not in "biu":
        raise TypeError(
            f"{name} marks its missing values with a mask of bits; fill them with NaN, as with "
            'astype("float64").fillna(float("nan"))'
        )
    unmasked = SimpleNamespace(__cuda_array_interface__=interface | {"mask": None}, owner=x)
    values, present = (to_host(as_cupy(each)) for each in (unmasked, interface["mask"]))
    return np.ma.masked_array(values, np.broadcast_to(present == 0, values.shape))
