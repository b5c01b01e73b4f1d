"""Fits each cycle with a few harmonics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.fits import Shape, piecewise, whitened
from gpu_npcp._examination.noise import lag_one
from gpu_npcp._input.time.spacing import Cycle
from gpu_npcp._maths.evidence import FLOOR


class Waves(NamedTuple):
    """The terms that one cycle may have, the most likely first."""

    cycle: Cycle
    terms: Array
    """(p, rows as given)."""
    at_once: int
    """How many terms are added or left out together, as a sine and its cosine are."""


def phases_of(cycle: Cycle, times: Array) -> Array:
    """Return the rows' places in a cycle, in turns. Days of the year are placed by their times."""
    assert cycle.period is not None
    return times if cycle.seasons.max() >= cycle.period else cycle.seasons / cycle.period


def waves_of(cycle: Cycle, times: Array, most: int = tuning.MOST_HARMONICS) -> Waves:
    """Seasons that the user has labelled get a mean each."""
    if cycle.period is None:
        terms = np.arange(1, cycle.seasons.max() + 1)[:, None] == cycle.seasons
        return Waves(cycle, terms * 1.0, max(len(terms), 1))
    phases = phases_of(cycle, times)
    most = 6 if cycle.name == "weekly" else most  # its seventh is the day
    count = max(1, min(most, tuning.MOST_HARMONICS, cycle.period // 2))
    turns = np.exp(2j * np.pi * phases)[None].repeat(count, axis=0).cumprod(axis=0)
    terms = np.stack([turns.real, turns.imag], axis=1).reshape(2 * count, -1)
    return Waves(cycle, terms[: cycle.period - 1], 2)


class CycleFit(NamedTuple):
    values: Array
    """With a mean of zero over a cycle."""
    used: list[Waves]
    penalty: float
    parts: tuple[Array, ...] = ()
    terms: tuple[int, ...] = ()
    """For each cycle that is used, its values and its number of terms."""


def fit_seasons(
    values: Array,
    rows: Array,
    offered: Sequence[Waves],
    needed: bool = False,
    shape: Shape | None = None,
) -> CycleFit:
    """Give each cycle as many harmonics as are worth log n a term, in AR(1) noise about a line.

    A cycle that is `needed` keeps its first. A `shape` with breaks takes the place of the line.
    """
    n = len(values)
    total = 0.0
    used = list[Waves]()
    if not offered or n < 4:
        return CycleFit(np.zeros(n), used, total)
    line = np.array([np.ones(n), (rows - rows.mean()) / np.ptp(rows)])
    terms = np.vstack([line, *(each.terms[:, rows] for each in offered), values])
    columns = terms
    if shape is not None and len(shape.edges) > 2:
        columns = terms - piecewise(terms, line[1], shape, 0)
        columns[1] *= shape.degree > 0
    owners = np.repeat(np.arange(-1, len(offered)), [2, *(len(each.terms) for each in offered)])
    residuals = values - _solve(columns @ columns.T, np.arange(len(owners)))[0] @ columns[:-1]
    rho = lag_one(residuals, residuals @ residuals + FLOOR) if n > 2 * len(owners) else 0
    white = whitened(columns, rho)
    products = white @ white.T
    kept = np.ones(len(owners), bool)
    for at, waves in enumerate(offered):
        own = np.flatnonzero(owners == at)
        others = np.flatnonzero(kept & (owners != at))
        counts = np.minimum(np.arange(0, len(own) + waves.at_once, waves.at_once), len(own))
        counts = counts[needed and len(own) > 0 :]
        counts = counts[: max(1, np.sum(2 * counts < n))]
        squares = _solve(products, np.concatenate([others, own]))[1][len(others) + counts - 1]
        free = np.maximum(n - len(others) - counts, 1)
        count = counts[np.argmin(n * np.log(squares / free + FLOOR) + counts * math.log(n))]
        kept[own[count:]] = False
        used += [waves] if count else []
        total += count * math.log(n)
    chosen = np.flatnonzero(kept)
    sizes = _solve(products, chosen)[0]
    owners = owners[chosen]
    cycles, numbers = np.unique_counts(owners[2:])
    each = [(sizes * (owners == at)) @ terms[chosen] for at in cycles]
    cycle = sum(each, np.zeros(n))
    return CycleFit(cycle - cycle.mean(), used, total, tuple(each), tuple(numbers.tolist()))


def _solve(products: Array, chosen: Array) -> tuple[Array, Array]:
    """Regress the last column on those chosen. Also return the squares left after each."""
    square = products[np.ix_(chosen, chosen)]
    lower = np.linalg.cholesky(square + np.eye(len(chosen)) * (1e-10 * square.max() + FLOOR))
    parts = np.linalg.solve(lower, products[chosen, -1])
    return np.linalg.solve(lower.T, parts), np.abs(products[-1, -1] - (parts * parts).cumsum())
