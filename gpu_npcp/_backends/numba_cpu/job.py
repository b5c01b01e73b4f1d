"""The steps that take a job from draws to profiles."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Plan, Ranked
from gpu_npcp._backends.numba_cpu import dense, gram, pruned, screen, tiled, tree
from gpu_npcp._backends.numba_cpu.routes import Route
from gpu_npcp._backends.numba_cpu.scratch import Scratch
from gpu_npcp._backends.numba_cpu.summary import summarise
from gpu_npcp._backends.numba_cpu.supply import Supply
from gpu_npcp._backends.numba_cpu.vector import LANES
from gpu_npcp._backends.threads import DONE, STOP

_WORDS_AT_ONCE = 1 << 18


class _Worker:
    def __init__(self, ranked: Ranked, route: Route, signal: Array) -> None:
        self._ranked, self._route, self._signal = ranked, route, signal
        self._n = ranked.ranks.shape[2]
        self._buffer = Scratch().get

    def _word_slabs(self, samples: slice) -> Iterator[tuple[Array, Array]]:
        """Yield the indicators of all the points, a bounded number of words at a time."""
        ranked, signal = self._ranked, self._signal
        ranks, order = ranked.ranks[samples], ranked.order[samples]
        count, m, n = ranks.shape
        limits = self._buffer("limits", np.int32, m if ranked.joint else 1, dense.WORD)
        total = ranked.rankings * -(-n // dense.WORD)
        step = max(1, _WORDS_AT_ONCE // (n * dense.WORDS_A_SUBTOTAL)) * dense.WORDS_A_SUBTOTAL
        for first in range(0, total, step):
            signal[DONE] = first / total
            words = self._buffer("words", np.int32, count, min(step, total - first), n)
            counts = self._buffer("counts", np.int32, *words.shape[:2], dense.WORD)
            dense.indicator_words(ranks, order, first, limits, words, counts, signal)
            if signal[STOP]:
                return
            yield words, counts

    def _tree_squares(
        self, samples: slice, xi: Array | None, rows: Array | None, squares: Array
    ) -> None:
        n, signal = self._n, self._signal
        ranks, order = self._ranked.ranks[samples], self._ranked.order[samples]
        terms, levels = self._buffer("terms", np.int64, n, 2), (n - 1).bit_length()
        if rows is None:
            low = levels // 2 if levels > tree.CACHED_LEVELS else 0
            # With one ranking to add up, its profile can lend its memory until it is written.
            lends = low and squares.shape[:2] == (1, 1) and ranks.shape[1] == 1
            scratch = (
                self._buffer("tree", np.float64, 1 << levels - low, 2, LANES),
                self._buffer("by bucket", np.int32, n + (n >> low) + 1),
                self._buffer("lower", np.float64, n, LANES),
                squares[0, 0]
                if lends
                else self._buffer("within", np.float64, n if low else 1, LANES),
            )
            tree.multiplier_squares(ranks, order, xi, terms, low, *scratch, squares, signal)
        else:
            nodes = self._buffer("tree", np.int64, 1 << levels, 2)
            tree.permutation_squares(ranks, order, rows, terms, nodes, squares, signal)

    def _pruned_peaks(
        self, samples: slice, xi: Array | None, rows: Array | None, peaks: Array
    ) -> None:
        n, chunk = self._n, pruned.CHUNK
        ranks, order = self._ranked.ranks[samples], self._ranked.order[samples]
        size = chunk * max(1, round(0.8 * math.sqrt(n) / chunk))
        count = n // size + 1
        slots = self._buffer("slots", np.int32, n)
        points = self._buffer("points", np.float64, 4, count, size)
        blocks = self._buffer("blocks", np.float64, 8, (count // chunk + 1) * chunk)
        xi = np.empty((0, 1, 1, 1), np.float32) if xi is None else xi
        rows = np.empty((0, 1, 1, 1), np.int32) if rows is None else rows
        pruned.pruned_peaks(ranks, order, xi, rows, slots, points, blocks, peaks, self._signal)


class ObservedWorker(_Worker):
    def run(self, samples: slice, squares: Array, peaks: Array) -> None:
        """Fill the (samples, n - 1) profiles of the samples themselves."""
        if self._route.squares == "gram":
            n, ranked = self._n, self._ranked
            scratch = (
                self._buffer("terms", np.int64, n, 2),
                self._buffer("above", np.int32, 1, n + -n % gram.CHUNK),
                self._buffer("sums", np.int64, 2, n + -n % gram.CHUNK),
            )
            gram.observed_squares(ranked.ranks[samples], ranked.order[samples], *scratch, squares)
            return
        if self._route.is_dense:
            for words, counts in self._word_slabs(samples):
                dense.sweep_observed(words, counts, squares, peaks)
            return
        rows = np.arange(self._n, dtype=np.int32).reshape(1, 1, -1, 1)
        shape = (len(squares), 1, -1, 1)
        if self._route.squares:
            self._tree_squares(samples, None, rows, squares.reshape(shape))
        if self._route.peaks:
            self._pruned_peaks(samples, None, rows, peaks.reshape(shape))


class ReplicateWorker(_Worker):
    def __init__(self, ranked: Ranked, route: Route, signal: Array, plan: Plan) -> None:
        super().__init__(ranked, route, signal)
        self._plan, self._dtype = plan, plan.working_dtype
        self._supply = Supply(plan.draws, self._n, plan.process, self._dtype, self._buffer, signal)

    def run(self, samples: slice, groups: slice, out: Array) -> None:
        """Fill the part of `out` that belongs to these samples and groups of replicates."""
        self._supply.fill(samples, groups)
        self._run(samples, groups, self._supply.xi, out)

    def screen(self, samples: slice, groups: slice, thresholds: Array, out: Array) -> None:
        """Fill it with values that are each on the right side of their threshold."""
        self._supply.fill(samples, groups)
        xi = self._supply.xi
        assert xi is not None
        weights = self._plan.weights[0]
        *found, norms = self._screened_squares(samples, xi, weights.astype(np.float32))
        slots = self._plan.slots[:2].tolist()
        doubt = screen.DOUBT * (1 if self._plan.draws.taps is None else screen.DEPENDENT_DOUBTS)
        is_close = np.zeros(norms.shape, bool)
        for values, slot, weight in zip(found, slots, (weights.max(), weights.sum()), strict=True):
            if slot >= 0:
                part = out[slot, samples, groups.start * LANES : groups.stop * LANES]
                part[:] = values.reshape(len(values), -1)[:, : part.shape[1]]
                limits = thresholds[slot, samples, None, None].astype(np.float32)
                sizes = norms * float(weight / 4) + limits * float(weights.max() / weights.min())
                is_close |= np.abs(values - limits) < doubt * sizes
        for at in np.flatnonzero(is_close).tolist():
            s, g = divmod(at // LANES, xi.shape[1])
            sample = samples.start + s
            group = groups.start + g
            own = xi[s % len(xi), g][None, None]
            self._run(slice(sample, sample + 1), slice(group, group + 1), own, out)

    def _screened_squares(self, samples: slice, xi: Array, weights: Array) -> Array:
        ranks = self._ranked.ranks[samples]
        count, m, n = ranks.shape
        padded = n + -n % gram.CHUNK
        found = self._buffer("screened", np.float32, 3, count, xi.shape[1], LANES)
        scratch = (
            *self._gram_scratch(m),
            self._buffer("triangle", np.float32, padded // gram.CHUNK, padded, gram.CHUNK),
            self._buffer("points at places", np.float32, m, 2, n),
            self._buffer("screen sums", np.float32, 3, padded, LANES),
        )
        order = self._ranked.order[samples]
        screen.screen_squares(ranks, order, xi, weights, *scratch, found, self._signal)
        return found

    def _gram_scratch(self, m: int) -> tuple[Array, ...]:
        padded = self._n + -self._n % gram.CHUNK
        return (
            self._buffer("terms", np.int64, self._n, 2),
            self._buffer("above", np.int32, m, padded),
            self._buffer("offsets", np.float64, padded),
        )

    def _run(self, samples: slice, groups: slice, xi: Array | None, out: Array) -> None:
        route = self._route
        shape = (samples.stop - samples.start, groups.stop - groups.start, self._n, LANES)

        def finish(index: int, profiles: Array) -> None:
            weights, slots = self._plan.weights[index], self._plan.slots[2 * index :]
            summarise(profiles, weights, slots, samples.start, groups.start, out)

        # Summarising leaves the profiles zero, so one array serves each algorithm in turn.
        if route.squares in ("tree", "gram"):
            profiles = self._buffer("profiles", np.float64, *shape)
            if route.squares == "tree":
                self._tree_squares(samples, xi, self._supply.rows, profiles)
            else:
                self._gram_squares(samples, xi, profiles)
            finish(0, profiles)
        if route.peaks == "pruned":
            profiles = self._buffer("profiles", np.float64, *shape)
            self._pruned_peaks(samples, xi, self._supply.rows, profiles)
            finish(1, profiles)
        if route.peaks == "tiled":
            finish(1, self._tiled_peaks(samples, xi, self._buffer("peaks", self._dtype, *shape)))
        if route.is_dense:
            swept = (
                self._buffer("profiles", np.float64, *shape) if route.squares == "dense" else None,
                self._buffer("peaks", self._dtype, *shape) if route.peaks == "dense" else None,
            )
            self._sweep(samples, xi, shape[1], *swept)
            for index, each in enumerate(swept):
                if each is not None:
                    finish(index, each)

    def _tiled_peaks(self, samples: slice, xi: Array | None, peaks: Array) -> Array:
        ranks, order = self._ranked.ranks[samples], self._ranked.order[samples]
        _, m, n = ranks.shape
        blocks, span, stretch = tiled.shape_for(n)
        scratch = (
            self._buffer("tile offsets", np.int32, m, blocks, span),
            self._buffer("block of", np.int32, m, n + tiled.CHUNK),
            self._buffer("masks", np.int64, blocks),
            self._buffer("ends", self._dtype, 2 if stretch == 1 else 4, m, blocks, 3, LANES),
            self._buffer("inside", self._dtype, blocks, 2, LANES),
            self._buffer("steps", self._dtype, (n + 1) * LANES),
        )
        tiled.tiled_peaks(ranks, order, xi, stretch, *scratch, peaks, self._signal)
        return peaks

    def _gram_squares(self, samples: slice, xi: Array | None, squares: Array) -> None:
        ranks, order, n = self._ranked.ranks[samples], self._ranked.order[samples], self._n
        padded = n + -n % gram.CHUNK
        scratch = (
            *self._gram_scratch(ranks.shape[1]),
            self._buffer("products", np.float64, n + gram.CHUNK, gram.CHUNK),
            self._buffer("sums", np.float64, 2, squares.shape[1], padded, LANES),
        )
        gram.multiplier_squares(ranks, order, xi, *scratch, squares, self._signal)

    def _sweep(
        self,
        samples: slice,
        xi: Array | None,
        groups: int,
        squares: Array | None,
        peaks: Array | None,
    ) -> None:
        n = self._n
        subtotal = self._buffer("subtotal", self._dtype, groups, n, LANES)
        inputs: tuple[Array | None, ...]
        if self._supply.rows is None:
            shape = (groups, -(-n // dense.BLOCK) + 1, dense.WORD + 1, LANES)
            inputs = (
                xi,
                self._supply.alpha,
                self._buffer("checkpoints", self._dtype, *shape),
            )
            sweep = dense.sweep_multipliers
        else:
            inputs = (self._supply.rows, self._buffer("permuted", np.int32, n, LANES))
            sweep = dense.sweep_permutations
        for words, counts in self._word_slabs(samples):
            sweep(words, counts, *inputs, subtotal, squares, peaks, self._signal)
