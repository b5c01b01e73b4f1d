"""How long a card would take over the kernels of a call, from the efforts that size the chunks.

These are estimates. `tests/backends/cuda/test_launches.py` holds them to within a factor of two of
a second estimate, from the real launches and their machine code.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._backends.base import Process
from gpu_npcp._backends.cuda import chunks, indicators, ranks, routes
from gpu_npcp._backends.cuda.chunks import Effort
from gpu_npcp._backends.cuda.hat import HatProducts
from gpu_npcp._backends.cuda.programs import WARP, Program
from gpu_npcp._backends.cuda.quadratic import QuadraticForm
from gpu_npcp._backends.cuda.resample import common_effort, padded
from gpu_npcp._backends.cuda.scores import ScoreSweep
from gpu_npcp._backends.cuda.sweep import Sweep
from gpu_npcp._backends.work import Work


class Card(NamedTuple):
    multiprocessors: float
    rate: float
    """The float32 instructions a second of one multiprocessor."""
    float64_ratio: float


T4 = Card(40, 64 * 1.59e9, 32)
_WAIT_SECONDS = 2.5e-7
"""For a load from memory, with the instructions that depend on it."""

Route = Sweep | QuadraticForm | ScoreSweep | HatProducts


def _resamplings(work: Work) -> Iterator[tuple[Process, Sequence[Route]]]:
    """Yield, for each set of draws, its process and the routes that use it."""
    n, dtype = work.n, work.dtype
    if not work.replicates:
        return

    def takes_form(process: Process, factored: bool) -> bool:
        possible = routes.has_quadratic_form(process, dtype, work.continuous)
        return possible and routes.repays_quadratic_form(n, factored)

    for rankings, joint, process, wanted in work.sweeps:
        m, quadratic = work.d if joint else rankings, takes_form(process, joint)
        yield process, routes.of_indicators(n, m, joint, process, dtype, wanted, quadratic)
    for count, process in work.scores:
        if count >= n and takes_form(process, factored=True):
            yield process, [QuadraticForm(n, dtype, count, of_rankings=False)]
        else:
            yield process, [ScoreSweep(n, count, 0, process, routes.score_dtype(n, dtype))]
    for feature in work.estimates:
        yield "hat", [HatProducts(feature, n, work.d, dtype)]


def programs_of(work: Work) -> list[Program]:
    """Return those that the replicates need, beyond what all work does."""
    used = (route for _, some in _resamplings(work) for route in some)
    return [kernel.program for route in used for kernel in route.kernels]


def kernel_seconds(work: Work, card: Card) -> float:
    n, width, seconds = work.n, padded(work.replicates), 0.0
    for each in work.sweeps:
        depth, tiles = work.d if each.joint else 1, each.rankings * padded(n) // WARP
        m, terms = (work.d, 0) if each.joint else (each.rankings, work.d)
        seconds += _seconds([ranks.effort(n, terms, m, n <= ranks.SHORT_ROWS)], m, work, card)
        seconds += _seconds(indicators.observing_effort(n, depth, tiles), tiles, work, card)
    for process, some in _resamplings(work):
        real: np.dtype[Any] = some[0].real
        steps = [step for route in some for step in route.effort(width)]
        steps += common_effort(process, real, n, width, work.extra_rows)
        seconds += _seconds(steps, width // WARP, work, card)
    return seconds


def _seconds(steps: list[Effort], parts: int, work: Work, card: Card) -> float:
    """A step takes as long as its instructions do, or as its waits do in all the chunks."""
    item = chunks.one_item(steps, parts)
    at_once = chunks.items_that_fit(*item, card.multiprocessors, chunks.MOST_BYTES)
    turns = work.batches * math.ceil(work.samples / work.batches * parts / at_once)
    rate, seconds = card.multiprocessors * card.rate, 0.0
    for step in steps:
        busy = (
            work.samples * max(step.plain + step.float64, card.float64_ratio * step.float64) / rate
        )
        seconds += max(busy, turns * step.waits * _WAIT_SECONDS)
    return seconds
