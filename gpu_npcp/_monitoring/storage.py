"""The file of a saved monitor: one JSON document, with a format version and a checksum.

It holds the rows, the thresholds and the path, so that loading draws nothing and decides nothing.
"""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import json
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import CheckpointError
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._monitoring.covariates import RunningFit
from gpu_npcp._monitoring.open_end_walk import Scoring
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._monitoring.seasons import SeasonRule
from gpu_npcp._monitoring.settings import Settings
from gpu_npcp._monitoring.state import Alarm, MonitorState, scores_of

FORMAT = "gpu_npcp monitor"
VERSION = 2
"""It adds covariates. A monitor that has none is still written in version 1."""
_CLOCK_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def to_text(state: MonitorState) -> str:
    rows = state.rows
    scoring = state.scoring
    monitor = {
        "settings": dataclasses.asdict(state.settings),
        "columns": [_of_label(each) for each in rows.columns],
        "labels": _of_index(rows.labels),
        "labels_continued": rows.labels_continued,
        "learned": rows.learned,
        "values": np.where(np.isnan(rows.values), None, rows.values).tolist(),  # type: ignore[call-overload]
        "seasons": state.seasons and dataclasses.asdict(state.seasons),
        "season_codes": _listed(state.season_codes),
        "thresholds": state.thresholds.tolist(),
        "scoring": scoring and {name: _listed(each) for name, each in scoring._asdict().items()},
        "doubts": state.doubts,
        "path": state.path.tolist(),
        "alarm": state.alarm and state.alarm._asdict(),
    }
    if state.fit is not None:
        fit = {name: each.tolist() for name, each in vars(state.fit).items()}
        monitor |= {"given": rows.given, "fit": fit}
    header = {
        "format": FORMAT,
        "version": 1 if state.fit is None else VERSION,
        "sha256": _checksum(monitor),
    }
    return json.dumps(header | {"monitor": monitor})


def from_text(text: str | bytes, name: str) -> MonitorState:
    """`name` is what a refusal calls the file."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CheckpointError(f"{name} is damaged, or is not a saved monitor")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise CheckpointError(f"{name} has format version {version}; upgrade gpu_npcp to read it")
    if version not in (1, VERSION) or document.get("sha256") != _checksum(document.get("monitor")):
        raise CheckpointError(f"{name} is damaged: its contents do not match their checksum")
    try:
        return _state_of(document["monitor"])
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise CheckpointError(f"{name} is damaged: {error!r}") from error


def _checksum(monitor: Any) -> str:
    return hashlib.sha256(json.dumps(monitor, sort_keys=True).encode()).hexdigest()


def _state_of(saved: dict[str, Any]) -> MonitorState:
    settings = Settings(**saved["settings"])
    scoring = saved["scoring"]
    rows = Rows(
        values=np.array(saved["values"], float),
        labels=_to_index(saved["labels"]),
        columns=tuple(map(_to_label, saved["columns"])),
        learned=saved["learned"],
        labels_continued=saved["labels_continued"],
        given=saved.get("given", 0),
    )
    fit = None
    if rows.given:
        fit = RunningFit(**{name: _array(each) for name, each in saved["fit"].items()})
    codes = _array(saved["season_codes"], np.int64)
    return MonitorState(
        settings=settings,
        rows=rows,
        seasons=saved["seasons"] and SeasonRule(**saved["seasons"]),
        season_codes=codes,
        scores=scores_of(rows, codes, fit, settings.statistic, 0),
        thresholds=np.array(saved["thresholds"], float),
        scoring=scoring and Scoring(**{name: _array(each) for name, each in scoring.items()}),
        doubts=tuple(saved["doubts"]),
        path=np.array(saved["path"], float),
        alarm=saved["alarm"] and Alarm(**saved["alarm"]),
        fit=fit,
    )


def _listed(values: Array | None) -> Any:
    return None if values is None else values.tolist()


def _array(values: Any, dtype: Any = float) -> Any:
    return None if values is None else np.array(values, dtype)


def _of_index(index: Any) -> dict[str, Any]:
    import pandas as pd

    if isinstance(index, range):
        return {"rows": len(index)}
    if index.nlevels > 1:
        return {"levels": [_of_index(index.get_level_values(at)) for at in range(index.nlevels)]}
    named = {"name": _of_label(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return named | {"periods": index.asi8.tolist(), "frequency": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        zone = _zone_of(index)
        return named | {"instants": index.asi8.tolist(), "unit": index.unit, "zone": zone}
    if isinstance(index, pd.TimedeltaIndex):
        return named | {"durations": index.asi8.tolist(), "unit": index.unit}
    return named | {"labels": [_of_label(each) for each in index]}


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


def _to_index(saved: dict[str, Any]) -> Any:
    import pandas as pd

    if "rows" in saved:
        return range(saved["rows"])
    if "levels" in saved:
        return pd.MultiIndex.from_arrays([_to_index(each) for each in saved["levels"]])
    name = _to_label(saved["name"])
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
    return pd.Index([_to_label(each) for each in saved["labels"]], name=name, tupleize_cols=False)


def _of_label(label: Any) -> Any:
    """Return what JSON can hold. A label of a type that is not known here is kept as its text."""
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, (str, int, float)):
        return label
    if isinstance(label, tuple):
        return [_of_label(each) for each in label]
    if is_instance(label, "cftime", "datetime"):
        fields = [getattr(label, each) for each in _CLOCK_FIELDS]
        return {"cftime": fields, "calendar": label.calendar, "year_zero": label.has_year_zero}
    if isinstance(label, datetime.date):
        return {"datetime" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    return str(label)


def _to_label(saved: Any) -> Any:
    if isinstance(saved, list):
        return tuple(map(_to_label, saved))
    if not isinstance(saved, dict):
        return saved
    if "date" in saved:
        return datetime.date.fromisoformat(saved["date"])
    if "datetime" in saved:
        return datetime.datetime.fromisoformat(saved["datetime"])
    import cftime

    calendar = {"calendar": saved["calendar"], "has_year_zero": saved["year_zero"]}
    return cftime.datetime(*saved["cftime"], **calendar)
