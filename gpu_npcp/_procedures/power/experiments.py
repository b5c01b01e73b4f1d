"""Turns scenarios into experiments: named, seeded and checked.

A block's samples and draws depend only on the seed, the experiment's `seed_name` and the block's
number. So no result depends on the other scenarios, or on which worker runs which blocks.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._engine.planning import families, step_costs
from gpu_npcp._input import pairings
from gpu_npcp._input.cells import Lookups
from gpu_npcp._input.column_types import by_column
from gpu_npcp._input.decisions import Decisions, decide, warn_of_unused_options
from gpu_npcp._input.encoding import default_name
from gpu_npcp._input.many_series.result_shape import Layout
from gpu_npcp._input.many_series.typed_series import typed_series
from gpu_npcp._input.sample import check_size
from gpu_npcp._maths.column_kinds import ColumnType
from gpu_npcp._maths.statistics import Statistic, several_statistics
from gpu_npcp._procedures.power.laws import is_law, recipe_of
from gpu_npcp._procedures.power.names import describe_law
from gpu_npcp._procedures.power.protocol import Protocol, variants
from gpu_npcp._procedures.power.scenarios import (
    Scenario,
    count_covariates,
    draw_pieces,
    draw_samples,
    fixed_covariates,
    seed_name,
    without_change,
)

BLOCK = 50
"""Samples in a block. It is part of the checkpoint format."""
_VALUES_AT_ONCE = 1 << 24
_TRIAL_ROWS = 4096
_CELLS_OF_A_RIVAL = 1e9
"""Its cost is unknown. With this much, each block is a piece of its own, and is saved alone."""
Design = tuple[Scenario, Sequence[str | None]]
"""A scenario and its methods."""


@dataclass(frozen=True)
class Experiment:
    """A scenario, and how its samples are tested."""

    scenario: Scenario
    label: str
    """The scenario's name, made unique within the study."""
    seed_name: str
    laws: tuple[str, str | None]
    """The names of the laws before and after. Within the study, different laws differ in name."""
    d: int
    statistics: Sequence[Statistic]
    tests: Sequence[Decisions]
    """One for each combination of the method and the other listed options."""
    protocol: Protocol
    fixed_covariates: Array | None = None
    """(n, p), if the study gives its tests some that the scenario does not draw."""
    null: int | None = None
    """For size-corrected power: the place in the study of the same scenario without its change."""
    is_shown: bool = True
    """False if it was added only to be such a null."""

    @property
    def n_samples(self) -> int:
        return self.protocol.n_samples

    @property
    def width(self) -> int:
        """The columns of a sample, with the covariates that its tests are given."""
        return self.d + self.tests[0].covariates

    @property
    def blocks(self) -> int:
        return -(-self.n_samples // BLOCK)

    @property
    def block_cells(self) -> int:
        n = self.scenario.n
        groups = families(self.statistics, self.d, self.tests[0])
        costs = (step_costs(n, self.d, each[0], test) for each in groups for test in self.tests)
        return int(BLOCK * (sum(map(sum, costs)) + _CELLS_OF_A_RIVAL * len(self.protocol.rivals)))

    @property
    def seed(self) -> int:
        text = f"{self.tests[0].asked.rng} {self.seed_name}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "little")

    def method(self, decided: Decisions, statistic: Statistic) -> str:
        """Return the method of one of the tests. With season="auto", that for no cycle."""
        return str(
            Calendar(None, self.scenario.n, decided).expected().for_statistic(statistic).method
        )

    def encoded(self, samples: Array, statistic: Statistic) -> Array:
        """Return (B, n, d) samples as a statistic sees them, if their columns have types."""
        asked = self.tests[0].asked
        kinds = [by_column(asked.column_types, range(self.d))] * len(samples)
        typed = typed_series(samples, Lookups(), kinds, Layout(None))
        return typed.suited(statistic, asked).encoded(statistic, asked)

    def draw_block(self, block: int, wanted: int = BLOCK) -> Iterator[Array]:
        """Yield a block's first samples: together, unless that would take much memory."""
        rng = np.random.default_rng([self.seed, block + 1])
        at_once = max(1, _VALUES_AT_ONCE // (self.scenario.n * self.width))
        for samples in draw_pieces(self.scenario, rng, BLOCK, wanted, at_once):
            if self.fixed_covariates is not None:
                fixed = np.tile(self.fixed_covariates, (len(samples), 1, 1))
                samples = np.concatenate([samples, fixed], axis=2)
            yield samples[..., : self.width]


def make_experiments(
    designs: Sequence[Design], protocol: Protocol, keywords: dict[str, Any]
) -> list[Experiment]:
    """`keywords` are the options of the tests, with an integer seed."""
    experiments = _checked(designs, protocol, keywords)
    widest = max(experiments, key=lambda each: each.d)
    if widest.statistics:  # an option is in use if any of the tests uses it
        fullest = max(widest.tests, key=lambda each: (each.bandwidth != 1, each.asked.gamma))
        warn_of_unused_options(fullest, widest.statistics, widest.d)
    if not protocol.corrects_size:
        return experiments
    places = {_identity(each): at for at, each in enumerate(experiments)}
    for at, (scenario, methods) in enumerate(designs):
        null = at
        if scenario.changes:
            (twin,) = _checked([(without_change(scenario), methods)], protocol, keywords)
            null = places.setdefault(_identity(twin), len(experiments))
            if null == len(experiments):
                experiments.append(replace(twin, is_shown=False))
        experiments[at] = replace(experiments[at], null=null)
    return experiments


def _identity(experiment: Experiment) -> tuple[str, bytes]:
    """Experiments that agree in this draw the same samples."""
    return experiment.seed_name, _try_out(experiment.scenario, experiment.n_samples)[1]


def _checked(
    designs: Sequence[Design], protocol: Protocol, keywords: dict[str, Any]
) -> list[Experiment]:
    experiments = []
    law_names = _LawNames()
    labels: Counter[str] = Counter()
    repeats: Counter[tuple[str, int, bytes]] = Counter()
    for scenario, methods in designs:
        label = scenario.name
        while labels[label]:
            labels[scenario.name] += 1
            label = f"{scenario.name} #{labels[scenario.name]}"
        labels[label] += 1

        n = scenario.n
        k = scenario.change_point
        drawn = count_covariates(scenario)
        columns, digest = _try_out(scenario, protocol.n_samples)
        d = columns - drawn
        p, fixed = _covariates_of_tests(scenario, drawn, keywords.get("given"))
        # Only a scenario that is given again is seeded anew, so that its samples are new.
        identity = (seed_name(scenario), k, digest)
        repeats[identity] += 1
        name = _numbered(identity[0], repeats[identity])
        after = None if scenario.after is None else law_names.of(scenario.after, n - k)
        laws = law_names.of(scenario.before, n if after is None else k), after

        tests = [
            decide(each, pairings.STUDY).with_covariates(range(p))
            for each in variants(methods, keywords)
        ]
        kinds = by_column(tests[0].asked.column_types, range(d))
        types = [ColumnType(each or "number") for each in kinds]
        chosen = _statistics(protocol, d, default_name(types, n, tests[0].asked))
        for test in tests:
            test.check_shape(n, d, chosen)
            Calendar(None, n, test).check(np.arange(n))
        experiments.append(
            Experiment(scenario, label, name, laws, d, chosen, tests, protocol, fixed)
        )
    return experiments


def _statistics(protocol: Protocol, d: int, default: str | None) -> list[Statistic]:
    if protocol.rivals and protocol.statistics == []:
        return []
    chosen = several_statistics(default if protocol.statistics is None else protocol.statistics, d)
    for rival in protocol.rivals:
        if any(rival.name == each.name for each in chosen):
            raise ValueError(f"the test {rival.name!r} has the name of a statistic; rename it")
    return chosen


def _covariates_of_tests(scenario: Scenario, drawn: int, given: Any) -> tuple[int, Array | None]:
    """Return how many covariates the tests get, and those if the scenario does not draw them."""
    if given is None or isinstance(given, (bool, np.bool_)):
        return drawn if given is None or given else 0, None
    if drawn:
        raise ValueError(
            f"{scenario!r} has covariates of its own; leave given out, or say given=False to "
            "withhold them from the tests"
        )
    if is_law(given):
        raise TypeError(
            "a law for the covariates belongs to the scenario: Scenario(..., given=law)"
        )
    fixed = fixed_covariates(given, scenario.n)
    return fixed.shape[1], fixed


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name} #{number}"


def _trial_samples(rows: int) -> int:
    return max(1, min(BLOCK, _TRIAL_ROWS // rows))


def _try_out(scenario: Scenario, n_samples: int) -> tuple[int, bytes]:
    """Check a few samples. Return their columns, and a digest that tells scenarios apart."""
    count = min(n_samples, _trial_samples(scenario.n))
    samples, again = (draw_samples(scenario, np.random.default_rng(0), count) for _ in range(2))
    if not np.array_equal(samples, again):
        raise ValueError(f"the laws of {scenario!r} must draw only from the rng they are given")
    check_size(scenario.n, samples.shape[2], f"a sample of {scenario!r}")
    return samples.shape[2], hashlib.sha256(samples.tobytes()).digest()


class _LawNames:
    """Numbers the laws that share a name, as lambdas do, and yet draw differently."""

    def __init__(self) -> None:
        self._by_name: dict[str, list[Any]] = {}

    def of(self, law: Any, size: int) -> str:
        name = describe_law(law)
        known = self._by_name.setdefault(name, [])
        for number, other in enumerate(known, 1):
            if other is law or _draw_alike(law, other, size):
                return _numbered(name, number)
        known.append(law)
        return _numbered(name, len(known))


def _draw_alike(law: Any, other: Any, size: int) -> bool:
    def draw(each: Any) -> Array:
        return recipe_of(each, size).draw(np.random.default_rng(0), _trial_samples(size))

    try:
        return np.array_equal(draw(law), draw(other))
    except Exception:  # the other may be a function that serves one size only
        return False
