"""Tests each trend, drift and cycle that a penalty has chosen, before anything is said of it."""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination.fits import Shape, fit, whitened
from gpu_npcp._examination.noise import MOST, fit_noise, worth_in_rows
from gpu_npcp._examination.outline import Outline
from gpu_npcp._examination.pooled import as_ar1, corrected_rho
from gpu_npcp._examination.signals import Signal
from gpu_npcp._examination.significance import Account
from gpu_npcp._maths.effects import LOCATION
from gpu_npcp._maths.evidence import FLOOR

_QUADRATURE = {-math.sqrt(3): 1 / 6, 0.0: 2 / 3, math.sqrt(3): 1 / 6}
"""Gauss and Hermite's points and weights for the mean over a normal law."""


def _pvalue(series: Signal, outline: Outline, full: Shape, simpler: Shape) -> float:
    """Return that of the F test between two shapes, in the outline's noise.

    A trend and persistence look alike, so it is averaged over what the persistence may be.
    """
    from scipy.special import fdtrc

    values = as_ar1(series, outline)[0] + outline.curve
    terms = full.parameters - simpler.parameters
    free = max(len(values) - full.parameters, 1)

    def given(rho: float) -> float:
        left, left_by_simpler = (
            np.sum(whitened(values - fit(values, series.times, each, rho).values, rho) ** 2)
            for each in (full, simpler)
        )
        ratio = max(left_by_simpler - left, 0) / terms / (left / free + FLOOR)
        return float(fdtrc(terms, free, ratio))

    if not series.rules.persistent:
        return given(0)
    rho = corrected_rho(series, outline, outline.noise.persistence)
    error = math.sqrt((1 - outline.noise.persistence**2) / len(values))
    return sum(
        weight * given(float(np.clip(rho + point * error, -MOST, MOST)))
        for point, weight in _QUADRATURE.items()
    )


def _passing(series: Signal, outline: Outline, steps: Array, level: float) -> tuple[Outline, float]:
    """Straighten a curve and then level a line, as far as they fail. Return the trend's p-value.

    `steps` are edges at which the series may jump, though its outline does not.
    """
    shape = outline.shape
    n = len(series.rows)
    if shape.joined is not None:
        levels = Shape(np.array([0, *shape.jumps, n]))
        return outline, _pvalue(series, outline, shape, levels)
    edges = np.union1d(shape.edges, steps)
    if shape.degree > 1:
        curve = Shape(edges, shape.degree)
        if _pvalue(series, outline, curve, Shape(edges, 1)) > level:
            outline = series.outliner.judge(Shape(shape.edges, 1))
    pvalue = _pvalue(series, outline, Shape(edges, outline.shape.degree), Shape(edges))
    is_asked_for = series.kind == LOCATION and series.rules.trend == "linear"
    if pvalue > level and not is_asked_for:
        outline = series.outliner.judge(Shape(shape.edges))
    return outline, pvalue


def with_trends_tested(account: Account, columns: int) -> Account:
    """The `columns` come first among the series. Trends share alpha, and so do drifts."""
    all_series = account.pool.series
    outlines = list(account.outlines)
    derived = sum(each.kind != LOCATION for each in all_series)
    rows = [each.row for each in account.breaks]
    pvalues = {}
    cost = account.cost
    for member, series in enumerate(all_series):
        is_column = member < columns
        if not outlines[member].shape.tilts or (series.kind == LOCATION and not is_column):
            continue
        steps = series.rows.searchsorted(np.compress(account.glaring_in(member), rows))
        tries = columns if is_column else derived
        outline, pvalue = _passing(series, outlines[member], steps, series.rules.alpha / tries)
        leads = any(each.parts[0][0] == member and not each.is_diffuse for each in account.breaks)
        may_level = is_column and columns > 1 and series.rules.trend == "auto" and not leads
        if may_level and outline.shape.joined is not None and pvalue * tries > series.rules.alpha:
            outline = series.outliner.judge(Shape(outline.shape.edges))
        if is_column and outline is not outlines[member]:
            loss = outline.cost - series.outliner.judge(outlines[member].shape).cost
            if len(series.outlines) > 1:  # it could as well have kept its levels
                loss = min(loss, series.outlines[0].cost - series.outlines[1].cost)
            cost += max(loss, 0)
        outlines[member] = outline
        pvalues[member] = min(pvalue * tries, 1.0)
    return account._replace(outlines=outlines, cost=cost, trend_pvalues=pvalues)


def cycle_pvalue(series: Signal, cycle: Array, terms: int) -> float:
    """Test a cycle that has been taken out of a series, by the ratio of likelihoods.

    Without the cycle, both the shape and the noise are fitted again, so either may stand in for it.
    """
    from scipy.special import chdtrc

    best = series.best
    anomalies = best.fitted + (series.values - best.fitted).clip(-2, 2)

    def cost(values: Array) -> float:
        residuals = values - fit(values, series.times, best.shape).values
        return fit_noise(residuals, series.rules.persistent, for_a_cycle=True).cost

    # In few independent rows the ratio runs high, as the cycle and the noise fit each other.
    rows = worth_in_rows(best.noise)
    ratio = max(cost(anomalies + cycle) - cost(anomalies), 0) * rows / (rows + terms + 2)
    return float(chdtrc(terms, ratio))
