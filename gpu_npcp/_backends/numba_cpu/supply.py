"""Supplies a worker with draws, laid out as in `draws`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Draws, Process
from gpu_npcp._backends.numba_cpu import draws, ranking
from gpu_npcp._backends.numba_cpu.vector import LANES

MOST_ROWS_COUNTED = 32 * LANES
"""Longer seasons are ranked more quickly by a sort."""


class Supply:
    """After `fill`, holds what the process needs of multipliers, hat's coefficients and rows."""

    def __init__(
        self,
        given: Draws,
        n: int,
        process: Process,
        dtype: np.dtype[Any],
        buffer: Callable[..., Array],
        signal: Array,
    ) -> None:
        self._given = given
        self._n = n
        self._process = process
        self._dtype = dtype
        self._buffer = buffer
        self._signal = signal
        self._shared = given.shared
        self._drawn: tuple[slice, slice] | None = None
        self.xi: Array | None = None
        self.alpha: Array | None = None
        self.rows: Array | None = None

    def fill(self, samples: slice, groups: slice) -> None:
        """Draw, unless the last call drew the same. Samples that share their draws get one."""
        address = (slice(0, 1) if self._shared else samples, groups)
        if address != self._drawn:
            self._draw(*address)
            self._drawn = address

    def _draw(self, samples: slice, groups: slice) -> None:
        given = self._given
        n = self._n
        streams = given.streams[samples]
        first = given.first_replicate // LANES + groups.start
        shape = (len(streams), groups.stop - groups.start)
        if self._process == "permutation":
            self.rows = self._buffer("rows", np.int32, *shape, n, LANES)
            strata = (
                None
                if given.strata is None
                else np.require(given.strata[samples], None, ["C", "W"])
            )
            if given.coefficients is None:
                draws.fill_permutations(given.key, streams, strata, first, self.rows)
                return
            normals = self._buffer("normals", np.float32, *shape, n, LANES)
            series = self._buffer("series", np.float64, *shape, n, LANES)
            basis = None if given.basis is None else given.basis[samples]
            draws.fill_multipliers(
                given.key, streams, given.first_rows[samples], first, True, normals
            )
            draws.fill_autoregressions(
                normals, given.coefficients[samples], basis, strata, first, series
            )
            if (n if strata is None else strata[:, 2].max() + 1) <= MOST_ROWS_COUNTED:
                listed = self._buffer("listed", np.float64, n, LANES)
                draws.rank_by_counting(series, strata, listed, self.rows)
            else:
                by_replicate = np.ascontiguousarray(series.swapaxes(2, 3)).reshape(-1, n)
                draws.place_rows(ranking.stable_order(by_replicate), strata, self.rows)
            return
        self.xi = raw = self._buffer("xi", self._dtype, *shape, n, LANES)
        if given.taps is not None:
            raw = self._buffer("raw", np.float64, *shape, n + given.extra_rows, LANES)
        if isinstance(given.source, str):
            normal = given.source == "normal"
            first_rows = given.first_rows[samples]
            draws.fill_multipliers(given.key, streams, first_rows, first, normal, raw)
        else:
            for g in range(groups.start, groups.stop):
                supplied = given.source[g * LANES : (g + 1) * LANES].T
                raw[:, g - groups.start, :, : supplied.shape[1]] = supplied
        if given.taps is not None:
            draws.smooth(raw, given.taps[samples], self.xi, self._signal)
        if self._process == "hat":
            self.alpha = self._buffer("alpha", self._dtype, *shape, n, LANES)
            draws.fill_hat_coefficients(self.xi, self.alpha)
