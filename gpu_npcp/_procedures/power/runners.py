"""Runs the pieces of a study, in this process or on a Dask cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Sequence
from typing import Any

from gpu_npcp._engine.one_ahead import one_ahead
from gpu_npcp._procedures.dask_cluster import run_on_cluster
from gpu_npcp._procedures.power.experiments import Experiment
from gpu_npcp._procedures.power.work_unit import Tally, draw_piece, run_piece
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
        backends: list[str] = []

        def overlaps() -> bool:
            """A piece of one block draws as it goes, and no law is called by two threads."""
            return "cuda" in backends[-1:] and len(pieces[len(backends)][1]) > 1

        drawing = one_ahead(lambda piece: draw_piece(*piece), pieces, overlaps)
        for index, (cost, held) in enumerate(zip(costs, drawing, strict=True)):
            tally = run_piece(*pieces[index], progress.part(done, done + cost, total), held)
            backends.append(tally.backend)
            yield index, tally
            done += cost
        return

    def heartbeat() -> None:
        progress.update(done / total)

    with contextlib.closing(run_on_cluster(run_piece, pieces, client, heartbeat)) as results:
        for index, tally in results:
            yield index, tally
            done += costs[index]
            heartbeat()
