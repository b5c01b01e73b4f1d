"""The unit of work in a power study: some blocks of one scenario's samples.

A block's samples and draws depend only on the seed, the scenario's name and the block's number.
So no result depends on which worker runs it, or along with which other blocks.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.batch import Batch, make_draws
from gpu_npcp._engine.planning import families, rankings, samples_at_once, suits_cpu
from gpu_npcp._input.options import Options
from gpu_npcp._maths.pvalues import exceeding, pvalue
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._procedures.power.scenarios import Scenario, draw_samples
from gpu_npcp._progress import SILENT, Progress

BLOCK = 50
"""Samples in a block. It is part of the checkpoint format."""


@dataclass(frozen=True)
class Experiment:
    """A scenario, and how its samples are tested."""

    scenario: Scenario
    label: str
    """The scenario's name, made unique within the study."""
    d: int
    statistics: Sequence[Statistic]
    tests: Sequence[Options]
    """One for each method."""
    n_samples: int
    alpha: float

    @property
    def blocks(self) -> int:
        return -(-self.n_samples // BLOCK)

    @property
    def block_cells(self) -> int:
        n, options = self.scenario.n, self.tests[0]
        groups = families(self.statistics, self.d)
        points = n * sum(rankings(group[0], n, self.d, options) for group in groups)
        return BLOCK * n * points * options.n_resamples * len(self.tests)


@dataclass(frozen=True)
class Tally:
    counts: Array
    """(blocks, methods, statistics, 2): rejections, and the sum of the location's errors."""
    backend: str
    tied: bool


def scenario_seed(seed: int, label: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed} {label}".encode()).digest()[:16], "little")


def draw_block(scenario: Scenario, label: str, seed: int, block: int) -> Array:
    rng = np.random.default_rng([scenario_seed(seed, label), block + 1])
    return draw_samples(scenario, rng, BLOCK)


def run_piece(experiment: Experiment, blocks: range, progress: Progress = SILENT) -> Tally:
    scenario, label, first = experiment.scenario, experiment.label, experiment.tests[0]
    numbers = np.arange(blocks.start * BLOCK, min(blocks.stop * BLOCK, experiment.n_samples))
    drawn = [draw_block(scenario, label, first.seed, block) for block in blocks]
    samples = np.concatenate(drawn)[: len(numbers)]
    n, d, statistics = scenario.n, experiment.d, experiment.statistics
    parts = even_slices(len(samples), samples_at_once(n, d, statistics, first))
    steps = len(parts) * len(experiment.tests)

    def work(backend: Backend) -> Tally:
        by_sample = np.zeros((len(samples), len(experiment.tests), len(statistics), 2), np.int64)
        tied = False
        for step in range(steps):
            method, part = step // len(parts), parts[step % len(parts)]
            options = replace(experiment.tests[method], seed=scenario_seed(first.seed, label))
            batch = Batch(backend, samples[part], options)
            bandwidths, tied = batch.bandwidths(), tied or batch.unheeded_ties()
            for family in families(statistics, d):
                given = samples[part], numbers[part], bandwidths
                share = progress.part(step, step + 1, steps)
                rejected, splits = _decide(
                    backend, *given, family, options, experiment.alpha, share
                )
                columns = [statistics.index(each) for each in family]
                errors = np.abs(splits - scenario.change_point) * (scenario.after is not None)
                by_sample[part, method, columns] = np.stack([rejected, errors], axis=-1)
        counts = np.add.reduceat(by_sample, np.arange(0, len(samples), BLOCK))
        return Tally(counts, backend.name, tied)

    on_cpu = all(suits_cpu(n, d, statistics, options) for options in experiment.tests)
    return _backends.run(first.backend, work, n, on_cpu)


def _decide(
    backend: Backend,
    samples: Array,
    streams: Array,
    bandwidths: Array,
    family: Sequence[Statistic],
    options: Options,
    alpha: float,
    progress: Progress,
) -> tuple[Array, Array]:
    """Return whether each p-value is at most alpha, and each split: both (samples, statistics).

    Replicates come in rounds. A sample leaves once so many have reached each of its statistics
    that none can reject, which changes no decision.
    """
    total = options.n_resamples
    counts, splits = np.zeros((2, len(samples), len(family)), np.int64)
    undecided, done = np.arange(len(samples)), 0
    while done < total and len(undecided):
        size = 32 * max(1, round(max(2.5 * alpha * total, 0.7 * done) / 32))
        size = total - done if done + 1.3 * size > total else size
        batch = Batch(backend, samples[undecided], replace(options, n_resamples=size))
        draws = make_draws(options, bandwidths[undecided], streams[undecided], first_replicate=done)
        outcomes = batch.test(family, draws, progress.part(done, done + size, total))
        for column, outcome in enumerate(outcomes.values()):
            counts[undecided, column] += exceeding(outcome.statistic, outcome.replicates)
            splits[undecided, column] = outcome.split
        undecided, done = np.flatnonzero((pvalue(counts, total) <= alpha).any(axis=1)), done + size
    return pvalue(counts, total) <= alpha, splits
