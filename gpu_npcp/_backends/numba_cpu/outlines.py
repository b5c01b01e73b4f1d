"""The `Loops` of the search of `examine`, as kernels.

A scan takes one segment at a time. `shapes` is (8, n) and `gains` is (3, n), both at the rows of
that segment. `_examination/scan.py` explains the formulae.
"""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._backends.numba_cpu.compiler import helper, keep_rolled, kernel
from gpu_npcp._maths.evidence import FLOOR, likelihood_ratios
from gpu_npcp._maths.outline_loops import Hinges, Segments

# Rows of `shapes`: the basis, then the fields of `Shapes`. Sums of squares are kept as inverses.
_LEVEL, _SLOPE, _RISES, _KNOTS, _STEPS, _BENDS, _OVERLAPS, _BEYOND = range(8)
_NO_TIMES = np.empty(0)


@helper
def _fill_basis(times: Array, rho: float, start: int, stop: int, shapes: Array) -> None:
    first = math.sqrt(1 - rho * rho)
    scale = 1 / math.sqrt(first * first + (stop - start - 1) * (1 - rho) ** 2 + 1e-300)
    for i in range(start, stop):
        keep_rolled()
        shapes[_LEVEL, i] = (first if i == start else 1 - rho) * scale
    if not len(times):
        return
    per_span = 1 / (times[stop - 1] - times[start] + 1e-300)
    earlier = overlap = squares = 0.0
    for i in range(start, stop):
        keep_rolled()
        along = (times[i] - times[start]) * per_span
        shapes[_RISES, i] = along - rho * earlier
        shapes[_KNOTS, i] = (1 - rho) * earlier
        overlap += shapes[_RISES, i] * shapes[_LEVEL, i]
        earlier = along
    for i in range(start, stop):
        keep_rolled()
        shapes[_SLOPE, i] = shapes[_RISES, i] - overlap * shapes[_LEVEL, i]
        squares += shapes[_SLOPE, i] ** 2
    scale = 1 / math.sqrt(squares + 1e-300)
    for i in range(start, stop):
        keep_rolled()
        shapes[_SLOPE, i] *= scale


@helper
def _fill_shapes(times: Array, rho: float, start: int, stop: int, shapes: Array) -> None:
    _fill_basis(times, rho, start, stop, shapes)
    floor = 1e-12 * (stop - start)
    levels = slopes = rises = rising_levels = rising_slopes = rising_rises = 0.0
    for i in range(stop - 1, start - 1, -1):
        keep_rolled()
        remaining = stop - i
        levels += shapes[_LEVEL, i]
        step_on_level = (1 - rho) * levels + rho * shapes[_LEVEL, i]
        steps = 1 + (1 - rho) ** 2 * (remaining - 1) - step_on_level**2
        if not len(times):
            shapes[_STEPS, i] = 1 / (abs(steps) + floor)
            continue
        rise = shapes[_RISES, i]
        knot = shapes[_KNOTS, i]
        slopes += shapes[_SLOPE, i]
        rises += rise
        rising_levels += rise * shapes[_LEVEL, i]
        rising_slopes += rise * shapes[_SLOPE, i]
        rising_rises += rise * rise
        step_on_slope = (1 - rho) * slopes + rho * shapes[_SLOPE, i]
        bend_on_level = rising_levels - knot * levels
        bend_on_slope = rising_slopes - knot * slopes
        per_step = 1 / (abs(steps - step_on_slope**2) + floor)
        mixed = (1 - rho) * rises + rho * rise - knot * (rho + (1 - rho) * remaining)
        mixed -= step_on_level * bend_on_level + step_on_slope * bend_on_slope
        bends = rising_rises - knot * rises - knot * (rises - knot * remaining)
        bends = abs(bends - bend_on_level**2 - bend_on_slope**2) + floor
        shapes[_STEPS, i] = per_step
        shapes[_BENDS, i] = 1 / bends
        shapes[_OVERLAPS, i] = mixed * per_step
        shapes[_BEYOND, i] = 1 / (abs(bends - mixed * mixed * per_step) + floor)


@helper
def _fill_gains(
    values: Array, has_lines: bool, rho: float, start: int, stop: int, shapes: Array, gains: Array
) -> float:
    """Fill the gains of a step, and under lines of a bend and both. Return the squares left."""
    on_level = on_slope = 0.0
    for i in range(start, stop):
        keep_rolled()
        # The first value is a level, and without it a constant stretch has no rounding.
        earlier = values[max(i - 1, start)] - values[start]
        gains[0, i] = values[i] - values[start] - rho * earlier
        on_level += gains[0, i] * shapes[_LEVEL, i]
        if has_lines:
            on_slope += gains[0, i] * shapes[_SLOPE, i]
    sums = rising = squares = 0.0
    for i in range(stop - 1, start - 1, -1):
        keep_rolled()
        residual = gains[0, i] - on_level * shapes[_LEVEL, i]
        if has_lines:
            residual -= on_slope * shapes[_SLOPE, i]
        sums += residual
        squares += residual * residual
        step = (1 - rho) * sums + rho * residual
        gains[0, i] = step * step * shapes[_STEPS, i]
        if has_lines:
            rising += shapes[_RISES, i] * residual
            bend = rising - shapes[_KNOTS, i] * sums
            rest = bend - shapes[_OVERLAPS, i] * step
            gains[1, i] = bend * bend * shapes[_BENDS, i]
            gains[2, i] = gains[0, i] + rest * rest * shapes[_BEYOND, i]
    return squares


@kernel
def _fill_shares(
    edges: Array, times: Array, rho: float, values: Array, shapes: Array, shares: Array
) -> None:
    """Fill (K, shapes, n): the gains, as shares of the squares of their segment."""
    count, n = values.shape
    for segment in range(len(edges) - 1):
        start = edges[segment]
        stop = edges[segment + 1]
        _fill_shapes(times, rho, start, stop, shapes)
        for series in range(count):
            own = shares[series]
            squares = _fill_gains(values[series], len(times) > 0, rho, start, stop, shapes, own)
            scale = 1 / (squares + n * FLOOR)
            for shape in range(len(own)):
                for i in range(start, stop):
                    keep_rolled()
                    own[shape, i] *= scale


@kernel
def _redate(
    edges: Array,
    times: Array,
    rho: float,
    values: Array,
    variance: float,
    penalty: float,
    min_size: int,
    shapes: Array,
    gains: Array,
    found: Array,
) -> None:
    """Move the edges, and fill (3, edges): their heights, widths and shapes."""
    has_lines = len(times) > 0
    scale = 1 / variance
    for first in range(1, 3):
        for at in range(first, len(edges) - 1, 2):
            start = edges[at - 1]
            stop = edges[at + 1]
            _fill_shapes(times, rho, start, stop, shapes)
            _fill_gains(values, has_lines, rho, start, stop, shapes, gains)
            highest = -1e300
            edges[at] = start
            for i in range(start + min_size, stop - min_size + 1):
                keep_rolled()
                height = gains[0, i] * scale
                shape = 0
                if has_lines:
                    bend = gains[1, i] * scale
                    both = gains[2, i] * scale - penalty
                    shape = 2 if both > max(height, bend) else int(bend > height)
                    height = max(height, bend, both)
                gains[0, i] = height
                if height > highest:
                    highest = height
                    edges[at] = i
                    found[2, at] = shape
            found[0, at] = highest
            for i in range(start + min_size, stop - min_size + 1):
                keep_rolled()
                if gains[0, i] > highest - 60:
                    found[1, at] += math.exp((gains[0, i] - highest) / 2)


@kernel
def _fill_running_means(values: Array, memories: Array, out: Array) -> None:
    for at in range(len(memories)):
        mean = 0.0
        out[at, 0] = 0
        for i in range(1, len(values)):
            keep_rolled()
            out[at, i] = values[0] + mean
            mean = memories[at] * mean + (1 - memories[at]) * (values[i - 1] - values[0])


@kernel
def _fill_bend_gains(
    products: Array, is_far: Array, with_values: Array, others: Array, rests: Array, out: Array
) -> None:
    """Take out one of the other bends after another, by elimination in their rows of `rests`.

    Its last two rows are what is left of each bend's product with the values, and with itself.
    """
    places = len(out)
    left = rests[len(others)]
    norms = rests[len(others) + 1]
    for place in range(places):
        keep_rolled()
        left[place] = with_values[place]
        norms[place] = products[place, place]
        out[place] = 0 if is_far[places, place] else -math.inf
    explained = 0.0
    for at in range(len(others)):
        knot = others[at]
        own = rests[at]
        for place in range(places):
            keep_rolled()
            own[place] = products[knot, place]
            out[place] = out[place] if is_far[knot, place] else -math.inf
        for before in range(at):
            overlap = rests[before, knot]
            for place in range(places):
                own[place] -= overlap * rests[before, place]
        scale = 1 / math.sqrt(abs(own[knot]) + 1e-12)
        size = left[knot] * scale
        explained += size * size
        for place in range(places):
            keep_rolled()
            own[place] *= scale
            left[place] -= size * own[place]
            norms[place] -= own[place] ** 2
    for place in range(places):
        keep_rolled()
        out[place] += explained + left[place] ** 2 / (abs(norms[place]) + 1e-12)


def _plain(values: Array | None) -> Array:
    """Kernels are compiled for one kind of array."""
    if values is None:
        return _NO_TIMES
    is_plain = values.flags.carray and values.dtype == np.float64
    return values if is_plain else np.array(values, np.float64, order="C")


class NumbaLoops:
    def ratios(self, segments: Segments, values: Array) -> Array:
        edges, times, rho = segments
        count, n = values.shape
        shares = np.empty((count, 1 if times is None else 3, n))
        given = edges.astype(np.int64), _plain(times), float(rho), _plain(values)
        _fill_shares(*given, np.empty((8, n)), shares)
        sizes = edges[1:] - edges[:-1]
        free = np.minimum(2.0 * (1 if times is None else 2) - sizes, -1).repeat(sizes)
        ratios = likelihood_ratios(shares, free).swapaxes(0, 1)
        ratios[2:] -= math.log(n)
        return ratios

    def redate(
        self, segments: Segments, values: Array, variance: float, penalty: float, min_size: int
    ) -> tuple[Array, ...]:
        edges = segments.edges.astype(np.int64)
        scratch = np.empty((11, len(values)))
        found = np.zeros((3, len(edges)))
        given = _plain(segments.times), float(segments.rho), _plain(values), float(variance)
        _redate(edges, *given, float(penalty), int(min_size), scratch[:8], scratch[8:], found)
        return edges, found[0, 1:-1], found[1, 1:-1], found[2, 1:-1]

    def running_means(self, values: Array, memories: Array) -> Array:
        out = np.empty((len(memories), len(values)))
        _fill_running_means(_plain(values), memories, out)
        return out

    def bend_gains(self, hinges: Hinges, with_values: Array, others: list[int]) -> Array:
        rests = np.empty((len(others) + 3, len(with_values)))
        _fill_bend_gains(*hinges, with_values, np.array(others, np.int64), rests, rests[-1])
        return rests[-1]
