"""Cuts work to fit the free memory and to stay well under a display watchdog's two seconds."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Uploads, cupy, upload
from gpu_npcp._backends.cuda.faults import is_out_of_memory
from gpu_npcp._backends.cuda.launch import synchronize
from gpu_npcp._progress import SILENT, Progress

INSTRUCTIONS_A_MULTIPROCESSOR = 2e10
"""What one launch may give each multiprocessor, counted over threads: about 0.2 s on a T4."""
FLOAT64_COST = 32
"""Of a float64 instruction, in float32 instructions, on the cards that are worst at it."""
BYTE_COST = 13
"""Of a byte that no cache holds: a T4 runs so many instructions in the time that it takes."""
MOST_BYTES = 7 << 30
"""More memory than this gains nothing. It also keeps a chunk's arrays below 2**31 values."""
_SMALL_BYTES = 1 << 24
"""Asking for the free memory takes the driver longer than work of this size takes."""
_KEPT_BYTES = 1 << 28
"""What a call may leave in CuPy's pool, for the next one to use."""
_KEPT_PINNED_BYTES = 1 << 23
"""After any larger upload, a call gives back the host's pinned memory."""
_NO_ROOM = "the GPU lacks memory for the smallest chunk: "

IN_SMALLEST_PIECES: ContextVar[bool] = ContextVar("in_smallest_pieces", default=False)


@contextlib.contextmanager
def smallest_pieces(wanted: bool = True) -> Iterator[None]:
    """Make even a tiny problem take several launches of each kernel, in this thread alone."""
    token = IN_SMALLEST_PIECES.set(wanted)
    try:
        yield
    finally:
        IN_SMALLEST_PIECES.reset(token)


@dataclass(frozen=True)
class Effort:
    """What a step of the work costs for one sample. Chunks and the cost model both go by it."""

    plain: float = 0
    """The instructions of all its threads, but for those in float64."""
    float64: float = 0
    bytes: float = 0
    """The memory that it holds."""
    launches: float = 1
    """Among how many launches the instructions are shared."""
    cycles: float = 0
    """What one thread takes, waits for memory included. Fewer samples take no less."""

    @classmethod
    def of(cls, real: np.dtype[Any], arithmetic: float, plain: float, **rest: float) -> Effort:
        """Count the arithmetic as float64 if that is its type."""
        wide = real.itemsize == 8
        return cls(plain + (0 if wide else arithmetic), arithmetic if wide else 0, **rest)

    @property
    def instructions(self) -> float:
        return self.plain + FLOAT64_COST * self.float64


def one_item(steps: list[Effort], parts: int) -> tuple[float, float]:
    """Return the instructions of the longest launch, and the bytes, for one part of a sample."""
    longest = max(each.instructions / each.launches for each in steps)
    return longest / parts, sum(each.bytes for each in steps) / parts


def items_that_fit(instructions: float, size: float, multiprocessors: float, room: float) -> int:
    by_time = multiprocessors * INSTRUCTIONS_A_MULTIPROCESSOR / instructions
    return max(1, int(min(by_time, room / max(size, 1))))


def items_at_once(instructions: float, size: float, items: int) -> int:
    """Return how many items, of so many instructions a launch and bytes, fit the current device."""
    if IN_SMALLEST_PIECES.get():
        return 1
    room = _room() if items * size > _SMALL_BYTES else _SMALL_BYTES
    multiprocessors = cupy().cuda.Device().attributes["MultiProcessorCount"]
    return items_that_fit(instructions, size, multiprocessors, room)


def has_room(size: float) -> bool:
    return size <= _room()


def _room() -> int:
    """Return the bytes that one piece of work may take on the current device."""
    pool = cupy().get_default_memory_pool()
    free = cupy().cuda.Device().mem_info[0] + pool.free_bytes()
    limit = pool.get_limit()
    if limit:
        free = min(free, limit - pool.used_bytes())
    return int(min(free // 2, MOST_BYTES))


@contextlib.contextmanager
def returning_memory() -> Iterator[None]:
    """After large work, let other libraries have the memory, which CuPy's pools would keep."""
    before = 0
    with contextlib.suppress(Exception):  # a device that fails is reported by the work itself
        before = cupy().get_default_memory_pool().free_bytes()
    try:
        yield
    finally:
        with contextlib.suppress(Exception):
            pool = cupy().get_default_memory_pool()
            if pool.free_bytes() > before + _KEPT_BYTES:
                pool.free_all_blocks()
            if Uploads.largest > _KEPT_PINNED_BYTES:
                _free_pinned_memory()


def _free_pinned_memory() -> None:
    """A staging buffer goes back to its pool only when a later upload finds its copy finished."""
    Uploads.largest = 0
    synchronize()
    upload(np.zeros(1))
    cupy().get_default_pinned_memory_pool().free_all_blocks()


def length(part: slice) -> int:
    return int(part.stop - part.start)


def in_chunks(
    samples: int,
    parts: int,
    item: tuple[float, float],
    run: Callable[[slice, slice, Progress], None],
    progress: Progress = SILENT,
) -> None:
    """Cover samples x parts in order. `item` is the instructions and the bytes of one such pair.

    Each call of `run` gets whole samples, or some parts of one sample.
    When memory runs out, the chunk is halved and tried again. So `run` must allocate all that it
    needs before it adds to a result.
    """
    done, total = 0, samples * parts
    at_once = items_at_once(*item, total)
    while done < total:
        sample, part = divmod(done, parts)
        width = min(at_once, parts - part)
        count = min(at_once // parts, samples - sample) if width == parts else 1
        share = progress.part(done, done + count * width, total)
        try:
            run(slice(sample, sample + count), slice(part, part + width), share)
            if done + count * width < total:  # keeps progress true, and Ctrl-C prompt
                synchronize()
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if count * width == 1:
                raise MemoryError(_NO_ROOM + str(error).removeprefix(_NO_ROOM)) from None
            at_once = count * width // 2
        else:
            done += count * width
            share.update(1.0)
            continue
        # Only here, outside the handler, are the failed chunk's arrays released.
        cupy().get_default_memory_pool().free_all_blocks()
