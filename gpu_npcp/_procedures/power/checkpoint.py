"""Saves the finished blocks of a power study. `docs/power.md` describes the format."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import show
from gpu_npcp._errors import CheckpointError
from gpu_npcp._procedures.power.pieces import Experiment

FORMAT = "gpu_npcp power study"
VERSION = 1
_OPTIONS = (
    *("seed", "n_resamples", "multipliers", "directions"),
    *("scale", "gamma", "bandwidth", "window"),
)


def fingerprint(samples: Array) -> list[float]:
    """Summarise a block of samples. A function's name says nothing of its law, but its draws do."""
    values = np.arcsinh(samples.ravel())
    weights = np.arange(1, len(values) + 1) / len(values)
    return [float(np.mean(each)) for each in (values, values**2, weights * values)]


def _checksum(content: dict[str, Any]) -> str:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


class Checkpoint:
    """The finished blocks of each experiment, in memory, and in a file if there is a path."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        if not (path is None or isinstance(path, (str, os.PathLike))):
            raise TypeError(f"checkpoint must be a path; got {show(path)}")
        self._path = None if path is None else Path(path).expanduser().resolve()
        self._content = self._read() if self._path and self._path.exists() else None

    @property
    def seed(self) -> int | None:
        """The seed of the study that was saved, if one was."""
        return None if self._content is None else self._content["study"]["seed"]

    def begin(self, experiments: Sequence[Experiment], fingerprints: Sequence[list[float]]) -> None:
        """Start a new study, or make sure that the saved one is this one."""
        first = experiments[0]
        study = {name: getattr(first.tests[0], name) for name in _OPTIONS}
        study |= {"dtype": first.tests[0].dtype.name, "n_samples": first.n_samples}
        study |= {"alpha": first.alpha, "directions": np.asarray(study["directions"]).tolist()}
        scenarios: list[dict[str, Any]] = [
            {
                "name": each.label,
                "n": each.scenario.n,
                "change_point": each.scenario.change_point,
                "methods": [options.method for options in each.tests],
                "statistics": [statistic.name for statistic in each.statistics],
                "fingerprint": numbers,
                "blocks": {},
            }
            for each, numbers in zip(experiments, fingerprints, strict=True)
        ]
        if self._content is None:
            self._content = {"study": study, "scenarios": scenarios}
            self.save()  # a path that cannot be written should fail now, not hours from now
            return
        saved = self._content["scenarios"]
        self._compare("", self._content["study"], study)
        self._compare("the number of ", {"scenarios": len(saved)}, {"scenarios": len(scenarios)})
        for number, (old, new) in enumerate(zip(saved, scenarios, strict=True)):
            fields = {key: new[key] for key in new if key not in ("fingerprint", "blocks")}
            self._compare(f"in scenario {number}, ", old, fields)
            if not np.allclose(old["fingerprint"], new["fingerprint"], rtol=1e-9, atol=1e-12):
                self._refuse(f"is of another study: the laws of {new['name']!r} give other samples")

    def blocks(self, experiment: int) -> dict[str, Any]:
        """Return the counts of an experiment's finished blocks, by number. Add to it."""
        assert self._content is not None
        return self._content["scenarios"][experiment]["blocks"]

    def save(self) -> None:
        """Replace the file in one step, so that a crash leaves the old one or the new one."""
        if self._path is None or self._content is None:
            return
        header = {"format": FORMAT, "version": VERSION, "sha256": _checksum(self._content)}
        partial = self._path.with_name(f".{self._path.name}.{secrets.token_hex(4)}.tmp")
        try:
            with partial.open("w", encoding="ascii") as file:
                file.write(json.dumps(header | self._content, separators=(",", ":")) + "\n")
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path)
        except OSError as error:
            raise OSError(f"cannot write checkpoint {self._path}: {error.strerror}") from error
        finally:
            partial.unlink(missing_ok=True)

    def _read(self) -> dict[str, Any]:
        assert self._path is not None
        try:
            document = json.loads(self._path.read_bytes())
        except (ValueError, RecursionError, IsADirectoryError):
            document = None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            self._refuse("is damaged, or is not a power-study checkpoint")
        if document.get("version") != VERSION:
            self._refuse(
                f"has format version {document.get('version')}; upgrade gpu_npcp to read it"
            )
        content = {key: document.get(key) for key in ("study", "scenarios")}
        if document.get("sha256") != _checksum(content):
            self._refuse("is damaged: its checksum does not match")
        return content

    def _compare(self, where: str, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
        for key, value in wanted.items():
            if saved[key] != value:
                self._refuse(f"is of another study: {where}{key} was {saved[key]!r}, not {value!r}")

    def _refuse(self, problem: str) -> None:
        raise CheckpointError(
            f"checkpoint {self._path} {problem}. It was left as it is; give another path to "
            "start afresh"
        )
