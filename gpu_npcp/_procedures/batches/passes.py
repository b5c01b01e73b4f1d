"""The passes over a batch: observing and resampling, more replicates, and the kinds of change."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import Calendar, Setting
from gpu_npcp._engine.many_series.shared_laws import Persistence, SharedLaws
from gpu_npcp._engine.many_series.stack_testing import BatchFindings, HostSeries, Stack
from gpu_npcp._files.checkpoints import Saver
from gpu_npcp._maths.pvalues import may_reject
from gpu_npcp._maths.sequential import LATEST_LOOK, last_after, look_is_late_enough
from gpu_npcp._procedures.batches.checkpoint import BatchCheckpoint, BatchState
from gpu_npcp._procedures.batches.scheduling import BatchPlan, Pieces, Piecewise
from gpu_npcp._progress import Progress, progress_bar

_FIRST_SHARE = 0.5
"""Of the work, for the first pass if there are others."""


def series_of(
    values: Any, plan: BatchPlan, client: Any
) -> tuple[int, Callable[[Array], list[HostSeries]]]:
    """Return how many series there are, and a function that fetches some of them."""
    if isinstance(values, list):
        return values[-1].stop, Pieces(values, plan, client).fetch
    stack = plan.stack(values)
    return len(stack), stack.fetch


def run_batch(
    values: Any,
    plan: BatchPlan,
    calendar: Calendar,
    d: int,
    client: Any,
    checkpoint: BatchCheckpoint,
) -> tuple[Stack | Piecewise, BatchFindings, Persistence | None]:
    """Do all the work that the checkpoint lacks. Also return any estimate of the persistence."""
    decided = plan.decided
    saver = Saver(checkpoint.save, "batch")
    persistence = None
    stack: Stack | Piecewise
    if isinstance(values, list):
        state = BatchState.start(values[-1].stop, d, decided)
        checkpoint.begin(state, plan.statistic, decided, plan.times, values, plan.covariates)
        stack = Piecewise(values, plan, client, state, saver)
    else:
        state = BatchState.start(0, d, decided)
        stack = plan.stack(values)
    shares_laws = decided.simulates(plan.statistic)
    with saver, progress_bar(decided.asked.progress, "Testing series") as progress:
        first = _FIRST_SHARE if decided.asked.stops_early or shares_laws else 1
        state.found = stack.test(progress.part(0, first))
        if shares_laws:
            persistence = _simulate(stack, state, plan, calendar, progress.part(first, 1))
        elif decided.asked.stops_early:
            _settle(stack, state, progress.part(first, 1))
    return stack, state.found, persistence


def _simulate(
    stack: Stack | Piecewise,
    state: BatchState,
    plan: BatchPlan,
    calendar: Calendar,
    progress: Progress,
) -> Persistence | None:
    """Give the observed series their p-values, and then their kinds. No checkpoint is read."""
    found = state.found
    decided = plan.decided
    persistence = None

    def settings_of(series: Array) -> list[Setting]:
        fetched = dict(zip(np.sort(series).tolist(), stack.fetch(np.sort(series)), strict=True))
        return [calendar.settle_one(fetched[at].values, fetched[at].rows) for at in series]

    laws = SharedLaws(found, calendar.n, plan.statistic, decided, settings_of)
    if decided.simulates_persistence:
        persistence = laws.test_as_persistent(progress)
    else:
        first = _FIRST_SHARE if decided.asked.stops_early else 1
        laws.test_as_independent(progress.part(0, first))
        if decided.asked.stops_early:
            _settle(
                laws, BatchState(found, state.done, decided.n_resamples), progress.part(first, 1)
            )
    changed = np.flatnonzero(may_reject(found.records["pvalue"], found.drawn))
    found.kinds[:] = 0
    found.kinds[changed] = stack.kinds(changed, found.records["before"][changed])
    progress.update(1.0)
    return persistence


def _settle(stack: Stack | Piecewise | SharedLaws, state: BatchState, progress: Progress) -> None:
    """Put the early look off until the series that stop at it are discoveries, and then finish."""
    found = state.found
    tested = state.found.tested
    passes = itertools.count()

    def draw(going: Array, until: int) -> None:
        which = tested[going[0] & (found.drawn[tested] < until)]
        if len(which):
            done = next(passes)
            share = progress.part(done / (done + 4), (done + 1) / (done + 5))
            found.keep(which, stack.draw_more(which, found.tallies(which), until, share))

    while not state.look_is_final:
        draw(found.tallies(tested).open(), state.look)
        if look_is_late_enough(found.tallies(tested), state.look):
            state.look_is_final = True
        else:
            state.look = min(2 * state.look + 1, LATEST_LOOK)
    draw(found.tallies(tested).open(state.look), last_after(state.look))
    found.records["pvalue"][tested] = found.tallies(tested).pvalues(state.look)[0]
    progress.update(1.0)
