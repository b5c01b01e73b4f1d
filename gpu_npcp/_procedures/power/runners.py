"""Runs the pieces of a study, in this process or on a Dask cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Sequence
from typing import Any

from gpu_npcp._checks import show
from gpu_npcp._procedures.power.pieces import Experiment, Tally, run_piece
from gpu_npcp._progress import Progress

Piece = tuple[Experiment, range]


def run_pieces(
    pieces: Sequence[Piece], client: Any, progress: Progress
) -> Generator[tuple[int, Tally], None, None]:
    """Yield each piece's position with its tally, as they finish."""
    costs = [experiment.block_cells * len(blocks) for experiment, blocks in pieces]
    done, total = 0, sum(costs)
    if client is None:
        for index, cost in enumerate(costs):
            yield index, run_piece(*pieces[index], progress.part(done, done + cost, total))
            done += cost
        return

    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ImportError("a client needs Dask: install this package's dask extra") from error
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(Client(client, set_as_default=False))
        elif not isinstance(client, Client):
            raise TypeError(f"client must be a Dask Client or its address; got {show(client)}")
        # If a worker dies, the scheduler gives its pieces to another.
        futures = {
            client.submit(run_piece, *piece, pure=False): i for i, piece in enumerate(pieces)
        }
        stack.callback(client.cancel, list(futures))
        for future in as_completed(list(futures), loop=client.loop):
            yield futures[future], future.result()
            done += costs[futures[future]]
            progress.update(done / total)
