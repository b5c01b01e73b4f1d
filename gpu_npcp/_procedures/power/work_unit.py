"""The unit of work in a power study: some blocks of one experiment's samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._engine.observation import Observation, make_draws
from gpu_npcp._engine.planning import describe_work, samples_at_once, share_out
from gpu_npcp._engine.testing import Batch, in_rounds
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.pvalues import pvalue
from gpu_npcp._maths.sequential import Tallies, look_for
from gpu_npcp._procedures.power.experiments import BLOCK, Experiment
from gpu_npcp._progress import SILENT, Progress


@dataclass(frozen=True)
class Tally:
    counts: Array
    """(blocks, methods, statistics, 2): rejections, and the sum of the location's errors."""
    backend: str
    fallbacks: list[str]
    """Why a slower backend ran. A warning would not leave a worker's process."""


def run_piece(experiment: Experiment, blocks: range, progress: Progress = SILENT) -> Tally:
    statistics = experiment.statistics
    methods = experiment.tests
    n = experiment.scenario.n
    d = experiment.d
    first = blocks.start * BLOCK
    total = min(blocks.stop * BLOCK, experiment.n_samples) - first
    fallbacks: list[str] = []

    def work(backend: Backend) -> Tally:
        by_sample = np.zeros((total, len(methods), len(statistics), 2), np.int64)
        done = 0
        for drawn in _batches(experiment, blocks):
            samples = np.ascontiguousarray(drawn[..., :d])
            covariates = drawn[..., d:].copy() if methods[0].covariates else None
            part = slice(done, done + len(samples))
            done = part.stop
            rows = np.broadcast_to(np.arange(n), samples.shape[:2])
            for method, given in enumerate(methods):
                share = progress.part(part.start, done, total).part(
                    method, method + 1, len(methods)
                )
                calendar = Calendar(None, n, given.as_if_asked(rng=experiment.seed))
                for members, setting in calendar.settle(samples, rows, covariates):
                    some = samples if len(members) == len(samples) else samples[members]
                    batch = Batch(backend, some, setting.decided, setting.model)
                    places = part.start + members
                    by_sample[places, method] = _tally(
                        experiment, batch, setting.decided, first + places, share
                    )
        counts = np.add.reduceat(by_sample, np.arange(0, total, BLOCK))
        return Tally(counts, backend.name, fallbacks)

    # Most samples stop drawing early, but come back for several rounds.
    size = {"samples": total, "replicates": methods[0].n_resamples // 2, "batches": 3}
    expected = describe_work((n, d), statistics, *methods, **size)
    return _backends.run(methods[0].asked.backend, work, expected, fallbacks.append)


def _tally(
    experiment: Experiment, batch: Batch, decided: Decisions, streams: Array, progress: Progress
) -> Array:
    """Return (samples, statistics, 2): whether each rejects, and the error of its location."""
    scenario = experiment.scenario
    statistics = experiment.statistics
    found = np.zeros((len(streams), len(statistics), 2), np.int64)
    shares = share_out(scenario.n, experiment.d, statistics, decided, progress)
    for family, observing, resampling in shares:
        seen = batch.observe(family, observing, streams)
        bandwidths = batch.bandwidths(family[0])
        rejected = _decide(seen, streams, bandwidths, experiment.alpha, resampling)
        errors = abs(seen.splits - scenario.change_point) if scenario.changes else 0 * rejected
        found[:, [statistics.index(each) for each in family]] = np.stack([rejected.T, errors.T], -1)
    return found


def _batches(experiment: Experiment, blocks: range) -> Iterator[Array]:
    """Yield the samples in order, as many at a time as can be tested together."""
    drawn = (
        piece
        for block in blocks
        for piece in experiment.draw_block(block, min(BLOCK, experiment.n_samples - block * BLOCK))
    )
    most = samples_at_once(
        experiment.scenario.n, experiment.d, experiment.statistics, experiment.tests[0]
    )
    # Blocks share a piece of work only if they are small.
    for samples in drawn if len(blocks) == 1 else [np.concatenate(list(drawn))]:
        for part in even_slices(len(samples), most):
            yield samples[part]


def _decide(
    seen: Observation, streams: Array, bandwidths: Array, alpha: float, progress: Progress
) -> Array:
    """Return whether each p-value is at most alpha: (statistics, samples).

    Replicates come in rounds. A sample leaves once so many have reached each of its statistics
    that none can reject, which changes no decision.
    """
    if seen.decided.asked.stops_early:
        tallies = Tallies.empty(*seen.values.shape)
        look = look_for(alpha)
        tallies.finish(look, in_rounds(seen, bandwidths, streams), progress)
        return tallies.pvalues(look) <= alpha
    total = seen.decided.n_resamples
    counts = np.zeros(seen.values.shape, np.int64)
    undecided = np.arange(len(streams))
    done = 0
    while done < total and len(undecided):
        size = 32 * max(1, round(max(2.5 * alpha * total, 0.7 * done) / 32))
        size = total - done if done + 1.3 * size > total else size
        draws = make_draws(
            seen.decided, bandwidths[undecided], streams[undecided], first_replicate=done
        )
        share = progress.part(done, done + size, total)
        counts[:, undecided] += seen.count(draws, size, share, undecided)
        undecided = np.flatnonzero((pvalue(counts, total) <= alpha).any(axis=0))
        done = done + size
    return pvalue(counts, total) <= alpha
