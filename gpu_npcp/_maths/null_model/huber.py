"""Huber's regression, which a few wild values of the response hardly move."""

from __future__ import annotations

from gpu_npcp._array_api import AnyArray, namespace
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.outliers import typical_size

LIMIT = 2.0
"""In median absolute residuals. That is the usual 1.345 standard deviations of normal noise."""
_ROUNDS = 12
"""It is fixed, so that a sample's fit does not depend on the rest of its batch."""
_RIDGE = 1e-14


def huber_coefficients(values: AnyArray, design: AnyArray, groups: Groups) -> AnyArray:
    """Regress (B, n, d) values on a (B, n, q) design, with a level for each group.

    Return the (B, q, d) coefficients, by reweighted least squares. The columns of the design have
    about unit length. One that is zero gets a coefficient of zero.
    """
    xp = namespace(values)
    columns = [values[:, :, j : j + 1] for j in range(values.shape[2])]
    return xp.concat([_of_one_column(each, design, groups) for each in columns], axis=2)


def _of_one_column(values: AnyArray, design: AnyArray, groups: Groups) -> AnyArray:
    xp = namespace(values)
    identity = xp.eye(design.shape[2], device=values.device)
    residuals = values - groups.medians(values)
    for _ in range(_ROUNDS):
        limit = LIMIT * typical_size(residuals) + 1e-100
        weights = limit / xp.maximum(xp.abs(residuals), limit)
        mass = groups.means(weights)
        response = values - groups.means(weights * values) / mass
        regressors = design - groups.means(weights * design) / mass
        weighted = (weights * regressors).mT
        products = weighted @ regressors
        ridge = _RIDGE * xp.max(products, axis=(1, 2), keepdims=True) + 1e-300
        coefficients = xp.linalg.solve(products + ridge * identity, weighted @ response)
        residuals = response - regressors @ coefficients
    return coefficients
