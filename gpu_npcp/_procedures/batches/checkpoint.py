"""Saves what a batch has found so far. `docs/reference/formats.md` describes the format."""

from __future__ import annotations

import hashlib
import io
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MIN_ROWS
from gpu_npcp._engine.many_series.stack_testing import BatchFindings
from gpu_npcp._files.checkpoints import CheckpointFile
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.many_series.grid_pieces import Piece
from gpu_npcp._input.many_series.usable_rows import EndToEnd
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._procedures import fingerprints

FORMAT = "gpu_npcp batch"
VERSION = 2
_OPTIONS = (
    *("seed", "method", "n_resamples", "multipliers", "directions", "scale", "gamma"),
    *("bandwidth", "window", "nan_policy", "lag", "season", "trend", "auto", "dtype"),
)
_ARRAYS = (
    *("kinds", "effects", "periods", "patterned", "infinite"),
    *("counts", "drawn", "peaks", "measures"),
)
_SINCE_VERSION_2 = ("sizes", "last")
_SETS = ("backends", "methods")


@dataclass
class BatchState:
    """How far a batch has got."""

    found: BatchFindings
    done: Array
    """Which series have been through the first pass."""
    look: int
    """With n_resamples="auto": the early look, up to which replicates are being drawn."""
    look_is_final: bool = False
    """If so, the series that did not stop at it are being finished."""
    lacks_sizes: bool = False
    """A file of version 1 has none. They are measured before anything is saved again."""

    @classmethod
    def start(cls, count: int, d: int, decided: Decisions) -> BatchState:
        return cls(
            BatchFindings.empty(count, d, decided), np.zeros(count, bool), decided.n_resamples
        )

    @property
    def arrays(self) -> dict[str, Array]:
        records = self.found.records
        fields = {name: records[name] for name in records.dtype.names or ()}
        others = {name: getattr(self.found, name) for name in (*_ARRAYS, *_SINCE_VERSION_2)}
        return fields | others | {"done": self.done}


class BatchCheckpoint:
    def __init__(self, file: CheckpointFile) -> None:
        self._file = file
        self.wanted = file.path is not None
        self._header, self._arrays = self._read() if file.exists else ({}, {})
        self._state: BatchState | None = None

    @property
    def seed(self) -> int | None:
        """The seed of the batch that was saved, if one was."""
        return self._header["batch"]["seed"] if self._header else None

    def begin(
        self,
        state: BatchState,
        statistic: Statistic,
        decided: Decisions,
        times: Any,
        pieces: Sequence[Piece],
        covariates: Array | None,
    ) -> None:
        """Start a new file, or make sure that the saved batch is this one and fill in its work."""
        if not self.wanted:
            return
        name = statistic.name
        if decided.asked.pairwise:  # for which format version 1 has no key
            name += ", pairwise"
        self._state = state
        batch = _settings(name, decided) | {"series": len(state.done)}
        if covariates is not None:
            batch["covariates"] = f"an array with the digest {_digest([covariates])[:16]}"
        if self._header:  # before the data are read, which may take long
            self._file.compare("", self._header["batch"], batch)
        labels = () if times is None else times
        digests = {"times": _digest_of_labels(labels), "values": _digest_of_values(pieces)}
        behaviour = _behaviour(statistic, pieces) if statistic.users_kind else []
        if not self._header:
            self._header = {"format": FORMAT, "version": VERSION, "batch": batch, "sha256": digests}
            if behaviour:
                self._header["function"] = behaviour
            self.save()  # a path that cannot be written should fail now, not hours from now
            return
        for part, digest in digests.items():
            if self._header["sha256"][part] != digest:
                self._file.refuse(f"is of another batch: the {part} of the series differ")
        if not fingerprints.agree(self._header.get("function", []), behaviour):
            self._file.refuse(f"is of another batch: the function of {name!r} gives other values")
        self._restore(state)

    def _restore(self, state: BatchState) -> None:
        state.lacks_sizes = self._header["version"] == 1
        self._header["version"] = VERSION
        for name, array in state.arrays.items():
            if state.lacks_sizes and name in _SINCE_VERSION_2:
                continue
            if name not in self._arrays or self._arrays[name].shape != array.shape:
                self._file.refuse(f"is damaged: it has no {name!r} for each series")
            array[...] = self._arrays[name]
        for name in _SETS:
            getattr(state.found, name).update(self._header[name])
        state.look = self._header["look"]
        state.look_is_final = self._header["look_is_final"]
        self._arrays = {}

    def save(self) -> None:
        state = self._state
        if state is None:
            return
        self._header |= {name: sorted(getattr(state.found, name)) for name in _SETS}
        self._header |= {"look": state.look, "look_is_final": state.look_is_final}
        arrays: dict[str, Any] = {"header": np.array(json.dumps(self._header))} | state.arrays
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        self._file.write(archive.getvalue())

    def _read(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The archive has a checksum for each array, which reading it whole verifies."""
        try:
            with np.load(io.BytesIO(self._file.content or b""), allow_pickle=False) as archive:
                intact = archive.zip.testzip() is None
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").item())
            intact = intact and header["format"] == FORMAT
        except Exception:  # damaged bytes can raise anything
            intact = False
        if not intact:
            self._file.refuse("is damaged, or is not a checkpoint of a batch")
        self._file.check_version(header.get("version"), VERSION)
        return header, arrays


def _settings(statistic: str, decided: Decisions) -> dict[str, Any]:
    """Return all that decides the results, but for the data and the backend's rounding."""
    settings = decided.for_checkpoint(_OPTIONS, unstored=("pairwise", "backend", "progress"))
    for name, value in settings.items():
        if isinstance(value, np.ndarray):
            digest = _digest_of_labels(value) if name == "season" else _digest([value])
            settings[name] = f"an array with the digest {digest[:16]}"
    return settings | {"statistic": statistic}


def _digest_of_labels(labels: Iterable[Any]) -> str:
    return hashlib.sha256("\n".join(map(str, labels)).encode(errors="backslashreplace")).hexdigest()


def _digest(arrays: Iterable[Array]) -> str:
    """Every NaN counts alike, on any machine."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(np.ascontiguousarray(np.where(np.isnan(values), np.nan, values), "<f8").data)
    return digest.hexdigest()


def _digest_of_values(pieces: Sequence[Piece]) -> str:
    """It is the same however the series were cut into pieces."""
    return _digest(_numbers_of(piece.load()) for piece in pieces)


def _numbers_of(series: Array | EndToEnd) -> Array:
    if not isinstance(series, EndToEnd):
        return series
    rows = np.column_stack([series.places, series.values])
    return np.insert(rows, series.edges[:-1], -1, axis=0)  # which marks where each series starts


def _behaviour(statistic: Statistic, pieces: Sequence[Piece]) -> list[float]:
    """Summarise what a user's function makes of the first few usable series."""

    def series() -> Iterator[Array]:
        for piece in pieces:
            loaded = piece.load()
            if isinstance(loaded, EndToEnd):
                loaded = np.split(loaded.values.reshape(len(loaded.values), -1), loaded.edges[1:-1])
            for each in loaded:
                rows = each[np.isfinite(each).all(axis=1)]
                if len(rows) >= MIN_ROWS:
                    yield rows

    return fingerprints.of_statistic(statistic, itertools.islice(series(), fingerprints.SAMPLES))
