"""Decides whether switches between regimes rival the account of a record, and makes them one."""

from __future__ import annotations

import functools
import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.fits import Shape
from gpu_npcp._examination.pooled import Pool
from gpu_npcp._examination.regimes import Regimes
from gpu_npcp._examination.run import Examination
from gpu_npcp._examination.scan import without_the_weak
from gpu_npcp._examination.significance import (
    Account,
    bar_for_naming,
    described,
    own_edges,
    pvalues_of,
    weigh,
)
from gpu_npcp._maths.evidence import FLOOR

Told = tuple[Examination, Account]


def with_regimes(
    examination: Examination, accounts: list[Account], alpha: float, count: int, seed: int
) -> list[Told]:
    """Return the best account and any alternative. That of regimes has its own examination."""
    found = [(examination, each) for each in accounts]
    known = [each.row for each in accounts[0].breaks]
    added = max(tuning.FEWEST_SWITCHES, math.ceil(len(known) / 2))
    columns = [each.series for each in examination.columns]
    rows = functools.reduce(np.intersect1d, (each.rows for each in columns))
    has_room = len(rows) > (len(known) + added) * tuning.BRIEF
    if not (has_room and _may_hide_regimes(examination, accounts[0])):
        return found
    values = np.array([each.values[each.rows.searchsorted(rows)] for each in columns]).clip(-2, 2)
    regimes = Regimes(values, columns[0].rules.min_size)
    edges = regimes.best_edges(len(known) + added)
    if edges is None:
        return found
    rival = regimes.less(_trends(accounts[0], rows))
    of_rival = np.union1d(rows.searchsorted(known), edges[[0, -1]])
    skewness = _skewness(regimes.innovations(edges))
    if regimes.cost(edges) > rival.cost(of_rival) + tuning.CLOSE or skewness > 3 * tuning.SKEWED:
        return found
    null = regimes.null(edges, count, np.random.default_rng([seed, 2]))
    edges, pvalues = _significant(regimes, edges, null, alpha)
    if len(pvalues) < len(known) + added:
        return found
    own = _account(examination.on_rows(), rows, edges, regimes.profiles(edges), pvalues)
    added = len(pvalues) - len(known)
    gain = rival.cost_in_storms(of_rival) - regimes.cost(edges)
    is_clear = added >= 2 * tuning.FEWEST_SWITCHES and gain > tuning.CLOSE * added
    return [own, found[0]] if is_clear and skewness < tuning.SKEWED else [found[0], own]


def _may_hide_regimes(examination: Examination, best: Account) -> bool:
    """They pass for persistence or for bursts. In a record with a cycle, so does the weather."""
    if not examination.may_switch or any(each.seasons.used for each in examination.columns):
        return False
    columns = list(zip(examination.series, best.outlines, strict=True))[: len(examination.columns)]
    return any(
        series.fine or outline.noise.rho > tuning.PERSISTENT / 2 for series, outline in columns
    )


def _trends(account: Account, rows: Array) -> Array:
    """Return the (d, rows) fits of the columns that follow lines, and zeros for the others."""
    columns = list(zip(account.pool.series, account.outlines, strict=True))[: account.pool.columns]
    return np.array(
        [
            np.interp(rows, series.rows, outline.fitted) * outline.shape.tilts
            for series, outline in columns
        ]
    )


def _skewness(innovations: Array) -> float:
    """Return the mean size of that of (d, n) innovations. A river rises fast and falls slowly."""
    skews = (innovations**3).mean(axis=1) / (innovations.std(axis=1) ** 3 + FLOOR)
    return float(np.abs(skews).mean())


def _significant(regimes: Regimes, edges: Array, null: Array, alpha: float) -> tuple[Array, Array]:
    """Drop the switches that are not. Return the edges that are left, and their p-values."""
    while True:
        heights = np.array([each.max() for each in regimes.profiles(edges)])
        pvalues = pvalues_of(heights, edges[2:] - edges[:-2], edges[-1], null, len(heights))
        weak = pvalues > alpha
        if not weak.any():
            return edges, pvalues
        edges = without_the_weak(edges, np.where(weak, heights, np.inf), heights[weak].max())


def _account(
    examination: Examination, rows: Array, edges: Array, profiles: list[Array], pvalues: Array
) -> Told:
    """Fit every series with the switches, to tell in which of them each one shows."""
    switches = rows[edges[1:-1]]
    everywhere = np.ones(len(switches), bool)
    outlines = [
        each.outliner.judge(Shape(own_edges(each, switches.tolist(), everywhere)[0]))
        for each in examination.series
    ]
    pool = Pool(examination.series, outlines)
    places = np.array([0, *pool.rows.searchsorted(switches), len(pool.rows)])
    breaks = described(pool, places, pvalues, lambda heights, _: heights > 2 * bar_for_naming(pool))
    breaks = [
        each._replace(rows=rows[start:stop], profile=profile)
        for each, start, stop, profile in zip(breaks, edges, edges[2:], profiles, strict=False)
    ]
    return examination, weigh(pool, breaks)._replace(of_regimes=True)
