"""Cuts work to fit the free memory and to stay well under a display watchdog's two seconds."""

from __future__ import annotations

from collections.abc import Callable

from gpu_npcp._arrays import cupy
from gpu_npcp._backends.cuda.launch import synchronize
from gpu_npcp._progress import Progress

CELLS_A_MULTIPROCESSOR = 4e9
"""The float32 cells that one launch may give each multiprocessor. From instruction counts, that
is about 0.2 s on a T4."""
FLOAT64_COST = 20
"""Of a float64 cell, in float32 cells, on the cards that are worst at it."""
MOST_BYTES = 1 << 32
"""More memory than this gains nothing. It also keeps every grid far below 2**31 blocks."""


def items_at_once(cells: float, size: int) -> int:
    """Return how many items of so many cells a launch and so many bytes fit the current device."""
    device = cupy().cuda.Device()
    by_time = device.attributes["MultiProcessorCount"] * CELLS_A_MULTIPROCESSOR / cells
    free = device.mem_info[0] + cupy().get_default_memory_pool().free_bytes()
    return max(1, int(min(by_time, min(free // 2, MOST_BYTES) // size)))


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
            synchronize()
        except MemoryError as error:
            if count * width == 1:
                raise MemoryError(f"the GPU lacks memory for the smallest chunk: {error}") from None
            at_once = count * width // 2
        else:
            done += count * width
            share.update(1.0)
            continue
        # Only here, outside the handler, are the failed chunk's arrays released.
        cupy().get_default_memory_pool().free_all_blocks()
