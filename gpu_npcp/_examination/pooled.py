"""Pools the evidence of all series for a change at each row, and permutes it for the test."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.loops import recursion
from gpu_npcp._examination.noise import MOST
from gpu_npcp._examination.outline import Outline
from gpu_npcp._examination.scan import Scan, allowed
from gpu_npcp._examination.signals import Signal
from gpu_npcp._maths.effects import LOCATION, MANY_COLUMNS
from gpu_npcp._maths.evidence import FLOOR, KindOfSeries, Noises, Permuting, scale_of_sum
from gpu_npcp._maths.null_model.persistence import effective_rows, unbiased
from gpu_npcp._maths.outline_loops import Segments
from gpu_npcp._maths.sequential import ALIGNMENT
from gpu_npcp._progress import Progress

Permute = Callable[[Permuting, slice, int], Array]
"""Gives the replicates for some of the seed's permutations of so many positions."""
_VALUES_AT_ONCE = 1 << 25
_DRAWS_AT_ONCE = 1 << 20
_PROFILES_KEPT = 4
"""The search comes back to edges that it has just tried."""


def corrected_rho(series: Signal, outline: Outline, rho: float) -> float:
    """Correct the autocorrelation of an outline's residuals, which the fitting has lowered.

    A fitted date does so as much as three fitted levels, but that of a glaring step fits no noise.
    """
    shape = outline.shape
    dates = len(shape.edges) - 2
    fitted = 2 * (shape.parameters + dates + 1)
    if len(shape.jumps) and series.kind == LOCATION and rho > tuning.PERSISTENT:
        fitted -= 3 * np.isin(shape.jumps, series.glaring).sum()
    return float(min(unbiased(rho, fitted, len(series.rows)), MOST))


def as_ar1(series: Signal, outline: Outline) -> tuple[Array, float]:
    """Return the series less any curve, with AR(1) noise of the same innovations, and its rho."""
    noise = outline.noise
    is_broken = len(outline.shape.edges) > 2
    rho = noise.persistence if noise.rho or is_broken else 0.0
    errors = noise.innovations.copy()
    errors[0] /= math.sqrt(1 - noise.rho**2)
    values = outline.fitted - outline.curve + recursion(errors, rho if noise.rho else 0)
    # On a fine grid, many series share the work of one.
    return values, rho and 1 - 2 ** (
        round(8 * math.log2(1 - corrected_rho(series, outline, rho))) / 8
    )


def _near_steps(series: Signal) -> Array | bool:
    return series.steps is None or ~allowed(series.steps, series.rules.min_size)


def _handicaps(series: Signal, outline: Outline) -> tuple[float, ...]:
    """Return one for each shape of change that is tested: a step, and in lines a bend and both."""
    if outline.shape.only_bends:
        # A bend is then the likely change, as a step of the level is elsewhere.
        return tuning.BEND_PENALTY, -tuning.FEATURE_PENALTY, tuning.BEND_PENALTY
    return (0, 0, 0) if outline.shape.tilts and series.kind == LOCATION else (0,)


class _Bundle(NamedTuple):
    """K series with the same rows, form and noise."""

    members: Array
    places: Array
    """The positions of their rows."""
    times: Array | None
    rho: float
    handicaps: tuple[float, ...]
    min_size: int
    values: Array
    innovations: Array
    near_steps: Array | bool
    """Which rows a change may come before."""

    def tested(self, ratios: Array) -> list[Array]:
        """Take the evidence for every shape of change, and return that for its own."""
        pairs = zip(ratios, self.handicaps, strict=False)
        return [each - handicap if handicap else each for each, handicap in pairs]

    def following(self, edges: Array, n: int) -> Array:
        """Return for each position the next row, whose evidence it gets; or near an edge -1."""
        inside = allowed(edges, self.min_size) & self.near_steps
        following = self.places.searchsorted(np.arange(n))
        return np.where(np.append(inside, False)[following], following, -1)

    def noises(self, n: int) -> Noises:
        whole = np.array([0, len(self.places)])
        scan = Scan(whole, self.times, self.rho)
        return scan.noises(self.members, self.innovations, self.handicaps, self.following(whole, n))


class Pool:
    """The series that are tested together.

    A position is a place among the `rows` that any of them has.
    """

    def __init__(self, series: Sequence[Signal], outlines: Sequence[Outline]) -> None:
        self.series = series
        self.outlines = outlines
        self.columns = len({each.columns[0] for each in series})
        self.of_column = {each.columns[0]: each for each in series[: self.columns]}
        self._loops = series[0].rules.loops
        self.min_size = min(each.rules.min_size for each in series)
        self.rows = np.unique(np.concatenate([each.rows for each in series]))
        self.groups: dict[tuple[int, bool], list[int]] = {}
        """The series of each kind. Those of several columns, such as contrasts, are apart."""
        alike: dict[tuple[Any, ...], list[tuple[int, Array, Array]]] = {}
        for at, (each, outline) in enumerate(zip(series, outlines, strict=True)):
            self.groups.setdefault((each.kind, len(each.columns) > 1), []).append(at)
            values, rho = as_ar1(each, outline)
            tilts = outline.shape.tilts
            steps = None if each.steps is None else each.steps.tobytes()
            handicaps = _handicaps(each, outline)
            key = each.rows.tobytes(), steps, tilts, rho, handicaps, each.rules.min_size
            errors = outline.noise.innovations - outline.noise.innovations.mean()
            errors /= math.sqrt(errors @ errors + len(errors) * FLOOR)
            alike.setdefault(key, []).append((at, values, errors.astype(np.float32)))
        self._profiles: dict[bytes, Array] = {}
        self._bundles = []
        errors = np.zeros((len(series), len(self.rows)))
        for (_, _, tilts, rho, handicaps, size), found in alike.items():
            members, all_values, all_errors = map(np.array, zip(*found, strict=True))
            first = series[members[0]]
            places = self.rows.searchsorted(first.rows)
            times = first.times if tilts else None
            self._bundles.append(
                _Bundle(
                    members=members,
                    places=places,
                    times=times,
                    rho=rho,
                    handicaps=handicaps,
                    min_size=size,
                    values=all_values,
                    innovations=all_errors,
                    near_steps=_near_steps(first),
                )
            )
            errors[np.ix_(members, places)] = all_errors
        self.kinds = [_kind(series, each, errors[each]) for each in self.groups.values()]
        """For each group, how it is pooled in the permutations."""
        self._observed = [_allowing_for_memory(each, errors[each.members]) for each in self.kinds]

    def shapes(self, edges: Array) -> Array:
        """Return (3, series, positions): the evidence for a step, a bend and both."""
        n = len(self.rows)
        found = np.zeros((3, len(self.series), n))
        for each in self._bundles:
            own = np.unique(each.places.searchsorted(edges))
            ratios = each.tested(
                self._loops.ratios(Segments(own, each.times, each.rho), each.values)
            )
            following = each.following(own, n)
            for at, of_shape in enumerate(ratios):
                found[at, each.members] = of_shape.take(following, axis=-1) * (following >= 0)
        return found

    def profile(self, edges: Array, shapes: Array | None = None) -> Array:
        """Return the (groups, positions) evidence for one more change. `shapes` may be known."""
        key = edges.tobytes()
        if key not in self._profiles:
            ratios = (self.shapes(edges) if shapes is None else shapes).max(axis=0)
            found = self.pooled(ratios)
            self._profiles = dict(list(self._profiles.items())[1 - _PROFILES_KEPT :])
            self._profiles[key] = np.where(allowed(edges, self.min_size), found, -np.inf)
        return self._profiles[key]

    def pooled(self, ratios: Array) -> Array:
        """Reduce the (series, any) evidence to that of each group."""
        return np.array([kind.pooled(ratios) for kind in self._observed])

    def summed(self, ratios: Array) -> Array:
        """Reduce it to that for a slight change in the levels of many columns."""
        return self._observed[0].summed(ratios)

    def null(self, replicates: range, permute: Permute, progress: Progress) -> Array:
        """Return the peaks of the profile for some permutations of the innovations."""
        n = len(self.rows)
        plan = Permuting([each.noises(n) for each in self._bundles], self.kinds)
        at_once = min(_VALUES_AT_ONCE // len(self.series), _DRAWS_AT_ONCE) // n
        step = ALIGNMENT * max(1, at_once // ALIGNMENT)
        found = []
        for first in replicates[::step]:
            stop = min(first + step, replicates.stop)
            found.append(permute(plan, slice(first, stop), n))
            progress.update(stop / replicates.stop)
        return np.concatenate(found)


def _kind(series: Sequence[Signal], members: list[int], errors: Array) -> KindOfSeries:
    """The levels of many columns are also summed. They are the first of the series."""
    kind = KindOfSeries(members, _worth(errors), series[members[0]].penalty)
    if members[0] or len(members) <= MANY_COLUMNS:
        return kind
    return kind._replace(of_sum=scale_of_sum(len(members), kind.worth))


def _allowing_for_memory(kind: KindOfSeries, errors: Array) -> KindOfSeries:
    """A persistence that is too slight to show in any one series adds up in a sum of many."""
    factor, offset = kind.of_sum
    if not factor:
        return kind
    rho = np.vecdot(errors[:, 1:], errors[:, :-1]).mean() + 1 / errors.shape[1]
    return kind._replace(of_sum=(factor * float(effective_rows(max(rho, 0))), offset))


def _worth(errors: Array) -> float:
    """Return the weight of each of K series, which is lower if their (K, n) innovations are
    correlated.
    """
    count, n = errors.shape
    squares = np.sum((errors @ errors.T if count < n else errors.T @ errors) ** 2)
    return float(min(1, count / max(squares - count * (count - 1) / n, 1)))
