"""Lets the host prepare the next piece of work while a GPU is busy with this one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Piece = TypeVar("Piece")
Prepared = TypeVar("Prepared")


def one_ahead(
    prepare: Callable[[Piece], Prepared], pieces: Sequence[Piece], overlaps: Callable[[], bool]
) -> Iterator[Prepared]:
    """Yield each piece prepared, in order. One at a time is being prepared.

    While `overlaps()` holds, the next is prepared on another thread as this one is used. That is
    for work on a GPU: on the CPU, the work itself has all the cores.
    """
    with ThreadPoolExecutor(1, thread_name_prefix="gpu_npcp") as helper:
        ahead = None
        for at, piece in enumerate(pieces):
            prepared = prepare(piece) if ahead is None else ahead.result()
            has_next = at + 1 < len(pieces) and overlaps()
            ahead = helper.submit(prepare, pieces[at + 1]) if has_next else None
            yield prepared
