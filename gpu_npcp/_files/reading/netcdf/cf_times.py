"""Decodes the times of a NetCDF file, also in the units that xarray does not know."""

from __future__ import annotations

import re
import warnings
from typing import Any

import cftime
import netCDF4
import numpy as np
import xarray as xr

from gpu_npcp._arrays import Array
from gpu_npcp._errors import describe, notice

_BY_MONTHS = re.compile(r"\s*(month|year)s? since (.+)", re.IGNORECASE)
_WRITTEN_OUT = re.compile(r"(day|month|year) as %Y(%m(%d)?)?\.%f")
"""As CDO writes them: 19600115.5 is noon on 15 January 1960."""
_DAYS = "days since 1970-01-01"
_CALENDARS = {"360": "360_day", "365": "365_day"}


def is_time(variable: Any) -> bool:
    units = str(variable.attrs.get("units"))
    return variable.dtype.kind in "iuf" and bool(" since " in units or _WRITTEN_OUT.match(units))


def was_written(variable: Any) -> Array:
    """Flag the times that are neither NaN nor the fill of a record that was never written."""
    values = variable.values
    fill = netCDF4.default_fillvals[values.dtype.str[1:]]
    return np.asarray((values == values) & (values != np.array(fill, values.dtype)))


def decoded(name: Any, variable: Any, bounds: Any = None) -> Any:
    """Return a Variable of dates; or with a notice the numbers, if their units are not known."""
    values, attrs = variable.values, dict(variable.attrs)
    named = str(attrs.get("calendar", "standard")).lower()
    attrs["calendar"] = _CALENDARS.get(named, named)
    attrs.pop("bounds", None)
    edges = bounds.values if bounds is not None and bounds.shape == (*values.shape, 2) else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # that it will use cftime
            warnings.simplefilter("ignore", cftime.CFWarning)  # of years before the first
            units, calendar = attrs["units"], attrs["calendar"]
            if _BY_MONTHS.match(units) or _WRITTEN_OUT.match(units):
                values, attrs["units"] = _in_days(values, units, calendar), _DAYS
                edges = None if edges is None else _in_days(edges, units, calendar)
            if edges is not None:
                values = _within(name, values, edges)
            numbers = xr.Dataset({"times": (variable.dims, values, attrs)})
            return xr.decode_cf(numbers)["times"].variable.load()
    except (ValueError, OverflowError) as error:
        notice(
            f"the times in {name!r} stay numbers, as they are no dates ({describe(error)[:150]})"
        )
        return variable


def _within(name: Any, stamps: Array, edges: Array) -> Array:
    """Models stamp January's mean with the first of February. Such times move to the middle."""
    low, high = edges.min(axis=-1), edges.max(axis=-1)
    at_end = (stamps == high) & (low < high)
    if not at_end.any():
        return stamps
    notice(f"each value is stamped at the end of its span in {name!r}, and is placed in the middle")
    return np.where(at_end, low / 2 + high / 2, stamps)


def _in_days(values: Array, units: str, calendar: str) -> Array:
    """Months and years are those of the calendar, as the makers of such files mean them."""
    values = values.astype(float)
    whole, fraction, day = np.floor(values).astype(np.int64), values % 1, 0
    if since := _BY_MONTHS.match(units):
        # A bare year or month stands for its first day.
        origin = since[2].strip() + "-1" * max(0, 2 - since[2].count("-"))
        start = cftime.num2date(0, f"days since {origin}", calendar, has_year_zero=True)
        elapsed = values * (12 if since[1].lower() == "year" else 1)
        months, day = elapsed + 12 * start.year + start.month - 1, start.day - 1
    elif units.startswith("day"):
        months = 12 * (whole // 10_000) + whole // 100 % 100 - 1.0
        return _first_days(months, calendar) + whole % 100 - 1 + fraction
    elif units.startswith("month"):
        months = 12 * (whole // 100) + whole % 100 - 1 + fraction
    else:
        months = 12 * values
    months = months.round(3)  # a twelfth of a year is stored with few digits
    first, following = (_first_days(np.floor(months) + each, calendar) for each in (0, 1))
    return np.minimum(first + day, following - 1) + (months % 1) * (following - first)


def _first_days(months: Array, calendar: str) -> Array:
    """Months count from January of the year 0."""
    counts = months.astype(np.int64).ravel().tolist()
    dates = [cftime.datetime(at // 12, at % 12 + 1, 1, calendar=calendar) for at in counts]
    return np.reshape(cftime.date2num(dates, _DAYS, calendar), months.shape)
