"""How the tiles of a sweep go to blocks and launches (see `kernels/slabs.cuh`)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._backends.cuda import chunks
from gpu_npcp._backends.cuda.launch import synchronize
from gpu_npcp._backends.cuda.programs import WARP
from gpu_npcp._progress import Progress

FEWEST_WARPS, MAX_WARPS = 3, 8
"""Of a block that has so many tiles. Its warps share the waits for memory."""
MAX_SLABS = 8
_ROWS_TO_START = 6
"""Before its first row, a thread does as much as for so many rows."""
_PROFILE_BYTES = 1 << 29
"""Of one reduction's slabs, for 32 replicates: the smallest chunk must fit a small card."""


def warps_in_time(n: int, row: chunks.Effort) -> int:
    """Return how many warps a block may have, if each thread spends so much on each row."""
    return int(chunks.INSTRUCTIONS_A_MULTIPROCESSOR / (WARP * n * row.instructions))


@dataclass(frozen=True)
class Slabs:
    """It sets the order of summation, so it depends on neither the device nor the batch."""

    tiles: int
    warps: int
    slabs: int
    """The slabs of one launch."""

    @classmethod
    def of(cls, tiles: int, n: int, real: np.dtype[Any], row: chunks.Effort) -> Slabs:
        """`row` is what one thread spends on each row."""
        if chunks.IN_SMALLEST_PIECES.get():
            return cls(tiles, 1, 1)
        all_slabs = -(-tiles // max(FEWEST_WARPS, min(MAX_WARPS, warps_in_time(n, row))))
        by_memory = _PROFILE_BYTES // (WARP * n * real.itemsize)
        launches = -(-all_slabs // max(1, min(MAX_SLABS, by_memory)))
        return cls(tiles, -(-tiles // all_slabs), -(-all_slabs // launches))

    @property
    def tiles_at_once(self) -> int:
        return self.slabs * self.warps

    @property
    def launches(self) -> int:
        return -(-self.tiles // self.tiles_at_once)

    def geometry(self, samples: int, width: int) -> tuple[int, int]:
        """Return the blocks of a launch, and the threads of a block."""
        return samples * self.slabs * width // WARP, self.warps * WARP

    def first_tiles(self, progress: Progress) -> Iterator[int]:
        """Yield the first tile of each launch. Progress and Ctrl-C come between them."""
        for first in range(0, self.tiles, self.tiles_at_once):
            if first:
                synchronize()
                progress.update(first / self.tiles)
            yield first

    def effort(self, n: int, width: int, row: chunks.Effort) -> chunks.Effort:
        """Return that of the whole sweep. `row.bytes` is for each slab."""
        rows = (n + _ROWS_TO_START) * width * self.tiles_at_once * self.launches
        # A multiprocessor takes whole blocks, and at least one. Chunks are sized accordingly.
        blocks_in_time = chunks.INSTRUCTIONS_A_MULTIPROCESSOR / (
            self.warps * WARP * (n + _ROWS_TO_START) * row.instructions
        )
        waves = max(1, int(blocks_in_time))
        return chunks.Effort(
            row.plain * rows,
            row.float64 * rows,
            bytes=row.bytes * n * width * self.slabs,
            launches=self.launches * waves / blocks_in_time,
            cycles=row.cycles * n * self.launches,
        )
