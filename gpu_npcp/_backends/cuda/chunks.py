"""Cuts work to fit the free memory and to stay well under a display watchdog's two seconds."""

from __future__ import annotations

from collections.abc import Callable

from gpu_npcp._arrays import cupy
from gpu_npcp._backends.cuda.faults import is_out_of_memory
from gpu_npcp._backends.cuda.launch import synchronize
from gpu_npcp._progress import Progress

CELLS_A_MULTIPROCESSOR = 4e9
"""The float32 cells that one launch may give each multiprocessor. From instruction counts, that
is about 0.2 s on a T4."""
FLOAT64_COST = 20
"""Of a float64 cell, in float32 cells, on the cards that are worst at it."""
MOST_BYTES = 1 << 32
"""More memory than this gains nothing. It also keeps every grid far below 2**31 blocks."""
_SMALL_BYTES = 1 << 24
"""Asking for the free memory takes the driver longer than work of this size takes."""


def items_at_once(cells: float, size: int, items: int) -> int:
    """Return how many items of so many cells a launch and so many bytes fit the current device."""
    device = cupy().cuda.Device()
    by_time = device.attributes["MultiProcessorCount"] * CELLS_A_MULTIPROCESSOR / cells
    room = _SMALL_BYTES
    if items * size > room:
        pool = cupy().get_default_memory_pool()
        free = device.mem_info[0] + pool.free_bytes()
        if limit := pool.get_limit():
            free = min(free, limit - pool.used_bytes())
        room = min(free // 2, MOST_BYTES)
    return max(1, int(min(by_time, room // size)))


def in_chunks(
    samples: int,
    parts: int,
    at_once: int,
    run: Callable[[slice, slice, Progress], None],
    progress: Progress,
) -> None:
    """Cover samples x parts in order, with at most `at_once` pairs in each call of `run`.

    When memory runs out, the chunk is halved and tried again. So `run` must allocate all that it
    needs before it adds to a result.
    """
    done, total = 0, samples * parts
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
                raise MemoryError(f"the GPU lacks memory for the smallest chunk: {error}") from None
            at_once = count * width // 2
        else:
            done += count * width
            share.update(1.0)
            continue
        # Only here, outside the handler, are the failed chunk's arrays released.
        cupy().get_default_memory_pool().free_all_blocks()
