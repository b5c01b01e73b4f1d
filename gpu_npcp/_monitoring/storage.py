"""The file of a saved monitor: one JSON document, with a format version and a checksum.

It holds the rows, the thresholds and the path, so that loading draws nothing and decides nothing.
"""

from __future__ import annotations

import base64
import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import CheckpointError
from gpu_npcp._monitoring.covariates import RunningFit
from gpu_npcp._monitoring.open_end_walk import Scoring
from gpu_npcp._monitoring.quick import archive
from gpu_npcp._monitoring.quick.one_series import OneSeries
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._monitoring.seasons import SeasonRule
from gpu_npcp._monitoring.settings import Settings
from gpu_npcp._monitoring.state import Crossing, MonitorState, scores_of
from gpu_npcp._monitoring.stored_labels import of_index, of_label, to_index, to_label

FORMAT = "gpu_npcp monitor"
VERSION = 3
"""It adds the quick detector, and version 2 covariates. Each gets the lowest that it can."""
Job = dict[str, Any]
"""What the command line remembers from one run to the next."""


def to_text(state: MonitorState | OneSeries, job: Job | None = None) -> str:
    if isinstance(state, OneSeries):
        version = VERSION
        monitor = {"quick": base64.b64encode(archive.of_one_series(state)).decode()}
    else:
        version = 1 if state.fit is None else 2
        monitor = _fields_of(state)
    if job:
        monitor["job"] = json.loads(json.dumps(job))  # as it will be read, for the checksum
    header = {"format": FORMAT, "version": version, "sha256": _checksum(monitor)}
    return json.dumps(header | {"monitor": monitor})


def _fields_of(state: MonitorState) -> dict[str, Any]:
    rows = state.rows
    scoring = state.scoring
    monitor = {
        "settings": dataclasses.asdict(state.settings),
        "columns": [of_label(each) for each in rows.columns],
        "labels": of_index(rows.labels),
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
    return monitor


def from_text(text: str | bytes, name: str) -> tuple[MonitorState | OneSeries, Job]:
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
    if version not in (1, 2, VERSION) or document.get("sha256") != _checksum(
        document.get("monitor")
    ):
        raise CheckpointError(f"{name} is damaged: its contents do not match their checksum")
    try:
        saved = document["monitor"]
        is_quick = version == VERSION
        state = (
            archive.to_one_series(base64.b64decode(saved["quick"]))
            if is_quick
            else _state_of(saved)
        )
        return state, saved.get("job", {})
    except archive.OF_DAMAGE as error:
        raise CheckpointError(f"{name} is damaged: {error!r}") from error


def _checksum(monitor: Any) -> str:
    return hashlib.sha256(json.dumps(monitor, sort_keys=True).encode()).hexdigest()


def _state_of(saved: dict[str, Any]) -> MonitorState:
    settings = Settings(**saved["settings"])
    scoring = saved["scoring"]
    rows = Rows(
        values=np.array(saved["values"], float),
        labels=to_index(saved["labels"]),
        columns=tuple(map(to_label, saved["columns"])),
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
        alarm=saved["alarm"] and Crossing(**saved["alarm"]),
        fit=fit,
    )


def _listed(values: Array | None) -> Any:
    return None if values is None else values.tolist()


def _array(values: Any, dtype: Any = float) -> Any:
    return None if values is None else np.array(values, dtype)
