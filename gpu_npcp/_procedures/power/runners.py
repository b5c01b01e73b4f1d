"""Runs the pieces of a study, in this process or on a Dask cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Sequence
from typing import Any

from gpu_npcp._procedures.dask_cluster import run_on_cluster
from gpu_npcp._procedures.power.experiments import Experiment
from gpu_npcp._procedures.power.work_unit import Tally, run_piece
from gpu_npcp._progress import Progress

Piece = tuple[Experiment, range]


def run_pieces(
    pieces: Sequence[Piece], client: Any, progress: Progress
) -> Generator[tuple[int, Tally], None, None]:
    """Yield each piece's position with its tally, as they finish."""
    costs = [experiment.block_cells * len(blocks) for experiment, blocks in pieces]
    done = 0
    total = sum(costs)
    if client is None:
        for index, cost in enumerate(costs):
            yield index, run_piece(*pieces[index], progress.part(done, done + cost, total))
            done += cost
        return

    def heartbeat() -> None:
        progress.update(done / total)

    with contextlib.closing(run_on_cluster(run_piece, pieces, client, heartbeat)) as results:
        for index, tally in results:
            yield index, tally
            done += costs[index]
            heartbeat()
