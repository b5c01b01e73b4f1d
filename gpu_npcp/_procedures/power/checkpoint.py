"""Saves the finished blocks of a power study. `docs/reference/formats.md` has the format."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._files.checkpoints import CheckpointFile
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._procedures import fingerprints
from gpu_npcp._procedures.power.experiments import BLOCK, Experiment
from gpu_npcp._procedures.power.protocol import LISTABLE
from gpu_npcp._procedures.power.scenarios import seed_name

FORMAT = "gpu_npcp power study"
VERSION = 3
"""A study is saved in the oldest version that can hold it, which earlier releases may read."""
_OPTIONS = (
    *("seed", "n_resamples", "multipliers", "directions"),
    *("scale", "gamma", "bandwidth", "window", "dtype"),
)
_STORED_ELSEWHERE = (
    *("method", "lag", "season", "trend", "pairwise"),
    *("nan_policy", "backend", "progress"),
)
"""With the scenarios; or for the last three, which decide no result, not at all."""


def _fingerprint(experiment: Experiment) -> list[float]:
    """Summarise the first block. A function's name says nothing of its law, but its draws do."""
    sums = np.zeros(3)
    done = 0
    total = BLOCK * experiment.scenario.n * experiment.width
    for samples in experiment.draw_block(0):
        values = np.arcsinh(samples.ravel())
        weights = np.arange(done + 1, done + len(values) + 1) / total
        done += len(values)
        sums += [np.sum(values), np.sum(values**2), np.sum(weights * values)]
    return list(map(float, sums / total))


def _behaviour(experiment: Experiment) -> dict[str, Any]:
    """Summarise what the user's functions make of the first few samples, if there are any.

    A rival also gets them shuffled, since a clear change may give any test its smallest p-value.
    """
    own = [each for each in experiment.statistics if each.users_kind]
    rivals = experiment.protocol.rivals
    if not own and not rivals:
        return {}
    count = min(fingerprints.SAMPLES, experiment.n_samples)
    records = np.concatenate(list(experiment.draw_block(0, count)))
    d = experiment.d
    found = {each.name: fingerprints.of_statistic(each, records[..., :d]) for each in own}
    probes = [*records, *np.random.default_rng(0).permutation(records, axis=1)]
    for rival in rivals:
        pvalues = [rival.test(each, d, experiment.seed, at)[0] for at, each in enumerate(probes)]
        found[rival.name] = np.log(np.maximum(pvalues, 1e-300)).tolist()
    return {"functions": found}


def _of_protocol(experiment: Experiment) -> dict[str, Any]:
    """The keys that version 1 lacks are there only if they are needed."""
    protocol = experiment.protocol
    values: dict[str, list[Any]] = {
        "alpha": list(protocol.alphas),
        "gamma": [each.asked.gamma for each in experiment.tests],
        "bandwidth": [each.bandwidth for each in experiment.tests],
    }
    newer = {
        "tests": [each.name for each in protocol.rivals],
        "pvalues": protocol.lists_samples and ("all" if protocol.ceiling == 1 else "up to alpha"),
        "size_corrected": protocol.corrects_size,
    }
    return (
        {"n_samples": protocol.n_samples}
        | {name: each if len(set(each)) > 1 else each[0] for name, each in values.items()}
        | {name: each for name, each in newer.items() if each}
    )


def _version(content: dict[str, Any]) -> int:
    study = content["study"]
    has_lists = any(isinstance(study[name], list) for name in LISTABLE)
    if has_lists or "pvalues" in study or "functions" in content["scenarios"][0]:
        return 3
    return 2 if study["n_resamples"] == "pooled" else 1


def _method(decided: Decisions, statistics: Sequence[Statistic]) -> str:
    """Name the method, or each statistic's own if they differ."""
    methods = [str(decided.for_statistic(each).method) for each in statistics]
    return methods[0] if len(set(methods)) == 1 else ", ".join(methods)


def _name(statistic: Statistic, decided: Decisions) -> str:
    """Name a statistic with the options that format version 1 has no key for."""
    season: Any = decided.season
    if isinstance(season, np.ndarray):
        season = f"labels {_checksum({'season': list(map(str, season))})[:12]}"
    extras = {"lag": statistic.lag_of(decided.asked.lag), "season": season, "trend": decided.trend}
    if statistic.allows_persistence:
        extras["bandwidth"] = decided.for_statistic(statistic).bandwidth
        extras["pairwise"] = decided.asked.pairwise
    return ", ".join(
        [statistic.name, *(f"{key} {value}" for key, value in extras.items() if value)]
    )


def _checksum(content: dict[str, Any]) -> str:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


class Checkpoint:
    """The finished blocks of each experiment, in memory, and in a file if there is a path."""

    def __init__(self, file: CheckpointFile) -> None:
        self._file = file
        self._content = self._read() if file.exists else None

    @property
    def seed(self) -> int | None:
        """The seed of the study that was saved, if one was."""
        return None if self._content is None else self._content["study"]["seed"]

    def begin(self, experiments: Sequence[Experiment]) -> list[Experiment]:
        """Start a new study, or make sure that the saved one is this one; return it as saved."""
        experiments = [self._as_saved(*numbered) for numbered in enumerate(experiments)]
        first = experiments[0]
        study = first.tests[0].for_checkpoint(_OPTIONS, _STORED_ELSEWHERE)
        study |= _of_protocol(first)
        study["directions"] = np.asarray(study["directions"]).tolist()
        scenarios: list[dict[str, Any]] = [
            {
                "name": each.seed_name,
                "n": each.scenario.n,
                "change_point": each.scenario.change_point,
                "methods": [_method(decided, each.statistics) for decided in each.tests],
                "statistics": [_name(statistic, first.tests[0]) for statistic in each.statistics],
                "fingerprint": self._file.path and _fingerprint(each),
                "blocks": {},
            }
            | (_behaviour(each) if self._file.path else {})
            for each in experiments
        ]
        if self._content is None:
            self._content = {"study": study, "scenarios": scenarios}
            self.save()  # a path that cannot be written should fail now, not hours from now
            return experiments
        file = self._file
        saved = self._content["scenarios"]
        file.compare("", self._content["study"], study)
        file.compare("the number of ", {"scenarios": len(saved)}, {"scenarios": len(scenarios)})
        for number, (old, new) in enumerate(zip(saved, scenarios, strict=True)):
            unlisted = {"fingerprint": None, "functions": None, "blocks": None}
            file.compare(f"in scenario {number}, ", old | unlisted, new | unlisted)
            if not np.allclose(old["fingerprint"], new["fingerprint"], rtol=1e-9, atol=1e-12):
                file.refuse(f"is of another study: the laws of {new['name']!r} give other samples")
            for name, found in new.get("functions", {}).items():
                if not fingerprints.agree(old.get("functions", {}).get(name, []), found):
                    file.refuse(
                        f"is of another study: the function of {name!r} gives other values now, "
                        "as it has been changed or draws random numbers of its own"
                    )
            if old.get("functions", {}).keys() != new.get("functions", {}).keys():
                file.refuse("is of another study: a statistic of that name was the user's own")
        return experiments

    def _as_saved(self, number: int, experiment: Experiment) -> Experiment:
        """A saved study may have numbered all the scenarios that share a name. Keep its seeds."""
        saved = [] if self._content is None else self._content["scenarios"]
        name = saved[number]["name"] if number < len(saved) else ""
        if re.fullmatch(re.escape(seed_name(experiment.scenario)) + r" #\d+", name):
            return replace(experiment, seed_name=name)
        return experiment

    def blocks(self, experiment: int) -> dict[str, Any]:
        """Return the counts of an experiment's finished blocks, by number. Add to it."""
        assert self._content is not None
        return self._content["scenarios"][experiment]["blocks"]

    def save(self) -> None:
        if self._file.path is None or self._content is None:
            return
        header = {
            "format": FORMAT,
            "version": _version(self._content),
            "sha256": _checksum(self._content),
        }
        text = json.dumps(header | self._content, separators=(",", ":"))
        self._file.write(f"{text}\n".encode())

    def _read(self) -> dict[str, Any]:
        try:
            document = json.loads(self._file.content or b"")
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            self._file.refuse("is damaged, or is not a power-study checkpoint")
        self._file.check_version(document.get("version"), VERSION)
        content = {key: document.get(key) for key in ("study", "scenarios")}
        if document.get("sha256") != _checksum(content):
            self._file.refuse("is damaged: its checksum does not match")
        return content
