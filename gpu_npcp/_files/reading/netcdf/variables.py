"""Finds the variable to test among the groups of a NetCDF file, and gives it its times."""

from __future__ import annotations

import posixpath
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpu_npcp._errors import DataWarning, notice
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.netcdf import cf_times, stations
from gpu_npcp._files.reading.netcdf.values import File, masked
from gpu_npcp._files.reading.request import Request, check_cells
from gpu_npcp._files.reading.stacked import Membership
from gpu_npcp._files.reading.time import written_dates
from gpu_npcp._input.missing_codes import without_codes
from gpu_npcp._input.time.ordering import check_time_order
from gpu_npcp._input.time.xarray_dimension import find_time_dimension, time_labels


def find_variable(file: File, groups: dict[str, Any], request: Request) -> tuple[Any, Any]:
    """Return a lazy DataArray and its dimension of time, or a `LongTable` and its time's name."""
    datasets = {group: _with_inherited(groups, group) for group in groups}
    group, name = _choose(datasets, request)
    dataset = datasets[group]
    array = dataset[name]
    dataset = dataset.assign({name: masked(file, posixpath.join(group, name), array.variable)})
    clocks = [
        key
        for key, each in dataset.variables.items()
        if cf_times.is_time(each)
        and each.ndim
        and set(each.dims) <= set(array.dims)
        and key != name
    ]
    clocks.sort(key=lambda key: (key != request.time, key not in array.dims, key != "time"))
    clock = next(iter(clocks), None)
    if clock is not None and (found := stations.owners(dataset, array, clock)):
        return _long_table(dataset, name, clock, *found, request), clock
    return _on_shared_times(dataset, name, clocks, request)


def _with_inherited(groups: dict[str, Any], group: str) -> Any:
    """A group may use the coordinates of those above it."""
    dataset = groups[group]
    while group != "/":
        above = groups[group := posixpath.dirname(group)]
        for dim in set(dataset.dims) & set(above.coords) - set(dataset.variables):
            if above.sizes.get(dim) == dataset.sizes[dim]:
                dataset = dataset.assign_coords({dim: above[dim].variable})
                if (bounds := above[dim].attrs.get("bounds")) in above.variables:
                    dataset = dataset.assign({bounds: above[bounds].variable})
    return stations.with_identifiers(dataset)


def _time_dimensions(dataset: Any, request: Request) -> set[Any]:
    if request.time:
        known = request.time in dataset.variables
        return set(dataset[request.time].dims) if known else {request.time}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # it is asked again of the variable chosen
        clocks = [key for key, each in dataset.variables.items() if cf_times.is_time(each)]
        found = find_time_dimension(dataset.set_coords(clocks), "the file")
    return {found} if found else {dataset[key].dims[-1] for key in clocks if dataset[key].ndim}


def _measured(dataset: Any, request: Request) -> list[str]:
    """Return the variables of numbers along time, other than times, bounds and indices."""
    variables, dims = dataset.variables.values(), _time_dimensions(dataset, request)
    bounds = {each.attrs.get(key) for each in variables for key in ("bounds", "climatology")}
    return [
        name
        for name, each in dataset.data_vars.items()
        if dims & set(each.dims)
        and each.dtype.kind in "biuf"
        and name not in bounds
        and not name.endswith(("_bnds", "_bounds"))
        and not cf_times.is_time(each)
        and "instance_dimension" not in each.attrs
    ]


def _choose(datasets: dict[str, Any], request: Request) -> tuple[str, str]:
    """Return the group and the name. Among equal matches, that outside any group wins."""
    found = {
        posixpath.join(group, name)[1:]: (group, name)
        for group, dataset in datasets.items()
        for name in _measured(dataset, request)
    }
    if not found:
        dims = list(dict.fromkeys(dim for each in datasets.values() for dim in each.dims))
        advice = f'; name it among {dims}, as time="{dims[0]}"' if dims else ""
        raise ValueError(f"the file has no variable of numbers along a dimension of time{advice}")
    wanted = str(request.variable).strip("/")
    matches = [path for path in found if "/" not in path] or list(found)
    if request.variable is not None:
        tries = (
            [path for path in found if same(part(path)) == same(wanted)]
            for same in (str, str.casefold)
            for part in (str, posixpath.basename)
        )
        matches = next(filter(None, tries), [])
    if len(matches) == 1:
        return found[matches[0]]
    problem = "has several variables" if matches else f"has no variable {wanted!r} in time"
    names = matches or list(found)
    raise ValueError(f'the file {problem}; choose one of {names}, as variable="{names[0]}"')


def _bounds(dataset: Any, clock: Any) -> Any:
    return dataset.variables.get(dataset[clock].attrs.get("bounds"))


def _on_shared_times(
    dataset: Any, name: str, clocks: list[Any], request: Request
) -> tuple[Any, Any]:
    for clock in (each for each in clocks if dataset[each].ndim == 1):
        if not (written := cf_times.was_written(dataset[clock])).all():
            notice(
                f"left out the steps that have no time in {clock!r} ({np.sum(~written):,} in all)"
            )
            dataset = dataset.isel({dataset[clock].dims[0]: np.flatnonzero(written)})
        stamps = cf_times.decoded(clock, dataset[clock].variable, _bounds(dataset, clock))
        dataset = dataset.assign_coords({clock: stamps})
    array = dataset[name]
    dim = request.time or find_time_dimension(array, "the file")
    dim = array[dim].dims[0] if dim in array.coords and array[dim].ndim == 1 else dim
    if dim not in array.dims:
        raise ValueError(
            f'the dimension of time must be one of {list(array.dims)}, as time="{array.dims[0]}"'
        )
    array = array.squeeze([each for each in array.dims if each != dim and array.sizes[each] == 1])
    return _in_time_order(array, dim, bool(clocks), request), dim


def _in_time_order(array: Any, dim: Any, dated: bool, request: Request) -> Any:
    labels = time_labels(array, dim, "the file")
    if labels is None:
        return array
    if len(labels) > 1 and labels.is_monotonic_decreasing:
        return array.isel({dim: slice(None, None, -1)})
    if labels.is_monotonic_increasing or not dated:
        check_time_order(labels, "the file")
        return array
    if request.time is False:
        return array.drop_vars([key for key, each in array.coords.items() if dim in each.dims])
    if not labels.is_unique:
        raise ValueError(
            f"the file's time goes back, and {labels[labels.duplicated()][0]} comes twice, as when "
            "files overlap; mend it, or give time=False to keep the order of the file"
        )
    notice(f"the steps were out of time order, and have been sorted by {dim!r}")
    return array.isel({dim: labels.argsort()})


def _long_table(
    dataset: Any, name: str, clock: Any, dim: Any, owners: Any, request: Request
) -> LongTable:
    array = dataset[name]
    check_cells(array.size)
    stamps, bounds = dataset[clock].variable.transpose(*array.dims), _bounds(dataset, clock)
    used = np.flatnonzero(cf_times.was_written(stamps).ravel() & (owners >= 0))
    if not len(used):
        raise ValueError("the file has no rows of data")
    if bounds is not None and bounds.dims[:-1] == array.dims:
        bounds = xr.Variable(("row", "edge"), bounds.values.reshape(array.size, -1)[used])
    stamps = xr.Variable("row", stamps.values.ravel()[used], stamps.attrs)
    index = pd.Index(cf_times.decoded(clock, stamps, bounds).to_index())
    count = dataset.sizes.get(dim, owners.max() + 1)
    names = stations.names_along(dataset, dim) or [f"{dim} {at + 1}" for at in range(count)]
    if owners.max() >= len(names):
        raise ValueError(f"the file's index of stations goes past the {len(names)} that it has")
    keys = pd.factorize(index, sort=True)[0]
    series = Membership(owners[used], names, written_dates.Times(index, keys))
    series.refuse_repeats("observations", used + 1, "take one of them out")
    values = array.values.astype(float).ravel()[used][series.order]
    table = series.table({name: without_codes(values, request.vocabulary.missing_numbers)}, clock)
    table.attrs.update(time=[str(clock)], skipped={})
    return table
