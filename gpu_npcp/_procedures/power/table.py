"""From the finished blocks of a power study to its table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.observation import lowest_that_tie
from gpu_npcp._maths.pooled_replicates import pooled_pvalues, pooled_rate
from gpu_npcp._maths.pvalues import exact_interval
from gpu_npcp._maths.size_correction import corrected_rate
from gpu_npcp._procedures.power import rivals
from gpu_npcp._procedures.power.checkpoint import Checkpoint
from gpu_npcp._procedures.power.experiments import Experiment
from gpu_npcp._procedures.power.parameters import varying_parameters

if TYPE_CHECKING:
    import pandas as pd

_ERRORS_IN_AN_INTERVAL = 2 * 1.96


class Rate(NamedTuple):
    rate: float
    low: float
    high: float
    error: float


def _of_interval(rate: float, low: float, high: float) -> Rate:
    """Where the critical value is estimated too, the standard error follows from the interval."""
    return Rate(rate, low, high, (high - low) / _ERRORS_IN_AN_INTERVAL)


class Outcomes:
    """What all the blocks of an experiment hold for one statistic of one test, or for a rival."""

    def __init__(self, experiment: Experiment, blocks: dict[str, Any], test: int, at: int) -> None:
        entries = (blocks[str(block)][test][at] for block in range(experiment.blocks))
        self._outcomes, errors = zip(*entries, strict=True)
        self._count = experiment.n_samples
        self._asked = experiment.tests[0].asked
        self._are_pooled = self._asked.pools and test < len(experiment.tests)
        self._are_counted = not experiment.protocol.lists_samples
        is_dated = experiment.scenario.changes and None not in errors
        self.location_error = sum(errors) / self._count if is_dated else np.nan

    def _pooled(self) -> tuple[Array, Array, Array]:
        """Return the statistics, their replicates and the p-values of any margin."""
        statistics, replicates, *of_margin = np.concatenate(self._outcomes).T
        statistics = lowest_that_tie(statistics, self._asked.dtype)
        return statistics, replicates, of_margin[0] if of_margin else np.zeros(self._count)

    @property
    def pvalues(self) -> Array:
        if not self._are_pooled:
            return np.concatenate(self._outcomes)
        statistics, replicates, of_margin = self._pooled()
        return np.asarray(np.maximum(pooled_pvalues(statistics, replicates), of_margin))

    def rate(self, alpha: float) -> Rate:
        if self._are_pooled:
            statistics, replicates, of_margin = self._pooled()
            return _of_interval(*pooled_rate(statistics * (of_margin <= alpha), replicates, alpha))
        rejections = int(
            sum(self._outcomes) if self._are_counted else (self.pvalues <= alpha).sum()
        )
        rate = rejections / self._count
        error = math.sqrt(rate * (1 - rate) / self._count)
        return Rate(rate, *exact_interval(rejections, self._count), error)


def _tests(experiment: Experiment) -> Iterator[tuple[int, int, str, str, dict[str, Any]]]:
    """Yield the two places in a block, the name, the method and the options of each test."""
    for test, decided in enumerate(experiment.tests):
        for at, each in enumerate(experiment.statistics):
            options = {"gamma": decided.asked.gamma, "bandwidth": decided.bandwidth}
            yield test, at, each.name, experiment.method(decided, each), options
    for at, rival in enumerate(experiment.protocol.rivals):
        yield len(experiment.tests), at, rival.name, rivals.METHOD, {}


def _corrected(own: Outcomes, null: Outcomes | None, alpha: float) -> dict[str, float]:
    """A scenario without a change is its own null, so it is corrected to just alpha."""
    found = Rate(alpha, alpha, alpha, 0.0)
    if null is not None:
        found = _of_interval(*corrected_rate(own.pvalues, null.pvalues, alpha))
    names = (f"size_corrected_{name}" for name in Rate._fields)
    return {"level": (null or own).rate(alpha).rate, **dict(zip(names, found, strict=True))}


def _rows(
    experiments: Sequence[Experiment], number: int, checkpoint: Checkpoint, parameters: Any
) -> Iterator[dict[str, Any]]:
    experiment = experiments[number]
    scenario = experiment.scenario
    protocol = experiment.protocol
    for test, at, name, method, options in _tests(experiment):
        own = Outcomes(experiment, checkpoint.blocks(number), test, at)
        null = None
        if experiment.null is not None and experiment.null != number:
            blocks = checkpoint.blocks(experiment.null)
            null = Outcomes(experiments[experiment.null], blocks, test, at)
        for alpha in protocol.alphas:
            found = own.rate(alpha)
            values = options | {"alpha": alpha}
            yield {
                "scenario": experiment.label,
                "before": experiment.laws[0],
                "after": experiment.laws[1],
                "n": scenario.n,
                "t": scenario.t if scenario.changes else np.nan,
                "statistic": name,
                "method": method,
                "rejection_rate": found.rate,
                "ci_low": found.low,
                "ci_high": found.high,
                "location_error": own.location_error,
                "n_samples": experiment.n_samples,
                "standard_error": found.error,
                **{option: values.get(option, np.nan) for option in protocol.listed},
                **parameters,
                **(_corrected(own, null, alpha) if protocol.corrects_size else {}),
                **({"pvalues": own.pvalues} if protocol.keeps_pvalues else {}),
            }


def make_table(experiments: Sequence[Experiment], checkpoint: Checkpoint) -> pd.DataFrame:
    import pandas as pd

    shown = varying_parameters([(each.scenario, each.d) for each in experiments if each.is_shown])
    return pd.DataFrame(
        row
        for number, parameters in enumerate(shown)
        for row in _rows(experiments, number, checkpoint, parameters)
    )
