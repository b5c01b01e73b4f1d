"""How long work would take on the CPU and on a GPU, so that "auto" can choose.

The CPU's figures are measured (`benchmarks/costs.py`). The GPU's are estimates from instruction
counts (`benchmarks/machine_code.py`).
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import cupy
from gpu_npcp._backends.base import Process, Reductions, working_dtype
from gpu_npcp._backends.cuda import launch, programs
from gpu_npcp._backends.cuda.programs import WARP
from gpu_npcp._backends.cuda.scores import TILE
from gpu_npcp._backends.numpy_cpu import SECONDS_A_CELL
from gpu_npcp._backends.numpy_scores import SECONDS_A_SCORE
from gpu_npcp._backends.threads import thread_count


class Sweep(NamedTuple):
    """The work on one family of statistics."""

    rankings: int
    joint: bool
    process: Process
    wanted: Reductions


@dataclass(frozen=True)
class Work:
    samples: int
    n: int
    d: int
    sweeps: Sequence[Sweep]
    replicates: int
    dtype: np.dtype[Any]
    batches: int = 1
    """In how many turns the samples come."""
    device: int | None = None
    """The GPU that holds them, if one does."""
    scores: Sequence[tuple[int, bool]] = ()
    """For each statistic that sums scores: how many, and whether it permutes them."""


class Card(NamedTuple):
    multiprocessors: float
    rate: float
    """The float32 instructions a second of one multiprocessor."""
    float64_ratio: float


T4 = Card(40, 64 * 1.59e9, 32)

_SORT_SECONDS, _TERM_SECONDS = 4e-8, 2.5e-9
"""In NumPy, for each value that is ranked, and each term of a projection."""
_INSTRUCTIONS = {"check": 8, "permutation": 8, "hat": 10}
"""A cell's, with a third added for stalls."""
_DRAW_INSTRUCTIONS = 60
_BUSY_WARPS = 8
"""That a multiprocessor needs to reach its rate."""
_TURN_SECONDS, _ROW_SECONDS, _BYTES_A_SECOND = 6e-4, 5e-7, 5e9
"""The launches and waits of one turn; the kernels that walk the rows alone; and the bus."""
_CONTEXT_SECONDS, _COMMON_SECONDS, _SWEEP_SECONDS, _CACHED_SECONDS = 1.0, 1.5, 0.5, 0.1
"""Starting CUDA; compiling the shared kernels, and a sweep; loading and checking either."""
_FEW_CELLS = 1.5e7
"""Work of this size takes Numba less than one turn, and hardly longer than this model."""
_CLOSE_FACTOR, _CLOSE_SECONDS = 2, 0.05

_forgone = 0.0
"""What a GPU would have saved so far, had it been started."""


def cpu_seconds(work: Work, compiled: bool) -> float:
    """`compiled` is for Numba. Its compiling is not counted, since small calls need it anyway."""
    n, alone, shared = work.n, 0.0, 0.0
    for each in work.sweeps:
        rows = n * (work.d if each.joint else each.rankings)
        terms = work.d * (not each.joint)
        if compiled:
            from gpu_npcp._backends.numba_cpu.ranking import ranking_seconds
            from gpu_npcp._backends.numba_cpu.routes import choose_route

            observed, replicate = (
                choose_route(n, each.rankings, each.joint, process, each.wanted)
                for process in ("observed", each.process)
            )
            wide = replicate.is_dense and working_dtype(each.process, n, work.dtype).itemsize == 8
            shared += ranking_seconds(rows, terms)
            shared += observed.seconds + work.replicates * replicate.seconds * (1 + wide)
        else:
            alone += rows * (_SORT_SECONDS + _TERM_SECONDS * terms)
            shared += SECONDS_A_CELL * each.rankings * n * n * (5 + work.replicates)
    for count, _ in work.scores:
        if compiled:
            from gpu_npcp._backends.numba_cpu.routes import score_seconds

            shared += work.replicates * score_seconds(n, count)
        else:
            shared += work.replicates * n * (count + 2) * SECONDS_A_SCORE
    return work.samples * (alone + shared / thread_count()) + _transfer(work, on_gpu=False)


def gpu_seconds(work: Work, card: Card) -> float:
    """Once the kernels are loaded. The GPU sweeps every cell, in whole warps."""
    n, groups, seconds = work.n, -(-work.replicates // WARP), _transfer(work, on_gpu=True)
    slow = max(1.0, 0.6 * card.float64_ratio)
    for each in work.sweeps:
        tiles = each.rankings * -(-n // WARP)
        wide = working_dtype(each.process, n, work.dtype).itemsize == 8
        cell = _INSTRUCTIONS[each.process] * (slow if wide else 1)
        point = WARP * groups * cell + 20 * slow + 10 * (work.d if each.joint else 1)
        warps = work.samples / work.batches * max(1, groups) * min(tiles, 64)
        busy = min(card.multiprocessors, warps / _BUSY_WARPS)
        seconds += work.samples * tiles * WARP * n * point / (busy * card.rate)
        seconds += work.batches * (_TURN_SECONDS + n * _ROW_SECONDS)
    for count, _ in work.scores:
        busy = min(card.multiprocessors, work.samples / work.batches * groups / _BUSY_WARPS)
        row = _DRAW_INSTRUCTIONS + _INSTRUCTIONS["check"] * slow * count
        seconds += work.samples * WARP * groups * n * row / (busy * card.rate)
        seconds += work.batches * (_TURN_SECONDS + n * _ROW_SECONDS * -(-count // TILE))
        seconds += work.samples * work.replicates * work.dtype.itemsize / _BYTES_A_SECOND
    return seconds


def _transfer(work: Work, on_gpu: bool) -> float:
    moves = on_gpu != (work.device is not None)
    return moves * 8 * work.samples * work.n * work.d / _BYTES_A_SECOND


def starting_seconds(work: Work) -> float:
    common = programs.kernel("transpose").program
    needed = {common: _COMMON_SECONDS}
    for each in work.sweeps if work.replicates else ():
        dtype, wanted = working_dtype(each.process, work.n, work.dtype), each.wanted
        sweep = programs.sweep_kernel(each.process, dtype, each.joint, wanted.squares, wanted.peaks)
        needed[sweep.program] = _SWEEP_SECONDS
    for _, permutes in work.scores:
        sums = programs.kernel("sweep_scores", Real=work.dtype, PERMUTES=permutes)
        needed[sums.program] = _SWEEP_SECONDS
    seconds = _CONTEXT_SECONDS * (work.device is None and not launch.is_loaded(common))
    for program, compiling in needed.items():
        if not launch.is_loaded(program):
            seconds += _CACHED_SECONDS if programs.was_compiled(program) else compiling
    return seconds


def _card(device: int | None) -> Card:
    """If it cannot be read, trying the backend will tell why."""
    with contextlib.suppress(Exception):
        found = cupy().cuda.Device(device)
        attributes, capability = found.attributes, int(found.compute_capability)
        lanes = 64 if capability in (60, 70, 72, 75, 80) else 128
        return Card(
            attributes["MultiProcessorCount"],
            lanes * 1e3 * attributes.get("ClockRate", 1.5e6),
            attributes["SingleToDoublePrecisionPerfRatio"],
        )
    return T4


def prefers_gpu(work: Work, compiled: bool) -> bool:
    """Start the GPU once this call's saving, with those forgone before, pays for that."""
    global _forgone
    if not (work.sweeps or work.scores):  # the host does it all
        return False
    cells = work.samples * work.n**2 * work.replicates * sum(each.rankings for each in work.sweeps)
    if compiled and work.device is None and not work.scores and 0 < cells < _FEW_CELLS:
        return False
    cpu = cpu_seconds(work, compiled)
    if cpu < _TURN_SECONDS and work.device is None:  # over before any GPU could answer
        return False
    starting = starting_seconds(work)
    # Even reading the card takes importing CuPy, which short work cannot repay.
    worth_asking = work.device is not None or cpu + _forgone >= starting
    gpu = gpu_seconds(work, _card(work.device) if worth_asking else T4)
    if work.device is not None and gpu + starting <= _CLOSE_FACTOR * cpu + _CLOSE_SECONDS:
        return True
    if gpu >= cpu:
        return False
    if not starting:
        return True
    _forgone += cpu - gpu
    if _forgone < starting:
        return False
    _forgone = 0.0
    return True
