"""Runs CPU jobs on plain threads, with progress and prompt interruption.

Numba's own threading layers are avoided: each is unsafe either after a fork or when called from
several Python threads.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._progress import Progress

Job = TypeVar("Job")

STOP, DONE = 0, 1
"""The entries of a signal: a float64 array through which a running job is told to give up, and
tells what fraction of itself it has done."""

_WAKING_SECONDS = 3e-4
_BRIEF_SECONDS = 0.05
_POLL_SECONDS = 0.1
_MEMORY_BYTES = 1 << 30
_pool: ThreadPoolExecutor


def _reset_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(1024, thread_name_prefix="gpu_npcp")  # threads start on demand


_reset_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_pool)


def thread_count() -> int:
    """Return GPU_NPCP_THREADS, or NUMBA_NUM_THREADS, or the number of usable cores."""
    for variable in ("GPU_NPCP_THREADS", "NUMBA_NUM_THREADS"):
        if value := os.environ.get(variable):
            if not value.isdecimal() or int(value) < 1:
                raise ValueError(f"{variable} must be a positive integer; got {value!r}")
            return int(value)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_for(seconds: float) -> int:
    """Return how many threads so much work repays."""
    return (
        1 if seconds < _WAKING_SECONDS else min(thread_count(), 1 + int(seconds / _WAKING_SECONDS))
    )


def _workers_that_fit(worker_bytes: int) -> int:
    """Keep to a modest total. Large workers go two at a time, if that leaves half the memory."""
    if (count := _MEMORY_BYTES // worker_bytes) >= 2:
        return count
    return 2 if 4 * worker_bytes <= _memory_limit() else 1


def _memory_limit() -> float:
    """Return the bytes that the machine, a container or `ulimit` allows, as far as known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits += [resource.getrlimit(of)[0] for of in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def run_jobs(
    jobs: Sequence[Job],
    start_worker: Callable[[Array], Callable[[Job], None]],
    progress: Progress,
    *,
    seconds: float,
    worker_bytes: int = 1,
) -> None:
    """Run jobs of about equal size, each on one of the workers that `start_worker(signal)` makes.

    `seconds` is a rough guess at the total time on one core, and `worker_bytes` at the memory
    that a worker needs.
    """
    count = (
        1
        if len(jobs) == 1
        else min(len(jobs), threads_for(seconds), _workers_that_fit(worker_bytes))
    )
    if count == 1 and seconds < _BRIEF_SECONDS:
        run = start_worker(np.zeros(16))
        for job in jobs:
            run(job)
        progress.update(1.0)
        return
    signals = np.zeros((count, 16))  # far enough apart not to share a cache line
    finished = [0] * count
    tickets = itertools.count()

    def work(thread: int) -> None:
        signal = signals[thread]
        run = start_worker(signal)
        while not signal[STOP] and (index := next(tickets)) < len(jobs):
            run(jobs[index])
            signal[DONE] = 0
            finished[thread] += 1

    # The calling thread lends a hand with brief work. Otherwise it stays free to hear Ctrl-C.
    brief = seconds < _BRIEF_SECONDS
    futures: list[Future[None]] = []
    furthest = 0.0
    try:
        for thread in range(brief, count):
            futures.append(_pool.submit(work, thread))
        if brief:
            work(0)
        while futures:
            done, pending = wait(futures, _POLL_SECONDS, "FIRST_EXCEPTION")
            for future in done:
                future.result()
            futures = list(pending)
            # A job that ends between the reading of these two counts in neither.
            furthest = max(furthest, sum(finished) + signals[:, DONE].sum())
            progress.update(furthest / len(jobs))
    finally:
        signals[:, STOP] = 1
    progress.update(1.0)


def even_slices(total: int, largest: int, multiple_of: int = 1) -> list[slice]:
    """Cut range(total) into nearly equal slices of at most `largest`, the larger ones first.

    Their number is a multiple of `multiple_of` where there are enough items.
    """
    if total <= largest and multiple_of == 1:
        return [slice(0, total)]
    count = -(-total // max(1, largest))
    count = min(total, -(-count // multiple_of) * multiple_of)
    size, larger = divmod(total, count)
    starts = [i * size + min(i, larger) for i in range(count + 1)]
    return list(map(slice, starts, starts[1:]))
