"""Tests each change that the series show together, and finds the cost of the resulting account."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.fits import Shape
from gpu_npcp._examination.in_ranks import evidence_in_ranks
from gpu_npcp._examination.outline import Outline, cheapest, penalty_of_dates
from gpu_npcp._examination.pooled import Pool
from gpu_npcp._examination.scan import (
    BEND,
    allowed,
    peaks,
    redate,
    without_every_other,
    without_the_weak,
)
from gpu_npcp._examination.signals import Signal
from gpu_npcp._maths.effects import LOCATION
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.null_model.intervals import likelihoods
from gpu_npcp._maths.pvalues import LEVEL, pvalue


class Break(NamedTuple):
    row: int
    """The first row after it, among those given."""
    pvalue: float
    rows: Array
    profile: Array
    """The evidence for a change before each of those rows, between its neighbours."""
    evidence: Array
    """(3, series): for a step, a bend and both."""
    parts: list[list[int]]
    """For each kind that changed, from the clearest, the series that show it."""
    is_diffuse: bool = False
    """Whether it shows in the levels of many columns together, besides any that show it alone."""


def _hinted_edges(pool: Pool) -> Array:
    """Return edges at the outlines' breaks. Of those that crowd each other, the sharpest stays."""
    hints: list[tuple[float, int, int]] = []
    for series, outline in zip(pool.series, pool.outlines, strict=True):
        splits = outline.shape.edges[1:-1]
        jumps = np.abs(outline.fitted[splits] - outline.fitted[splits - 1])
        sharpness = jumps / math.sqrt(outline.noise.innovations.var() + FLOOR)
        room = pool.min_size if series.fine or series.kind != LOCATION else series.rules.min_size
        places = pool.rows.searchsorted(series.rows[splits])
        hints += zip(sharpness.tolist(), places.tolist(), itertools.repeat(room))
    whole = np.array([0, len(pool.rows)])
    is_free = allowed(whole, pool.min_size)
    kept = []
    for _, place, room in sorted(hints, reverse=True):
        if is_free[place]:
            kept.append(place)
            is_free[max(place - room + 1, 0) : place + room] = False
    return np.union1d(whole, np.array(kept, np.intp))


def pvalues_of(heights: Array, lengths: Array | int, n: int, null: Array, changes: int) -> Array:
    """A stretch gets alpha by its share of the n rows, times the changes tested together."""
    evidence = heights - 2 * np.log(np.maximum(n / lengths / changes, 1)) - tuning.CAUTION
    return pvalue(len(null) - null.searchsorted(evidence), len(null))


def find_breaks(pool: Pool, null: Array, alpha: float) -> list[Break]:
    """Start from the outlines' breaks.

    Drop those that are not significant, and add any that are.
    """

    def pvalues(heights: Array, lengths: Array | int, changes: int = 1) -> Array:
        return pvalues_of(heights, lengths, len(pool.rows), null, changes)

    edges = _hinted_edges(pool)
    seen = set()
    tested = np.zeros(0)
    while True:
        while len(edges) > 2:
            edges, heights, _, _ = redate(edges, pool.profile)
            tested = pvalues(heights, edges[2:] - edges[:-2], len(heights))
            weak = tested > alpha
            if not weak.any() and pool.columns > 1:
                heights = _heights_in_ranks(pool, edges) + tuning.CAUTION  # ranks need none
                weak = pvalues(heights, edges[2:] - edges[:-2], len(heights)) > alpha
            if not weak.any():
                break
            edges = without_the_weak(edges, np.where(weak, heights, np.inf), heights[weak].max())
        heights, rows = peaks(pool.profile(edges).max(axis=0), edges)
        if len(edges) in seen:
            break
        new = rows[pvalues(heights, np.diff(edges)) <= alpha]
        if not len(new):
            break
        seen.add(len(edges))
        edges = np.union1d(edges, new)
    return described(
        pool, edges, tested, lambda heights, rows: pvalues(heights, rows, len(tested)) <= alpha
    )


def described(
    pool: Pool, edges: Array, tested: Array, are_significant: Callable[[Array, int], Array]
) -> list[Break]:
    """Say which series show the change at each inner edge. `tested` are their p-values.

    `are_significant` judges the evidence of each kind, in a stretch of some length.
    """
    found = []
    bar = bar_for_naming(pool)
    for at, evidence, profiles in _at_each_edge(pool, edges):
        start, split, stop = edges[at - 1 : at + 2]
        ratios = evidence.max(axis=0)
        # The columns that could be named count no more than those that only just could not.
        heights = np.append(profiles[:, split], pool.summed(np.minimum(ratios, bar)))
        *passes, is_diffuse = are_significant(heights, stop - start)
        has_no_name = ratios[: pool.columns].max() < bar
        is_diffuse |= has_no_name and pool.summed(ratios) >= profiles[:, split].max() - 1e-9
        found.append(
            Break(
                row=int(pool.rows[split]),
                pvalue=float(tested[at - 1]),
                rows=pool.rows[start:stop],
                profile=profiles[:, start:stop].max(axis=0),
                evidence=evidence,
                parts=_parts(pool, ratios, profiles[:, split], np.array(passes)),
                is_diffuse=bool(is_diffuse),
            )
        )
    return sorted(found, key=lambda each: each.row)


def _at_each_edge(pool: Pool, edges: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield each inner edge's place, its (3, series) evidence, and the profiles without it."""
    for first in (1, 2)[: len(edges) - 2]:
        rest, taken, _ = without_every_other(edges, first)
        shapes = pool.shapes(rest)
        profiles = pool.profile(rest, shapes)
        for at in range(len(edges))[taken]:
            yield at, shapes[..., edges[at]], profiles


def _heights_in_ranks(pool: Pool, edges: Array) -> Array:
    rows = np.append(pool.rows, pool.rows[-1] + 1)[edges]
    heights = np.zeros(len(edges) - 2)
    for at, evidence, _ in _at_each_edge(pool, edges):
        ratios = evidence_in_ranks(pool, evidence.max(axis=0), rows[at - 1 : at + 2])
        heights[at - 1] = pool.pooled(ratios).max()
    return heights


def bar_for_naming(pool: Pool, rows: int | None = None) -> float:
    """Return the evidence from which a series of so many rows is said to take part in a change.

    At the date of a change, chance takes any of the other columns past it 5% of the time.
    """
    from scipy.special import chdtri

    of_columns = float(chdtri(1, LEVEL / pool.columns)) if pool.columns > 1 else 0
    return max(math.log(rows or len(pool.rows)), of_columns)


def _parts(pool: Pool, ratios: Array, pooled: Array, passes: Array) -> list[list[int]]:
    """Order the kinds that changed.

    A shift often brings others with it, so half their evidence will do.
    """
    groups = list(pool.groups.values())
    passes = passes | (pooled == pooled.max())
    order = np.argsort(-pooled * (1 + (np.arange(len(groups)) == 0)), kind="stable")
    found = []
    for members in (np.array(groups[at]) for at in order if passes[at]):
        members = members[np.argsort(-ratios[members], kind="stable")]
        clear = ratios[members] > bar_for_naming(pool)
        found.append(members[: max(1, clear.sum())].tolist())
    return found


class Account(NamedTuple):
    pool: Pool
    cost: float
    breaks: list[Break]
    outlines: list[Outline]
    """For each series. Those of location have just the breaks in which they take part."""
    shares: Array
    """(breaks, series): whether it takes part."""
    trend_pvalues: dict[int, float] | None = None
    """For each series that was given a trend or a drift, once those have been tested."""
    of_regimes: bool = False
    """Whether its breaks are the switches of `regimes.py`, and have their profiles."""

    def glaring_in(self, member: int) -> Array:
        """Return which breaks are glaring steps that were taken out of a series."""
        series = self.pool.series
        apart = [
            each.steps is not None and each.code is None and each.columns == series[member].columns
            for each in series
        ]
        return np.asarray(self.shares[:, apart].any(axis=1))


def own_edges(series: Signal, rows: list[int], wanted: Array) -> tuple[Array, Array]:
    """Return a series' edges at the wanted breaks that leave it two rows a side, and which."""
    edges = np.array([0, *series.rows.searchsorted(rows), len(series.rows)])
    own = wanted & (np.diff(edges)[:-1] > 1) & (edges[1:-1] < edges[-1] - 1)
    return edges[np.concatenate([[True], own, [True]])], own


def _refit(
    pool: Pool, member: int, breaks: list[Break], in_any_case: Array
) -> tuple[Outline, Array]:
    """Return a series' outline with just the breaks in which it takes part, and which those are.

    A line is dropped if it only served breaks that were dropped, or if steps fit better at the
    breaks that are there `in_any_case`.
    """
    series = pool.series[member]
    outline = pool.outlines[member]
    shape = outline.shape
    rows = [each.row for each in breaks]
    evidence = np.array([each.evidence[:, member] for each in breaks]).reshape(-1, 3)
    wanted = evidence.max(axis=1) > bar_for_naming(pool, len(series.rows))
    wanted |= np.array([member in each.parts[0] for each in breaks], bool)
    edges, own = own_edges(series, rows, wanted)
    shapes = []
    if not (shape.only_bends and own.any()):
        shapes.append(Shape(edges, shape.degree or int(shape.tilts)))
    if shape.tilts and own.any():
        shapes.append(Shape(edges, 0, evidence[own].argmax(axis=1) == BEND))
    may_level = shape.tilts and not shape.only_bends and series.rules.trend == "auto"
    if may_level and len(series.outlines) == 1:
        shapes.append(Shape(edges))
    if len(edges) > 2 or len(shape.edges) > 2:
        outline = cheapest(series.outliner.judge(each) for each in shapes)
    if may_level and (in_any_case & ~own).any():
        edges, more = own_edges(series, rows, own | in_any_case)
        levels = series.outliner.judge(Shape(edges))
        if levels.cost < outline.cost:
            return levels, more
    return outline, own


def weigh(pool: Pool, breaks: list[Break]) -> Account:
    """Fit each series of levels again, with the breaks that passed the test."""
    outlines = list(pool.outlines)
    cost = 0.0
    shares = np.zeros((len(breaks), len(outlines)), bool)
    # The date of a change in the spread, say, costs a change of level nothing more.
    in_any_case = np.array(
        [pool.series[each.parts[0][0]].kind != LOCATION for each in breaks], bool
    )

    def of_another(series: Signal) -> Array:
        """Nor does the date of a change that another column leads."""
        leaders = (pool.series[each.parts[0][0]] for each in breaks)
        return np.array([series.columns[0] not in each.columns for each in leaders], bool)

    for member, series in enumerate(pool.series):
        if series.kind == LOCATION:
            is_paid_for = in_any_case | of_another(series)
            outlines[member], shares[:, member] = _refit(pool, member, breaks, is_paid_for)
            cost += outlines[member].cost
    widths = np.array([likelihoods(each.profile[None]).sum() for each in breaks])
    cost += penalty_of_dates(len(pool.rows), widths[shares.any(axis=1) & ~in_any_case])
    # Changes that the test has added or moved must not count against the outlines.
    own = [o for s, o in zip(pool.series, pool.outlines, strict=True) if s.kind == LOCATION]
    if all(len(each.shape.edges) - 2 <= len(breaks) for each in own):
        cost = min(cost, sum(each.cost for each in own))
    return Account(pool, cost, breaks, outlines, shares)
