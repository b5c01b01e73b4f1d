"""Opens one variable of a NetCDF file, or of several, without loading it."""

from __future__ import annotations

import contextlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from gpu_npcp._arrays import Array
from gpu_npcp._errors import describe, notice
from gpu_npcp._files.reading.column import position
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.netcdf.stations import names_along
from gpu_npcp._files.reading.request import Request, check_cells, listed, missing_extra
from gpu_npcp._input import missing_codes
from gpu_npcp._input.time.xarray_dimension import time_labels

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
    """Judge a path, or a list of them. Pipes are not looked into, as that would use them up."""
    if isinstance(source, list):
        return bool(source) and all(map(is_netcdf, source))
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
def open_variable(source: Any, request: Request) -> Iterator[tuple[Any, Any]]:
    """Yield a DataArray and its dimension of time, from a path or a list of paths.

    If its stations have their own times, yield a `LongTable` and the name of those.
    """
    need_xarray()
    from gpu_npcp._files.reading.netcdf.joined import FilePart, join

    request.point_out_unused("the file is NetCDF", *_OF_TABLES)
    if not isinstance(source, list):
        with _open_one(source, request) as found:
            yield found
        return
    parts = []
    for path in source:
        try:
            # Each is closed again, since there may be thousands. Its values are read by its path.
            with _open_one(path, request) as (array, dim):
                parts.append(FilePart.of(path, array, dim))
        except ValueError as error:
            raise ValueError(f"in {path}: {error}") from None
    yield join(parts), parts[0].dim


@contextlib.contextmanager
def _open_one(path: Any, request: Request) -> Iterator[tuple[Any, Any]]:
    import xarray as xr

    from gpu_npcp._files.reading.netcdf.values import File
    from gpu_npcp._files.reading.netcdf.variables import find_variable

    whole = os.path.abspath(os.path.expanduser(path))
    undecoded: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    try:
        groups = xr.open_groups(whole, engine="netcdf4", cache=False, **undecoded)
    except (OSError, ValueError, OverflowError) as error:
        raise ValueError(f"cannot read the NetCDF file: {describe(error)}") from None
    with contextlib.ExitStack() as opened:
        for each in groups.values():
            opened.enter_context(each)
        data, dim = find_variable(opened.enter_context(File(whole)), groups, request)
        if isinstance(data, LongTable):
            point_out_codes(name_of(data), data.data.values())
        yield data, dim


def name_of(data: Any) -> str:
    """Return the name of the variable that `open_variable` gave."""
    return next(iter(data.data)) if isinstance(data, LongTable) else str(data.name)


def point_out_codes(name: Any, pieces: Iterable[Array]) -> None:
    """A piece of a grid may hold nothing but the code, so such pieces are counted too."""
    likely, counts = set[float](), Counter[float]()
    for values in (each.ravel() for each in pieces):
        likely.update(missing_codes.likely_codes(values))
        for extreme in set(missing_codes.extremes(values)):
            counts[extreme] += int((values == extreme).sum())
    for code in sorted(likely):
        missing_codes.point_out_code(
            f"variable {name!r} has {missing_codes.spelled(code)}", code, counts[code]
        )


def read_table(path: Any, request: Request) -> Any:
    """Return a DataFrame with a column for each station, or a `LongTable`."""
    import pandas as pd

    with open_variable(path, request) as (array, dim):
        if isinstance(array, LongTable):
            return array if request.columns is None else array.of(_chosen(array.names, request))
        if array.ndim > 2:
            raise ValueError(
                f"{array.name!r} is a grid of {dict(array.sizes)}; batch_test takes each cell alone"
            )
        array, names = array.transpose(dim, ...), [str(array.name)]
        if array.ndim == 2:
            names = names_along(array, array.dims[1]) or list(map(str, range(array.shape[1])))
        if request.columns is not None:
            chosen = _chosen(names, request)
            array = array[:, chosen] if array.ndim == 2 else array
            names = [names[at] for at in chosen]
        check_cells(array.size)
        values = array.values.astype(float).reshape(len(array), -1)
        values = missing_codes.without_codes(values, request.vocabulary.missing_numbers)
        point_out_codes(array.name, values.T)
        frame = pd.DataFrame(values, time_labels(array, dim, "the file"), names)
    frame.attrs = {"time": [str(dim)], "skipped": {}}
    return frame


def _chosen(names: list[str], request: Request) -> list[int]:
    if names == list(map(str, range(len(names)))):
        notice(f"the stations are named 0 to {len(names) - 1}, and are chosen by those names")
    places = (position(names, each, "columns") for each in listed(request.columns))
    return list(dict.fromkeys(places))
