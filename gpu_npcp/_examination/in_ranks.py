"""Checks each change of several columns against the ranks of the rows between its neighbours.

Among many skewed columns, some have a few wild values in a row by chance. The permutations miss
that, since they shuffle what the fit has left. Ranks have one law whatever the tails are.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination.pooled import Pool
from gpu_npcp._examination.scan import Scan
from gpu_npcp._maths.effects import CYCLE, DEPENDENCE, LOCATION, MEMORY, RELATION, SPREAD
from gpu_npcp._maths.evidence import FLOOR
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.ranks import column_midranks, normal_scores

_MOST_CHECKED = 12
"""Chance does not make more series than these clear at one row."""
_NEWTON_STEPS = 12
_BY_CHANCE = 3.0


def evidence_in_ranks(pool: Pool, ratios: Array, rows: Array) -> Array:
    """Lower the (series,) evidence for a change at the middle one of three rows as given."""
    ratios = ratios.copy()
    clearest = np.argsort(-ratios, kind="stable")[:_MOST_CHECKED]
    for member in clearest[ratios[clearest] > math.log(len(pool.rows))].tolist():
        ratios[member] = min(ratios[member], _of_series(pool, member, rows))
    return ratios


def _of_series(pool: Pool, member: int, rows: Array) -> float:
    """Return the evidence in the ranks of its own columns, or infinity if those cannot judge it."""
    series = pool.series[member]
    if series.steps is not None or series.is_radius or series.kind in (CYCLE, RELATION):
        return math.inf
    sources = (
        [series] if series.kind == LOCATION else map(pool.of_column.__getitem__, series.columns)
    )
    sources = [each.fine or each for each in sources]
    shared = functools.reduce(np.intersect1d, (each.rows for each in sources))
    start, split, stop = shared.searchsorted(rows).tolist()
    if not start + 1 < split < stop - 1:
        return math.inf
    split -= start
    places = [each.rows.searchsorted(shared[start:stop]) for each in sources]
    values = np.column_stack([each.values[own] for each, own in zip(sources, places, strict=True)])
    if _is_persistent(values, split):
        return math.inf
    z = standardised(normal_scores(values[None]))[0].T
    of_kind = {
        LOCATION: [],
        SPREAD: [z[0] ** 2],
        MEMORY: [z[0] * np.roll(z[0], 1)],
        DEPENDENCE: [np.abs(z[0] - z[-1]), np.abs(z[0] + z[-1])],
    }
    found = [deviance(each, split) for each in (*z, *of_kind[series.kind])]
    if pool.outlines[member].shape.tilts and series.kind == LOCATION and not series.is_tied:
        lines = Scan(np.array([0, len(values)]), sources[0].times[places[0]], 0)
        found += [each[split] for each in lines.ratios(z[0])]
    return float(max(found))


def _is_persistent(values: Array, split: int) -> bool:
    """Whether the ranks within the two sides of (n, K) values follow each other, or alternate."""
    ranks = np.concatenate(
        [column_midranks(each[None]) / len(each) for each in np.split(values, [split])], axis=1
    )
    z = standardised(ranks)[0]
    products = z[1:] * z[:-1]
    errors = np.sqrt((products * products).sum(axis=0)) + FLOOR
    return bool((np.abs(products.sum(axis=0)) > _BY_CHANCE * errors).any())


def deviance(scores: Array, split: int) -> float:
    """Return the evidence that scores tell the side of a split, by logistic regression.

    That is the saddlepoint of their sum under permutations, so it holds for many ties too.
    """
    from scipy.special import expit, log_expit

    n = len(scores)
    signs = np.where(np.arange(n) < split, 1.0, -1.0)
    terms = signs * np.array([np.ones(n), (scores - scores.mean()) / (scores.std() + FLOOR)])
    weights = np.array([math.log(split / (n - split)), 0.0])
    first = best = log_expit(weights @ terms).sum()
    step_size = 1.0
    for _ in range(_NEWTON_STEPS):
        errors = expit(-weights @ terms)
        curvature = (terms * errors * (1 - errors)) @ terms.T + 1e-9 * np.eye(2)
        tried = weights + step_size * np.linalg.solve(curvature, terms @ errors)
        gain = log_expit(tried @ terms).sum() - best
        if gain < 0:
            step_size /= 2
            continue
        weights = tried
        best += gain
        if gain < 0.01:
            break
        step_size = 1.0
    return float(2 * (best - first))
