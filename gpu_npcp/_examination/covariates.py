"""Fits a column's covariates together with its outline and its cycles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination.fits import Shape
from gpu_npcp._examination.harmonics import CycleFit
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.relation import Relation, fit_relation_beside
from gpu_npcp._maths.null_model.segments import segments_of


def rivals_of(shape: Shape, cycles: CycleFit, rows: Array, times: Array) -> tuple[Array, Groups]:
    """Return what else explains a column: (1, n, any) regressors, and groups with a level each."""
    segments = segments_of(shape.edges)
    scaled = 2 * (times - times[0]) / (np.ptp(times) + 1e-300) - 1
    columns = [scaled**power for power in range(1, shape.degree + 1)]
    if shape.joined is not None:
        columns += [scaled * (segments.codes[0] == at) for at in range(len(shape.edges) - 1)]
    for waves, count in zip(cycles.used, cycles.terms, strict=False):
        columns += list(waves.terms[:count, rows])
    return np.reshape(columns, (-1, len(rows))).T[None], segments


def relation_of(
    values: Array, covariates: Array, rivals: tuple[Array, Groups], edges: Sequence[int] | Array
) -> Relation:
    """Fit (n,) values. Their slopes on the covariates change at the inner `edges` alone."""
    return fit_relation_beside(values[None, :, None], covariates[None], segments_of(edges), *rivals)
