"""Finds the steps that anyone would see in a plot of the rows, with no model of the noise."""

from __future__ import annotations

import math

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination import tuning
from gpu_npcp._examination.fits import Shape, fit
from gpu_npcp._examination.outliers import cleaned
from gpu_npcp._examination.scan import Scan, allowed, first_edges, redate, without_the_weak
from gpu_npcp._maths.evidence import FLOOR


def glaring_steps(values: Array, min_size: int) -> Array:
    """Return the edges, from 0 to n, of levels whose steps all stand far out of the noise.

    Steps that do not are dropped one after another. What they explained then counts as noise, so a
    record that wanders or has floods ends with none.
    """
    clean = cleaned(values, min_size)

    def profile(edges: Array) -> Array:
        gains = np.array(Scan(edges, None, 0).gains(clean))
        return np.where(allowed(edges, min_size), gains, -np.inf)

    edges = first_edges(clean, min_size)
    while len(edges) > 2:
        edges, gains, _, _ = redate(edges, profile)
        is_faint = _are_faint(values, clean, edges, min_size)
        if not is_faint.any():
            break
        edges = without_the_weak(edges, np.where(is_faint, gains, np.inf), gains[is_faint].max())
    return edges


def _are_faint(values: Array, clean: Array, edges: Array, min_size: int) -> Array:
    """A glaring step is large, sure and sudden."""
    from scipy.special import ndtri

    sizes = np.diff(edges)
    levels = np.add.reduceat(clean, edges[:-1]) / sizes
    errors = clean - levels.repeat(sizes)
    # Outliers count here if they are common, as when a direction keeps passing north.
    share = 1 - tuning.MANY_OUTLIERS
    overall = np.quantile(np.abs(values - levels.repeat(sizes)), 2 * share - 1) / ndtri(share)
    variances = np.maximum(np.add.reduceat(errors**2, edges[:-1]) / sizes, overall**2) + FLOOR
    jumps = np.diff(levels)
    deviations = np.sqrt(variances)
    is_large = np.abs(jumps) > deviations[1:] + deviations[:-1]
    # An outline charges a step about this much, for its size and its date.
    cost = 3 * math.log(len(values) / len(jumps))
    is_sure = jumps**2 > cost * _variances_of_jumps(errors, edges, variances, min_size)
    return np.asarray(~(is_large & is_sure & _are_sudden(clean, edges, jumps, min_size)))


def _variances_of_jumps(errors: Array, edges: Array, variances: Array, min_size: int) -> Array:
    """Allow for a storm about each step, for persistence, and for the choice of the rows."""
    from scipy.ndimage import uniform_filter1d

    nearby = uniform_filter1d(errors**2, tuning.NEIGHBOURS)[edges[1:-1]]
    rows = np.diff(edges) - min_size + 1
    before = np.maximum(variances[:-1], nearby) / rows[:-1]
    after = np.maximum(variances[1:], nearby) / rows[1:]
    # For AR(1) noise this ratio is (1 + rho) / (1 - rho). In medians a missed step adds little,
    # but among tied values they say nothing.
    squares = np.array([errors[1:] + errors[:-1], errors[1:] - errors[:-1]]) ** 2
    sums, differences = np.median(squares, axis=1)
    if differences < FLOOR:
        sums, differences = squares.mean(axis=1)
    return np.asarray((before + after) * max((sums + FLOOR) / (differences + FLOOR), 1))


def _are_sudden(clean: Array, edges: Array, jumps: Array, min_size: int) -> Array:
    """Half of a step must show in the rows next to it, and between lines through its two sides."""
    splits = edges[1:-1]
    near = splits[:, None] + np.arange(min_size)
    across = clean[near].mean(axis=1) - clean[near - min_size].mean(axis=1)
    apart = Shape(edges, 0, np.zeros(len(jumps), bool))
    lines = fit(clean, np.arange(float(len(clean))), apart).values
    gaps = lines[splits] - lines[splits - 1]
    return np.asarray(np.minimum(across * jumps, gaps * jumps) > jumps**2 / 2)


def staircase(values: Array, edges: Array) -> Array:
    """Return levels with just these steps. Each is measured nearby, so that a trend is no part."""
    jumps = [
        median(values[split:stop][: tuning.SPELL]) - median(values[start:split][-tuning.SPELL :])
        for start, split, stop in zip(edges, edges[1:], edges[2:], strict=False)
    ]
    return np.cumsum([0, *jumps]).repeat(np.diff(edges))
