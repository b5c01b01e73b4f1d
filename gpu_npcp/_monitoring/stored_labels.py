"""The labels of rows and of columns, as JSON holds them."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from gpu_npcp._input.foreign import is_instance

_CLOCK_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def of_index(index: Any) -> dict[str, Any]:
    import pandas as pd

    if isinstance(index, range):
        return {"rows": len(index)}
    if index.nlevels > 1:
        return {"levels": [of_index(index.get_level_values(at)) for at in range(index.nlevels)]}
    named = {"name": of_label(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return named | {"periods": index.asi8.tolist(), "frequency": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        zone = _zone_of(index)
        return named | {"instants": index.asi8.tolist(), "unit": index.unit, "zone": zone}
    if isinstance(index, pd.TimedeltaIndex):
        return named | {"durations": index.asi8.tolist(), "unit": index.unit}
    return named | {"labels": [of_label(each) for each in index]}


def _zone_of(index: Any) -> str | float | None:
    """Return the name of a time zone, or the seconds by which one with no name is ahead of UTC."""
    zone = index.tz
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    offset = zone.utcoffset(None)
    if offset is not None:
        return float(offset.total_seconds())
    return "dateutil/" + str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]


def to_index(saved: dict[str, Any]) -> Any:
    import pandas as pd

    if "rows" in saved:
        return range(saved["rows"])
    if "levels" in saved:
        return pd.MultiIndex.from_arrays([to_index(each) for each in saved["levels"]])
    name = to_label(saved["name"])
    if "periods" in saved:
        return pd.PeriodIndex.from_ordinals(saved["periods"], freq=saved["frequency"], name=name)
    if "durations" in saved:
        return pd.Index(np.array(saved["durations"], f"m8[{saved['unit']}]"), name=name)
    if "instants" in saved:
        index = pd.Index(np.array(saved["instants"], f"M8[{saved['unit']}]"), name=name)
        zone = saved["zone"]
        if isinstance(zone, float):
            zone = datetime.timezone(datetime.timedelta(seconds=zone))
        return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    return pd.Index([to_label(each) for each in saved["labels"]], name=name, tupleize_cols=False)


def of_label(label: Any) -> Any:
    """Return what JSON can hold. A label of a type that is not known here is kept as its text."""
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, (str, int, float)):
        return label
    if isinstance(label, tuple):
        return [of_label(each) for each in label]
    if is_instance(label, "cftime", "datetime"):
        fields = [getattr(label, each) for each in _CLOCK_FIELDS]
        return {"cftime": fields, "calendar": label.calendar, "year_zero": label.has_year_zero}
    if isinstance(label, datetime.date):
        return {"datetime" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    return str(label)


def to_label(saved: Any) -> Any:
    if isinstance(saved, list):
        return tuple(map(to_label, saved))
    if not isinstance(saved, dict):
        return saved
    if "date" in saved:
        return datetime.date.fromisoformat(saved["date"])
    if "datetime" in saved:
        return datetime.datetime.fromisoformat(saved["datetime"])
    import cftime

    calendar = {"calendar": saved["calendar"], "has_year_zero": saved["year_zero"]}
    return cftime.datetime(*saved["cftime"], **calendar)
