"""A first sketch of a series: levels or lines, where they break, and the noise about them.

Changes, trends and persistence can each pass for the others. So they are weighed together, by a
penalised likelihood, before anything is tested.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.segments.fits import cubic, joined_lines, segment_fits
from gpu_npcp._maths.segments.noise import Noise
from gpu_npcp._maths.segments.robust import (
    cleaned,
    has_long_tails,
    independent_share,
    within_quartiles,
)
from gpu_npcp._maths.segments.sketch import Sketch

_BREAK_PRICE, _CROWDING = 2.0, 150.0
"""Each of m breaks pays log n and the first for its date, and (m - 1) / n of the second."""
_SAWTOOTH_PRICE = 14.0
"""Broken lines can imitate a level that goes up and down, so against one they pay this too."""
_SLOPE_PRICE = 3.0
"""Lines that save no break pay this, so that noise is seldom said to trend."""
_CURVE_PRICE, _ROWS_FOR_CURVE = 4.0, 15
"""A cubic pays this beyond five parameters, so it must fit better than one break does."""
DOMINANT_TREND, _DOMINANT_BREAK = 3.0, 4.0
"""Persistence can imitate anything. So a fit is also taken if it divides the squares by these."""
_CLEAR_TREND = 1.5
_HOPELESS, _MOST_JOINED, _MANY_LEVELS = 40.0, 4, 6
"""These three only save time."""


class Outline(NamedTuple):
    cost: float
    lines: bool
    edges: list[int]
    """The ends of the segments, from 0 to n."""
    curved: bool = False
    """If so it has no break, and a cubic beside its line."""
    squares: float = 0.0


class Outlines:
    """Those of (n, K) values. Each level and slope costs log n, and lines `line_price` more."""

    def __init__(
        self, values: Array, times: Array, min_size: int, persistent: bool, line_price: float
    ) -> None:
        self._n, self._times, self._min_size = len(values), times, min_size
        self._persistent, self._line_price = persistent, line_price
        clean = cleaned(values)
        steps = np.abs(np.diff(clean, axis=0)).mean(axis=0)
        steps = np.where(steps > 0, steps, 1)
        self._values = self._sketched = (clean - clean[:1]) / steps
        self._tails = None
        if has_long_tails(values, clean):
            self._sketched, self._tails = within_quartiles(self._values), (values - clean) / steps
        self._worth = independent_share(clean)
        self._plainest = np.full(values.shape[1], np.inf)

    def best(self, forms: tuple[bool, ...], curves: bool) -> Outline:
        """`forms` holds True to try lines, and False for levels. With both, `curves` count too."""
        if len(forms) == 1:
            return _best_of(self._all(forms[0]))
        levels, whole = _best_of(self._all(False)), [0, self._n]
        lines = list(self._fits(True, whole)) if self._leaves_no_slopes(levels) else self._all(True)
        if curves and self._n >= _ROWS_FOR_CURVE:
            parameters = 5 + _CURVE_PRICE / np.log(self._n)
            curve = self._judge(cubic(self._values, self._times), True, whole, parameters)
            lines += [curve._replace(curved=True)] if curve.cost < lines[0].cost - 1e-6 else []
        as_simple = min(each.squares for each in lines if len(each.edges) <= len(levels.edges))
        shifts = np.diff(segment_fits(self._values, None, levels.edges)[0], axis=0)
        price = _SAWTOOTH_PRICE * ((shifts > 0).any(axis=0) & (shifts < 0).any(axis=0)).any()
        cost = min(
            each.cost
            + price * (len(each.edges) > 2)
            + _SLOPE_PRICE * (len(each.edges) >= len(levels.edges))
            for each in lines
        )
        if cost < levels.cost or levels.squares > DOMINANT_TREND * as_simple + 1e-12:
            return _best_of(lines)
        return levels

    def lines_pay(self, edges: list[int]) -> bool:
        levels, lines = (min(self._fits(each, edges)) for each in (False, True))
        return (
            lines.cost + _SLOPE_PRICE < levels.cost or levels.squares > _CLEAR_TREND * lines.squares
        )

    def _judge(self, fits: Array, lines: bool, edges: list[int], parameters: float) -> Outline:
        residuals, breaks, log = self._values - fits, len(edges) - 2, np.log(self._n)
        costs = Noise.fit(residuals, self._persistent, self._tails).costs + parameters * log
        costs = np.minimum(self._plainest, costs)
        if not breaks:  # a column that has no use for breaks will not pay for them
            self._plainest = costs
        price = breaks * (log + _BREAK_PRICE + _CROWDING * (breaks - 1) / self._n)
        price += lines * self._line_price
        return Outline(
            self._worth * costs.sum() + price, lines, edges, squares=np.sum(residuals**2)
        )

    def _fits(self, lines: bool, edges: list[int]) -> Iterator[Outline]:
        times, count = self._times if lines else None, len(edges) - 1
        fits = segment_fits(self._sketched, times, edges)[0]
        yield self._judge(fits, lines, edges, count * (1 + lines))
        if lines and count > 1:
            fits = segment_fits(self._sketched, times, edges, parallel=True)[0]
            yield self._judge(fits, lines, edges, count + 1)
            if self._persistent and count <= _MOST_JOINED:
                fits = joined_lines(self._values, self._times, edges)
                yield self._judge(fits, lines, edges, count + 1)

    def _all(self, lines: bool) -> list[Outline]:
        """The first has no break."""
        found, best = list(self._fits(lines, [0, self._n])), np.inf
        # Cleaning leaves three rows alone, and lines would be bent to fit them if levels could not.
        size = self._min_size if lines else min(self._min_size, 3)
        sketch = Sketch(self._sketched, self._times if lines else None, size)
        for edges in sketch.simpler_and_simpler():
            found += (these := list(self._fits(lines, edges)))
            if min(these).cost > (best := min(best, min(these).cost)) + _HOPELESS:
                return [*found, *self._fits(lines, sketch.with_one_break())]
        return found

    def _leaves_no_slopes(self, levels: Outline) -> bool:
        if (count := len(levels.edges) - 1) <= _MANY_LEVELS:
            return False
        fits = segment_fits(self._values, self._times, levels.edges)[0]
        squares = np.sum((self._values - fits) ** 2)
        return self._n * (levels.squares - squares) <= 2 * count * squares


def _best_of(outlines: list[Outline]) -> Outline:
    """Return the cheapest; but if that has no break, one break that dominates it."""
    best = min(outlines)
    single = [each for each in outlines if len(each.edges) == 3 and len(best.edges) == 2]
    closest = min(single, key=lambda each: each.squares, default=best)
    dominates = best.squares > _DOMINANT_BREAK * closest.squares + 1e-12
    return closest._replace(cost=best.cost) if dominates else best
