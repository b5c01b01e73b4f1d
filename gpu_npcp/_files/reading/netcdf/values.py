"""A variable's values, with NaN for all that the CF conventions call missing.

xarray heeds only `_FillValue` and `missing_value`. netCDF4 also knows the default fill of values
that were never written, and valid ranges. So netCDF4 reads the values, as xarray asks for them.
"""

from __future__ import annotations

import warnings
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing

from gpu_npcp._arrays import Array
from gpu_npcp._input.codes import without_codes

_LIMITS = ("valid_range", "valid_min", "valid_max")


class _OnDisk(xr.backends.BackendArray):
    """It holds no open file, so it can be sent to another process."""

    def __init__(self, path: str, name: str, variable: Any) -> None:
        self._path, self._name, self.shape = path, name, variable.shape
        self.dtype = variable.dtype if variable.dtype.kind == "f" else np.dtype(float)
        # netCDF4 passes over a code whose type is not the variable's, unless it converts exactly.
        codes = np.ravel(variable.encoding.get("missing_value", ()))
        self._codes = (
            codes.tolist() if codes.dtype.kind in "iuf" and not _is_packed(variable) else []
        )

    def __getitem__(self, key: Any) -> Array:
        outer = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, outer, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(self._path) as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "WARNING: .* not used since it")
            found = np.ma.filled(file[self._name][key].astype(self.dtype), np.nan)
        return without_codes(found, self._codes)


def _is_packed(variable: Any) -> bool:
    return "scale_factor" in variable.encoding or "add_offset" in variable.encoding


def masked(path: str, name: str, variable: Any) -> Any:
    """Take the variable of that full name as xarray opened it. The one returned is lazy too."""
    limits = [np.asarray(variable.attrs[key]) for key in _LIMITS if key in variable.attrs]
    if _is_packed(variable) and any(each.dtype.kind == "f" for each in limits):
        return variable  # old reanalyses give limits in unpacked units, which would mask all
    lazy = indexing.LazilyIndexedArray(_OnDisk(path, name, variable))
    return xr.Variable(variable.dims, lazy, variable.attrs)
