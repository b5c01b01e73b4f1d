"""How long a card would take over the kernels of a call, from the efforts that size the chunks.

These are estimates. `tests/backends/cuda/test_launches.py` holds them to within a factor of two of
a second estimate, from the real launches and their machine code.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gpu_npcp._backends.base import Process
from gpu_npcp._backends.cuda import chunks, indicators, ranks, routes
from gpu_npcp._backends.cuda.chunks import Effort
from gpu_npcp._backends.cuda.episodes import EpisodeScan
from gpu_npcp._backends.cuda.hat import HatProducts
from gpu_npcp._backends.cuda.pairs import PairSums
from gpu_npcp._backends.cuda.paths import PathWalk
from gpu_npcp._backends.cuda.programs import WARP, Program
from gpu_npcp._backends.cuda.quadratic import QuadraticForm
from gpu_npcp._backends.cuda.regression import ResidualSweep
from gpu_npcp._backends.cuda.resample import common_effort, padded
from gpu_npcp._backends.cuda.scores import ScoreSweep
from gpu_npcp._backends.cuda.sweep import Sweep
from gpu_npcp._backends.work import Work
from gpu_npcp._maths.autocorrelation.bandwidth_rule import LAGS


class Card(NamedTuple):
    multiprocessors: float
    lanes: int
    """Of one multiprocessor, for float32."""
    cycles: float
    """In a second."""
    float64_ratio: float


T4 = Card(40, 64, 1.59e9, 32)

Route = (
    Sweep
    | QuadraticForm
    | ScoreSweep
    | ResidualSweep
    | EpisodeScan
    | HatProducts
    | PairSums
    | PathWalk
)


def _resamplings(work: Work) -> Iterator[tuple[Process, Sequence[Route]]]:
    """Yield, for each set of draws, its process and the routes that use it."""
    n = work.n
    dtype = work.dtype
    if not work.replicates:
        return

    def takes_form(process: Process, factored: bool) -> bool:
        possible = routes.has_quadratic_form(process, dtype, work.continuous)
        return possible and routes.repays_quadratic_form(n, factored)

    for rankings, joint, process, wanted in work.sweeps:
        m = work.d if joint else rankings
        quadratic = takes_form(process, joint)
        yield process, routes.of_indicators(n, m, joint, process, dtype, wanted, quadratic)
    for count, process, plain_squares, basis, has_loadings, lengths, subtracts in work.scores:
        if plain_squares and count >= n and takes_form(process, factored=True):
            yield process, [QuadraticForm(n, dtype, count, of_rankings=False)]
        else:
            real = routes.score_dtype(n, dtype, bool(lengths), subtracts)
            yield (
                process,
                [routes.of_scores(n, count, 0, basis, has_loadings, process, real, lengths)],
            )
    for feature in work.estimates:
        yield "hat", [HatProducts(feature, n, work.d, dtype)]
    for feature in work.shuffles:
        yield "permutation", [PairSums(feature, n, work.d, dtype)]
    for size in work.paths:
        yield size.process, [PathWalk(size, dtype)]


def programs_of(work: Work) -> list[Program]:
    """Return those that the replicates need, beyond what all work does."""
    used = (route for _, some in _resamplings(work) for route in some)
    return [kernel.program for route in used for kernel in route.kernels]


def kernel_seconds(work: Work, card: Card) -> float:
    n = work.n
    seconds = 0.0
    for each in work.sweeps:
        depth = work.d if each.joint else 1
        tiles = each.rankings * padded(n) // WARP
        m, terms = (work.d, 0) if each.joint else (each.rankings, work.d)
        ranking = functools.partial(ranks.effort, n, terms, n <= ranks.SHORT_ROWS)
        seconds += _seconds(ranking, m, work, card)
        seconds += _seconds(
            functools.partial(indicators.observing_effort, n, depth), tiles, work, card
        )
    if work.sweeps:
        checking = functools.partial(ranks.autocorrelation_effort, n, LAGS)
        seconds += _seconds(checking, work.d, work, card)
    for process, some in _resamplings(work):
        resampling = functools.partial(_resampling_effort, work, process, some)
        seconds += _seconds(resampling, padded(work.replicates) // WARP, work, card)
    return seconds


def _resampling_effort(
    work: Work, process: Process, some: Sequence[Route], groups: int
) -> list[Effort]:
    steps = [step for route in some for step in route.effort(groups * WARP)]
    return steps + common_effort(
        process, some[0].real, work.n, groups * WARP, work.extra_rows, work.ranks_series
    )


def _seconds(effort: Callable[[int], list[Effort]], parts: int, work: Work, card: Card) -> float:
    """`effort` gives the steps for so many of a sample's parts, which `in_chunks` cuts.

    A step takes as long as its instructions do, or as long as one thread does in all the chunks.
    """
    steps = effort(parts)
    item = chunks.one_item(steps, parts)
    at_once = chunks.items_that_fit(*item, card.multiprocessors, chunks.MOST_BYTES)
    if at_once < parts:  # each chunk repeats the work that the parts share
        repeats = math.ceil(parts / at_once)
        steps = effort(math.ceil(parts / repeats))
        turns = work.samples * repeats
    else:
        a_batch = math.ceil(work.samples / work.batches / (at_once // parts))
        repeats = 1
        turns = work.batches * a_batch
    lanes = card.multiprocessors * card.lanes
    cycles = 0.0
    for step in steps:
        instructions = max(step.plain + step.float64, card.float64_ratio * step.float64)
        cycles += max(work.samples * repeats * instructions / lanes, turns * step.cycles)
    return cycles / card.cycles
