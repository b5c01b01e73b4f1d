"""The unit of work in a power study: some blocks of one experiment's samples."""

from __future__ import annotations

import itertools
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
from gpu_npcp._procedures.power.protocol import Protocol
from gpu_npcp._progress import SILENT, Progress

_PVALUE, _ERROR, _STATISTIC, _REPLICATE = range(4)
"""What is found for each sample and statistic. The last two are for pooled replicates, with which
the p-value is only that of any margin."""


@dataclass(frozen=True)
class Tally:
    blocks: list[Any]
    """By block, test and statistic: an outcome, and the sum of the location's errors.

    The rivals follow the tests, as one more of them. `docs/reference/formats.md` has the outcomes.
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
    rivals = experiment.protocol.rivals
    testing = progress.part(0, 1, 2) if rivals else progress

    def work(backend: Backend) -> Tally:
        by_sample = np.zeros((total, len(methods), len(statistics), 4))
        done = 0
        for drawn in _batches(experiment, blocks, held):
            samples = np.ascontiguousarray(drawn[..., :d])
            covariates = drawn[..., d:].copy() if methods[0].covariates else None
            part = slice(done, done + len(samples))
            done = part.stop
            rows = np.broadcast_to(np.arange(n), samples.shape[:2])
            for method, given in enumerate(methods):
                share = testing.part(part.start, done, total).part(method, method + 1, len(methods))
                calendar = Calendar(None, n, given.as_if_asked(rng=experiment.seed))
                for some, values in _forms(experiment, samples):
                    for members, setting in calendar.settle(values, rows, covariates):
                        own = values if len(members) == len(values) else values[members]
                        batch = Batch(backend, own, setting.decided, setting.model)
                        places = part.start + members
                        by_sample[places[:, None], method, some] = _tally(
                            experiment, some, batch, setting.decided, first + places, share
                        )
        by_block = _by_block(by_sample, experiment.protocol, methods[0].asked.pools)
        return Tally(by_block, backend.name, fallbacks)

    tally = Tally([[[] for _ in methods] for _ in blocks], "", [])
    if statistics:
        # Most samples stop drawing early, but come back for several rounds.
        size = {"samples": total, "replicates": -(-methods[0].n_resamples // 2), "batches": 3}
        expected = describe_work((n, d), statistics, *methods, **size)
        tally = _backends.run(methods[0].asked.backend, work, expected, fallbacks.append)
    if rivals:
        records = itertools.chain.from_iterable(
            _drawn(experiment, blocks) if held is None else [held]
        )
        found = _run_rivals(
            experiment, records, range(first, first + total), progress.part(1, 2, 2)
        )
        of_rivals = _by_block(found[:, None], experiment.protocol, pools=False)
        for block, more in zip(tally.blocks, of_rivals, strict=True):
            block.extend(more)
    return tally


def _forms(experiment: Experiment, samples: Array) -> list[tuple[list[int], Array]]:
    """Return the places of the statistics that see the samples alike, with what they see."""
    statistics = experiment.statistics
    if experiment.tests[0].asked.column_types is None:
        return [(list(range(len(statistics))), samples)]
    return [([at], experiment.encoded(samples, each)) for at, each in enumerate(statistics)]


def _run_rivals(
    experiment: Experiment, records: Iterator[Array], numbers: range, progress: Progress
) -> Array:
    """Return (samples, rivals, 2): each p-value, and the location's error or NaN."""
    seed = experiment.seed
    found = []
    for number, record in zip(numbers, records, strict=True):
        found.append(
            [each.test(record, experiment.d, seed, number) for each in experiment.protocol.rivals]
        )
        progress.update(len(found) / len(numbers))
    return np.abs(np.array(found) - [0, experiment.scenario.change_point])


def _by_block(by_sample: Array, protocol: Protocol, pools: bool) -> list[Any]:
    """Turn what was found for each sample, test and statistic into `Tally.blocks`."""

    def entry(found: Array) -> list[Any]:
        rejects = found[:, _PVALUE] <= protocol.ceiling
        outcome = found[:, _PVALUE].tolist() if protocol.lists_samples else int(rejects.sum())
        if pools:  # a sample whose change is within the margin gets a statistic of zero
            kept = [found[:, _STATISTIC] * rejects, found[:, _REPLICATE], found[:, _PVALUE]]
            outcome = np.column_stack(kept if protocol.lists_samples else kept[:2]).tolist()
        errors = found[:, _ERROR].sum()
        return [outcome, None if np.isnan(errors) else int(errors)]

    return [
        [list(map(entry, test)) for test in by_sample[start : start + BLOCK].transpose(1, 2, 0, 3)]
        for start in range(0, len(by_sample), BLOCK)
    ]


def _tally(
    experiment: Experiment,
    some: list[int],
    batch: Batch,
    decided: Decisions,
    streams: Array,
    progress: Progress,
) -> Array:
    """Return (samples, some statistics, 4): `_PVALUE` and the others."""
    scenario = experiment.scenario
    statistics = [experiment.statistics[at] for at in some]
    found = np.zeros((len(streams), len(statistics), 4))
    shares = share_out(scenario.n, batch.columns, statistics, decided, progress)
    for family, observing, resampling in shares:
        seen = batch.observe(family, observing, streams)
        bandwidths = batch.bandwidths(family[0])
        own = np.zeros((4, *seen.values.shape))
        if decided.asked.pools:
            own[[_STATISTIC, _REPLICATE]] = _to_pool(seen, streams, bandwidths, resampling)
        else:
            own[_PVALUE] = _pvalues(seen, streams, bandwidths, experiment.protocol, resampling)
        if decided.asked.margin:
            for at, each in enumerate(family):
                of_margin = batch.margin_pvalues(*batch.ends(each, seen.splits[at]))
                own[_PVALUE, at] = np.maximum(own[_PVALUE, at], of_margin)
        if scenario.changes:
            own[_ERROR] = abs(seen.splits - scenario.change_point)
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
    shape = experiment.scenario.n, experiment.d
    most = min(samples_at_once(*shape, experiment.statistics, each) for each in experiment.tests)
    for samples in _drawn(experiment, blocks) if held is None else [held]:
        for part in even_slices(len(samples), most):
            yield samples[part]


def _pvalues(
    seen: Observation, streams: Array, bandwidths: Array, protocol: Protocol, progress: Progress
) -> Array:
    """Return (statistics, samples) p-values. Those above the protocol's ceiling may be too small.

    Replicates come in rounds. A sample leaves once so many have reached each of its statistics
    that all are above the ceiling, which changes no decision.
    """
    if seen.decided.asked.stops_early:
        tallies = Tallies.empty(*seen.values.shape)
        look = look_for(min(protocol.alphas))
        tallies.finish(look, in_rounds(seen, bandwidths, streams), progress)
        return tallies.pvalues(look)
    total = seen.decided.n_resamples
    counts = np.zeros(seen.values.shape, np.int64)
    undecided = np.arange(len(streams))
    done = 0
    while done < total and len(undecided):
        size = 32 * max(1, round(max(2.5 * protocol.ceiling * total, 0.7 * done) / 32))
        size = total - done if done + 1.3 * size > total else size
        draws = make_draws(
            seen.decided, bandwidths[undecided], streams[undecided], first_replicate=done
        )
        share = progress.part(done, done + size, total)
        counts[:, undecided] += seen.count(draws, size, share, undecided)
        undecided = np.flatnonzero((pvalue(counts, total) <= protocol.ceiling).any(axis=0))
        done = done + size
    return pvalue(counts, total)
