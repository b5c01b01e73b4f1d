"""The unit of work in a power study: some blocks of one experiment's samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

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
from gpu_npcp._maths.pooled_replicates import FOR_THE_SCALE, on_one_scale
from gpu_npcp._maths.pvalues import pvalue
from gpu_npcp._maths.sequential import Tallies, look_for
from gpu_npcp._procedures.power.experiments import BLOCK, Experiment
from gpu_npcp._progress import SILENT, Progress


@dataclass(frozen=True)
class Tally:
    blocks: list[Any]
    """By block, method and statistic: an outcome, and the sum of the location's errors.

    The outcome is the number of rejections; or if replicates are pooled, a list with the statistic
    and the replicate of each sample.
    """
    backend: str
    fallbacks: list[str]
    """Why a slower backend ran. A warning would not leave a worker's process."""


def draw_piece(experiment: Experiment, blocks: range) -> Array | None:
    """Return the samples of several blocks. One block alone may be too large to hold at once."""
    return None if len(blocks) == 1 else np.concatenate(list(_drawn(experiment, blocks)))


def run_piece(
    experiment: Experiment, blocks: range, progress: Progress = SILENT, held: Array | None = None
) -> Tally:
    """`held` is what `draw_piece` gives, if that has been called already."""
    held = draw_piece(experiment, blocks) if held is None else held
    statistics = experiment.statistics
    methods = experiment.tests
    n = experiment.scenario.n
    d = experiment.d
    first = blocks.start * BLOCK
    total = min(blocks.stop * BLOCK, experiment.n_samples) - first
    fallbacks: list[str] = []

    def work(backend: Backend) -> Tally:
        by_sample = np.zeros((total, len(methods), len(statistics), 3))
        done = 0
        for drawn in _batches(experiment, blocks, held):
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
        return Tally(_by_block(by_sample, methods[0].asked.pools), backend.name, fallbacks)

    # Most samples stop drawing early, but come back for several rounds.
    size = {"samples": total, "replicates": -(-methods[0].n_resamples // 2), "batches": 3}
    expected = describe_work((n, d), statistics, *methods, **size)
    return _backends.run(methods[0].asked.backend, work, expected, fallbacks.append)


def _by_block(by_sample: Array, pools: bool) -> list[Any]:
    """Turn what `_tally` gives for each sample and method into `Tally.blocks`."""
    starts = np.arange(0, len(by_sample), BLOCK)
    blocks: list[Any] = np.add.reduceat(by_sample[..., ::2], starts).astype(np.int64).tolist()
    if pools:
        for at, method, statistic in np.ndindex(len(starts), *by_sample.shape[1:3]):
            pairs = by_sample[starts[at] : starts[at] + BLOCK, method, statistic, :2]
            blocks[at][method][statistic][0] = pairs.tolist()
    return blocks


def _tally(
    experiment: Experiment, batch: Batch, decided: Decisions, streams: Array, progress: Progress
) -> Array:
    """Return (samples, statistics, 3): whether each rejects, a zero, and its location's error.

    If replicates are pooled, the first two are the statistic and its replicate.
    """
    scenario = experiment.scenario
    statistics = experiment.statistics
    found = np.zeros((len(streams), len(statistics), 3))
    shares = share_out(scenario.n, experiment.d, statistics, decided, progress)
    for family, observing, resampling in shares:
        seen = batch.observe(family, observing, streams)
        bandwidths = batch.bandwidths(family[0])
        own = np.zeros((3, *seen.values.shape))
        if decided.asked.pools:
            own[:2] = _to_pool(seen, streams, bandwidths, resampling)
        else:
            own[0] = _decide(seen, streams, bandwidths, experiment.alpha, resampling)
        if decided.asked.margin:  # a sample whose change is too small gets a statistic of zero too
            for at, each in enumerate(family):
                own[0, at] *= (
                    batch.margin_pvalues(*batch.ends(each, seen.splits[at])) <= experiment.alpha
                )
        if scenario.changes:
            own[2] = abs(seen.splits - scenario.change_point)
        found[:, [statistics.index(each) for each in family]] = own.T
    return found


def _to_pool(seen: Observation, streams: Array, bandwidths: Array, progress: Progress) -> Array:
    """Return (2, statistics, samples): each statistic, and its replicate.

    The replicates of values, and those of dependent rows, have a scale that is each sample's own.
    """
    feature = seen.family[0].feature
    has_own_scale = seen.decided.bandwidth != 1 or bool(feature and feature.uses_values)
    draws = make_draws(seen.decided, bandwidths, streams)
    replicates = seen.resample(draws, 1 + FOR_THE_SCALE * has_own_scale, progress)
    return on_one_scale(seen.values, np.array(replicates, float))


def _drawn(experiment: Experiment, blocks: range) -> Iterator[Array]:
    for block in blocks:
        yield from experiment.draw_block(block, min(BLOCK, experiment.n_samples - block * BLOCK))


def _batches(experiment: Experiment, blocks: range, held: Array | None) -> Iterator[Array]:
    """Yield the samples in order, as many at a time as can be tested together."""
    most = samples_at_once(
        experiment.scenario.n, experiment.d, experiment.statistics, experiment.tests[0]
    )
    for samples in _drawn(experiment, blocks) if held is None else [held]:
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
