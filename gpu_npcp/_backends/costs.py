"""How long work would take on the CPU and on a GPU, so that "auto" can choose.

The CPU's figures are measured (`benchmarks/speed/cost_model.py`). The GPU's are estimates
from instruction counts (`cuda/time_estimate.py`).
"""

from __future__ import annotations

import contextlib

from gpu_npcp._arrays import cupy
from gpu_npcp._backends.base import working_dtype
from gpu_npcp._backends.cuda import launch, programs, time_estimate
from gpu_npcp._backends.cuda.time_estimate import T4, Card
from gpu_npcp._backends.numpy_cpu import SECONDS_A_CELL
from gpu_npcp._backends.numpy_paths import SECONDS_A_PATH_CELL
from gpu_npcp._backends.numpy_scores import SECONDS_A_SCORE
from gpu_npcp._backends.threads import thread_count
from gpu_npcp._backends.work import Work

_SORT_SECONDS, _TERM_SECONDS = 4e-8, 2.5e-9
"""In NumPy, for each value that is ranked, and each term of a projection."""
_INFLUENCE_SECONDS, _PRODUCT_SECONDS, _DRAW_SECONDS = 1.2e-8, 3e-11, 1e-8
"""For hat on the host: an influence value of one column, a term of a product, and a multiplier."""
_PAIR_SECONDS = 1.5e-8
"""For each pair of rows, in each order."""
_TURN_SECONDS, _BYTES_A_SECOND = 6e-4, 5e9
"""The host's share of the launches of one turn; and the bus."""
_CONTEXT_SECONDS, _COMMON_SECONDS, _SWEEP_SECONDS, _CACHED_SECONDS = 1.0, 1.5, 0.5, 0.1
"""Starting CUDA; compiling the shared kernels, and a sweep; loading and checking either."""
_FEW_CELLS = 1.5e7
"""Work of this size takes Numba less than one turn, and hardly longer than this model."""
_CLOSE_FACTOR = 2
_CLOSE_SECONDS = 0.05

_forgone = 0.0
"""What a GPU would have saved so far, had it been started."""


def cpu_seconds(work: Work, compiled: bool) -> float:
    """`compiled` is for Numba. Its compiling is not counted, since small calls need it anyway."""
    n = work.n
    alone = 0.0
    shared = 0.0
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
    for scores in work.scores:
        if compiled:
            from gpu_npcp._backends.numba_cpu.routes import score_seconds

            shared += work.replicates * score_seconds(
                n, scores.columns, scores.basis, scores.lengths
            )
        else:
            walks = scores.columns * (1 + scores.lengths) + 2
            shared += work.replicates * n * walks * SECONDS_A_SCORE
    for size in work.paths:
        if compiled:
            from gpu_npcp._backends.numba_cpu.routes import path_seconds

            shared += work.replicates * path_seconds(size)
        else:
            shared += work.replicates * size.cells * SECONDS_A_PATH_CELL
    if work.ranks_series:
        shared += work.replicates * n * _SORT_SECONDS
    for feature in work.estimates:
        entries = n * n * feature.count(n, work.d)
        alone += entries * work.d * _INFLUENCE_SECONDS + work.replicates * n * _DRAW_SECONDS
        shared += entries * work.replicates * _PRODUCT_SECONDS * work.dtype.itemsize / 4
    alone += len(work.shuffles) * work.replicates * n * n * _PAIR_SECONDS
    return work.samples * (alone + shared / thread_count()) + _transfer(work, on_gpu=False)


def gpu_seconds(work: Work, card: Card) -> float:
    """Once the kernels are loaded."""

    scores = work.n * sum(each.columns for each in work.scores)
    values = scores + work.replicates * (len(work.scores) + len(work.estimates))
    copying = work.samples * values * work.dtype.itemsize / _BYTES_A_SECOND
    overhead = work.families * work.batches * _TURN_SECONDS + copying + _transfer(work, on_gpu=True)
    return time_estimate.kernel_seconds(work, card) + overhead


def _transfer(work: Work, on_gpu: bool) -> float:
    moves = on_gpu != work.starts_on_gpu
    return moves * 8 * work.samples * work.n * work.d / _BYTES_A_SECOND


def starting_seconds(work: Work) -> float:
    common = programs.kernel("transpose").program
    needed = {common: _COMMON_SECONDS} | dict.fromkeys(
        time_estimate.programs_of(work), _SWEEP_SECONDS
    )
    seconds = _CONTEXT_SECONDS * (work.device is None and not launch.is_loaded(common))
    for program, compiling in needed.items():
        if not launch.is_loaded(program):
            seconds += _CACHED_SECONDS if programs.was_compiled(program) else compiling
    return seconds


def _card(device: int | None) -> Card:
    """If it cannot be read, trying the backend will tell why."""
    with contextlib.suppress(Exception):
        found = cupy().cuda.Device(device)
        attributes = found.attributes
        capability = int(found.compute_capability)
        lanes = 64 if capability in (60, 70, 72, 75, 80) else 128
        return Card(
            attributes["MultiProcessorCount"],
            lanes,
            1e3 * attributes.get("ClockRate", 1.5e6),
            attributes["SingleToDoublePrecisionPerfRatio"],
        )
    return T4


def prefers_gpu(work: Work, compiled: bool) -> bool:
    """Start the GPU once this call's saving, with those forgone before, pays for that."""
    global _forgone

    cells = work.samples * work.n**2 * work.replicates * sum(each.rankings for each in work.sweeps)
    only_sweeps = not (work.scores or work.estimates or work.shuffles)
    if compiled and not work.starts_on_gpu and only_sweeps and 0 < cells < _FEW_CELLS:
        return False
    cpu = cpu_seconds(work, compiled)
    if cpu < _TURN_SECONDS and not work.starts_on_gpu:  # over before any GPU could answer
        return False
    starting = starting_seconds(work)
    # Even reading the card takes importing CuPy, which short work cannot repay.
    worth_asking = work.device is not None or cpu + _forgone >= starting
    gpu = gpu_seconds(work, _card(work.device) if worth_asking else T4)
    if work.starts_on_gpu and gpu + starting <= _CLOSE_FACTOR * cpu + _CLOSE_SECONDS:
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
