"""A variable's values, with NaN for all that the CF conventions call missing.

xarray heeds only `_FillValue` and `missing_value`. netCDF4 also knows the default fill of values
that were never written, and valid ranges. So netCDF4 reads the values, as xarray asks for them.
"""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing

from gpu_npcp._arrays import Array
from gpu_npcp._input.missing_codes import without_codes

_LIMITS = ("valid_range", "valid_min", "valid_max")


class File:
    """Opening a file reads megabytes of it, so it is kept open within a `with` block.

    Outside one, and in another process, it is opened for each reading.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        self._kept: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return File, (self._path,)

    def __enter__(self) -> File:
        with NETCDF4_PYTHON_LOCK:
            self._kept = netCDF4.Dataset(self._path)
        return self

    def __exit__(self, *_: object) -> None:
        with NETCDF4_PYTHON_LOCK:
            self._kept.close()
            self._kept = None

    def read(self, name: str, key: tuple[Any, ...]) -> Any:
        with NETCDF4_PYTHON_LOCK, contextlib.ExitStack() as stack:
            file = self._kept or stack.enter_context(netCDF4.Dataset(self._path))
            return file[name][key]


class _OnDisk(xr.backends.BackendArray):
    def __init__(self, file: File, name: str, variable: Any) -> None:
        self._file, self._name, self.shape = file, name, variable.shape
        self.dtype = variable.dtype if variable.dtype.kind == "f" else np.dtype(float)
        # netCDF4 passes over a code or a limit of another type, unless it converts exactly.
        given = {} if _is_packed(variable) else variable.attrs | variable.encoding
        self._codes = _numbers(given, "missing_value")
        limits = [-np.inf, *_numbers(given, "valid_min")][-1:]
        limits += [np.inf, *_numbers(given, "valid_max")][-1:]
        with np.errstate(over="ignore"):
            self._limits = np.array(_numbers(given, "valid_range") or limits, self.dtype)

    def __getitem__(self, key: Any) -> Array:
        outer = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, outer, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "WARNING: .* not used since it")
            found = np.ma.filled(self._file.read(self._name, key).astype(self.dtype), np.nan)
        invalid = (found < self._limits[0]) | (found > self._limits[-1])
        return without_codes(np.where(invalid, np.nan, found), self._codes)


def _numbers(attributes: dict[str, Any], name: str) -> list[float]:
    found = np.ravel(attributes.get(name, ()))
    return found.tolist() if found.dtype.kind in "iuf" else []


def _is_packed(variable: Any) -> bool:
    return "scale_factor" in variable.encoding or "add_offset" in variable.encoding


def masked(file: File, name: str, variable: Any) -> Any:
    """Take the variable of that full name as xarray opened it. The one returned is lazy too."""
    limits = [np.asarray(variable.attrs[key]) for key in _LIMITS if key in variable.attrs]
    if _is_packed(variable) and any(each.dtype.kind == "f" for each in limits):
        return variable  # old reanalyses give limits in unpacked units, which would mask all
    lazy = indexing.LazilyIndexedArray(_OnDisk(file, name, variable))
    chunks = {"preferred_chunks": variable.encoding.get("preferred_chunks")}
    return xr.Variable(variable.dims, lazy, variable.attrs, chunks)
