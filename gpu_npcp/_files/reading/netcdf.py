"""Opens one variable of a NetCDF file, without loading it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_npcp._errors import describe
from gpu_npcp._files.reading.column import position
from gpu_npcp._files.reading.request import Request, check_cells, listed, missing_extra
from gpu_npcp._input.axes import find_time_dimension, time_labels
from gpu_npcp._input.order import check_time_order

STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_OF_TABLES = (
    "header",
    "delimiter",
    "decimal",
    "date_order",
    "encoding",
    "sheet",
    "skip",
    "layout",
    "group",
)


def is_netcdf(source: Any) -> bool:
    """Judge a path. Pipes are not looked into, as that would use them up."""
    if not isinstance(source, (str, os.PathLike)) or not os.path.isfile(
        path := os.path.expanduser(source)
    ):
        return False
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(8).startswith(STARTS)
    return False


def need_xarray() -> Any:
    try:
        import netCDF4  # noqa: F401
        import xarray
    except ImportError as error:
        raise missing_extra("NetCDF files", "netcdf", error) from None
    return xarray


@contextlib.contextmanager
def open_variable(path: Any, request: Request) -> Iterator[tuple[Any, Any]]:
    """Yield a DataArray, and its dimension of time."""
    xr = need_xarray()
    request.point_out_unused("the file is NetCDF", *_OF_TABLES)
    try:
        whole = os.path.abspath(os.path.expanduser(path))
        dataset = xr.open_dataset(whole, engine="netcdf4", cache=False, decode_timedelta=False)
    except (OSError, ValueError, OverflowError) as error:
        raise ValueError(f"cannot read the NetCDF file: {describe(error)}") from None
    with dataset:
        dim = request.time or find_time_dimension(dataset, "the file")
        if dim not in dataset.dims:
            raise ValueError(
                f"time=... must name the dimension of time, one of {list(dataset.dims)}"
            )
        array = dataset[_choose(dataset, dim, request.variable)]
        array = array.squeeze(
            [each for each in array.dims if each != dim and array.sizes[each] == 1]
        )
        times = time_labels(array, dim, "the file")
        if times is not None and len(times) > 1 and times.is_monotonic_decreasing:
            array = array.isel({dim: slice(None, None, -1)})
        elif times is not None:
            check_time_order(times, "the file")
        yield array, dim


def _choose(dataset: Any, dim: Any, wanted: Any) -> Any:
    bounds = {
        each.attrs.get(key)
        for each in dataset.variables.values()
        for key in ("bounds", "climatology")
    }
    names = [
        name
        for name, each in dataset.data_vars.items()
        if dim in each.dims
        and each.dtype.kind in "biuf"
        and name not in bounds
        and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not names:
        raise ValueError(f"the file has no variable of numbers along {dim!r}")
    for name in names:
        if str(name).casefold() == str(wanted).casefold() or (wanted is None and len(names) == 1):
            return name
    problem = "has several variables" if wanted is None else f"has no variable {wanted!r} in time"
    raise ValueError(f'the file {problem}; choose one of {names}, as variable="{names[0]}"')


def read_frame(path: Any, request: Request) -> Any:
    """Return a column for each station."""
    import pandas as pd

    with open_variable(path, request) as (array, dim):
        if array.ndim > 2:
            raise ValueError(
                f"{array.name!r} is a grid of {dict(array.sizes)}; the batch command tests each "
                "cell, as batch_test does for a DataArray"
            )
        array, names = array.transpose(dim, ...), [str(array.name)]
        if array.ndim == 2:
            names = [
                each.decode() if isinstance(each, bytes) else str(each)
                for each in array[array.dims[1]].values.tolist()
            ]
        if request.columns is not None:
            chosen = [position(names, each, "columns") for each in listed(request.columns)]
            array, names = (
                array[:, chosen] if array.ndim == 2 else array,
                [names[at] for at in chosen],
            )
        check_cells(array.size)
        values = array.values.astype(float).reshape(len(array), -1)
        values[np.isin(values, request.vocabulary.missing_numbers)] = np.nan
        frame = pd.DataFrame(values, time_labels(array, dim, "the file"), names)
    frame.attrs = {"time": [str(dim)], "skipped": {}}
    return frame
