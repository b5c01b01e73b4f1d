"""The state of a quick monitor as a NumPy archive: its arrays, and a header of JSON.

The archive is the file of a `BatchMonitor`. The JSON file of a `Monitor` holds one as text.
"""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import CheckpointError
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._maths.column_kinds import NUMBER, ColumnType
from gpu_npcp._monitoring.covariates import RunningFit
from gpu_npcp._monitoring.quick.baseline import Baseline
from gpu_npcp._monitoring.quick.detector import QuickDetector
from gpu_npcp._monitoring.quick.many_series import ManySeries
from gpu_npcp._monitoring.quick.one_series import Growing, OneSeries
from gpu_npcp._monitoring.quick.reference import Bins, ChannelRows
from gpu_npcp._monitoring.quick.settings import QuickSettings
from gpu_npcp._monitoring.quick.timeline import Timeline
from gpu_npcp._monitoring.quick.watch import Watch
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._monitoring.seasons import SeasonRule
from gpu_npcp._monitoring.stored_labels import of_index, of_label, to_index, to_label

FORMAT = "gpu_npcp batch monitor"
VERSION = 1
OF_DAMAGE = (
    *(KeyError, TypeError, ValueError, IndexError, EOFError, NotImplementedError),
    *(zipfile.BadZipFile, zlib.error),
)
Header = dict[str, Any]
Arrays = dict[str, Array]


def of_one_series(state: OneSeries) -> bytes:
    header, arrays = _of_watch(state.watch)
    header["columns"] = list(map(of_label, state.learning.columns))
    header["given"] = state.learning.given
    for name in ("values", "groups", "expected", "path"):
        if getattr(state, name) is not None:
            arrays[name] = getattr(state, name).all
    file = io.BytesIO()
    _write(file, header, arrays, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def to_one_series(content: bytes) -> OneSeries:
    header, arrays = _read(io.BytesIO(content))
    watch = _to_watch(header, arrays)
    learned = watch.timeline.learned
    columns = tuple(map(to_label, header["columns"]))
    learning = Rows(
        values=arrays["values"][:learned],
        labels=watch.timeline.labels[:learned],
        columns=columns,
        learned=learned,
        given=header["given"],
        types=tuple(watch.types.get(j, NUMBER) for j in range(len(columns) - header["given"])),
    )
    expected = Growing(arrays["expected"]) if "expected" in arrays else None
    values, groups, path = (Growing(arrays[name]) for name in ("values", "groups", "path"))
    return OneSeries(watch, learning, values, groups, expected, path)


def write_many_series(file: IO[bytes], state: ManySeries, job: Header) -> None:
    header, arrays = _of_watch(state.watch)
    header |= {
        "format": FORMAT,
        "version": VERSION,
        "layout": _of_layout(state.layout, arrays),
        "dim": of_label(state.dim),
        "covariate_names": list(map(of_label, state.covariate_names)),
        "job": job,
    }
    arrays |= {"latest": state.latest, "alarm_counts": state.alarm_counts}
    _write(file, header, arrays, zipfile.ZIP_STORED)


def read_many_series(file: IO[bytes], name: str) -> tuple[ManySeries, Header]:
    """Also return what the command line remembers. `name` is what a refusal calls the file."""
    try:
        header, arrays = _read(file)
        if header["format"] == FORMAT and header["version"] == VERSION:
            state = ManySeries(
                watch=_to_watch(header, arrays),
                layout=_to_layout(header["layout"], arrays),
                dim=to_label(header["dim"]),
                covariate_names=tuple(map(to_label, header["covariate_names"])),
                latest=arrays["latest"],
                alarm_counts=arrays["alarm_counts"],
            )
            return state, header["job"]
    except (*OF_DAMAGE, OSError) as error:
        raise CheckpointError(f"{name} is damaged, or is not a saved batch monitor") from error
    raise CheckpointError(
        f"{name} has format version {header['version']}; upgrade gpu_npcp to read it"
    )


def _write(file: IO[bytes], header: Header, arrays: Arrays, compression: int) -> None:
    """Unlike `np.savez`, this dates no member, so that equal states have equal files."""
    members = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)} | arrays
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = compression
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)


def _read(file: IO[bytes]) -> tuple[Header, Arrays]:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member)
                member.read()  # the checksum is checked at the end
    return json.loads(arrays.pop("header").tobytes()), arrays


def _under(prefix: str, fields: Mapping[str, Any]) -> Arrays:
    return {
        f"{prefix}.{name}": each for name, each in fields.items() if isinstance(each, np.ndarray)
    }


def _part(prefix: str, arrays: Arrays) -> dict[str, Any]:
    own = (name for name in arrays if name.startswith(f"{prefix}."))
    return {name.removeprefix(f"{prefix}."): arrays[name] for name in own}


def _of_watch(watch: Watch) -> tuple[Header, Arrays]:
    watch.check_whole()
    timeline = watch.timeline
    detector = watch.detector
    header = {
        "settings": dataclasses.asdict(watch.settings),
        "labels": of_index(timeline.labels),
        "labels_continued": timeline.labels_continued,
        "learned": timeline.learned,
        "tick": timeline.tick,
        "seasons": timeline.rule and dataclasses.asdict(timeline.rule),
        "types": [
            [column, vars(each) | {"categories": of_label(each.categories)}]
            for column, each in watch.types.items()
        ],
        "doubts": watch.doubts,
    }
    arrays = {
        "findings": watch.findings,
        "series": detector.series,
        "rows_to_relearn": detector.rows_to_relearn,
        **_under("reference", detector.reference._asdict()),
        **_under("recent", detector.recent._asdict()),
        **_under("baseline", vars(watch.baseline)),
        **_under("fit", vars(watch.baseline.fit) if watch.baseline.fit else {}),
    }
    return header, arrays


def _to_watch(header: Header, arrays: Arrays) -> Watch:
    labels = to_index(header["labels"])
    timeline = Timeline(
        parts=[labels],
        learned=header["learned"],
        rule=header["seasons"] and SeasonRule(**header["seasons"]),
        rows=len(labels),
        tick=header["tick"],
        labels_continued=header["labels_continued"],
    )
    fit = _part("fit", arrays)
    baseline = Baseline(**_part("baseline", arrays), fit=RunningFit(**fit) if fit else None)
    detector = QuickDetector(
        settings=QuickSettings(**header["settings"]),
        forms=baseline.forms,
        series=arrays["series"],
        reference=Bins(**_part("reference", arrays)),
        recent=ChannelRows(**_part("recent", arrays)),
        rows_to_relearn=arrays["rows_to_relearn"],
        rows=len(labels),
    )
    types = {
        column: ColumnType(**each | {"categories": to_label(each["categories"])})
        for column, each in header["types"]
    }
    return Watch(timeline, baseline, detector, types, arrays["findings"], tuple(header["doubts"]))


def _of_layout(layout: Layout, arrays: Arrays) -> Header:
    """This adds a grid's coordinates to the arrays."""
    saved = {
        "names": None if layout.names is None else of_index(layout.names),
        "shape": layout.shape,
        "columns": of_label(layout.columns),
        "grid": None,
    }
    grid = layout.grid
    if grid is not None:
        coordinates: list[Header] = []
        for name, each in grid.coords.items():
            own = {"name": of_label(name), "dims": of_label(each.dims), "shape": each.shape}
            if each.dtype == object:
                own["labels"] = list(map(of_label, each.values.ravel()))
            else:
                arrays[f"coordinate.{len(coordinates)}"] = each.values
            coordinates.append(own)
        saved["grid"] = {"dims": of_label(grid.dims), "shape": grid.shape, "coords": coordinates}
    return saved


def _to_layout(saved: Header, arrays: Arrays) -> Layout:
    grid = saved["grid"]
    if grid is not None:
        import xarray as xr

        coordinates = {}
        for at, each in enumerate(grid["coords"]):
            values = arrays.get(f"coordinate.{at}")
            if values is None:
                values = np.fromiter(map(to_label, each["labels"]), object)
            coordinates[to_label(each["name"])] = (
                to_label(each["dims"]),
                values.reshape(each["shape"]),
            )
        grid = xr.DataArray(np.zeros(grid["shape"], bool), coordinates, to_label(grid["dims"]))
    names = saved["names"] and to_index(saved["names"])
    return Layout(None, names, grid, tuple(saved["shape"]), to_label(saved["columns"]))
