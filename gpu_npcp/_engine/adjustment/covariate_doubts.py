"""Looks for ways in which covariates mislead: a wild value, a curve, and a noisy reference."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._errors import notice
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.features.base import centred, standardised
from gpu_npcp._maths.null_model.anomalies import normalised, robust_residuals
from gpu_npcp._maths.null_model.model import COLLINEAR, NullModel, unit_length
from gpu_npcp._maths.null_model.persistence import autocorrelation, effective_rows
from gpu_npcp._maths.null_model.relation import common_slopes
from gpu_npcp._maths.null_model.segments import segments_of
from gpu_npcp._maths.null_model.steps import Steps, chi_squares, rows_before
from gpu_npcp._maths.null_model.trends import CLEARLY_BETTER
from gpu_npcp._maths.ranks import column_midranks
from gpu_npcp._wording import name_among_covariates

_LEVEL = 0.005
"""Of each test here. The other warnings of the package are as rare."""
_COLUMNS_JUDGED = 5
_CLEAR_SHIFT = 3.0
"""In standard errors."""
_WILD_SHARE = 0.9
"""A value is wild if it accounts for more than this share of its covariate's variance."""
_MOST_REPEATS = 0.2
"""It may repeat, as a code does, in up to this share of the rows."""


def find_doubts(
    values: Array, model: NullModel, names: Sequence[Hashable], splits: Sequence[int]
) -> dict[str, str]:
    """Judge an (n, d) sample in which changes were found at these splits.

    Return what to tell the user, as the end of a sentence about a series, by its cause.
    """
    if model.covariates is None:
        return {}
    subjects = [name_among_covariates(names, at) for at in range(len(names))]
    for subject, covariate in zip(subjects, model.covariates[0].T, strict=True):
        wild = _wild_value(covariate)
        if wild is not None:  # it would pass for a curve too
            return {
                "wild": f"a value of {subject}, {wild:g}, so far from the rest that it alone sets "
                "the slope; if it is a fault or a code, make it NaN and omit its row, and "
                "otherwise take logarithms"
            }
    samples = normalised(values[None, :, :_COLUMNS_JUDGED])[0]
    edges = [0, *splits, model.n]
    found = {}
    curved = " and ".join(subjects[at] for at in _curved(samples, model, edges))
    if curved:
        found["curve"] = (
            f"a relation to {curved} that seems to be curved, which can pass for a change or hide "
            "one; give the square of the covariate as well, or take logarithms"
        )
    for start, split, stop in zip(edges, edges[1:], edges[2:], strict=False):
        if _is_shared_step(samples[:, start:stop], model.between(start, stop), split - start):
            found["reference"] = (
                "a change that its covariates seem to share. A noisy covariate, such as a "
                "reference station, takes out only a part of such a change, so the rest may be "
                "false; if it measures the same thing, test the difference between the two"
            )
    return found


def warn_of_covariates(sample: Sample, model: NullModel, splits: Sequence[int]) -> tuple[str, ...]:
    """Give the warnings for one series, and return their words."""
    if model.covariates is None:
        return ()
    doubts = find_doubts(to_host(sample.values), model, sample.covariate_names, splits)
    for words in doubts.values():
        notice(f"x has {words}")
    return tuple(doubts.values())


def _wild_value(covariate: Array) -> float | None:
    """The fit resists wild values of the series, but not of a covariate."""
    scaled = normalised(covariate[None, :, None])[0].ravel()
    farthest = np.abs(scaled - np.median(scaled)).argmax()
    rest = scaled[scaled != scaled[farthest]]
    if len(rest) < (1 - _MOST_REPEATS) * len(scaled) or not np.ptp(rest):
        return None
    is_wild = len(rest) * rest.var() < (1 - _WILD_SHARE) * len(scaled) * scaled.var()
    return float(covariate[farthest]) if is_wild else None


def _beyond(model: NullModel, more: Array) -> NullModel:
    """Return a model of what more regressors add to this one. That is not orthogonalised again."""
    rest = model.residuals(unit_length(more))
    return NullModel(model.n, covariates=rest * (np.linalg.norm(rest, axis=1) > COLLINEAR))


def _curved(samples: Array, model: NullModel, edges: Sequence[int]) -> Iterator[int]:
    """Yield each covariate whose curve is clear beside the changes, or fits as well as they do."""
    residuals = model.residuals(robust_residuals(samples, model))
    p = model.loadings.shape[2]
    level = _LEVEL / (p * samples.shape[2])
    steps = rows_before(np.array(edges[1:-1]), model.n).T * 1.0
    turns = steps[..., None] * model.loadings[:, :, None]
    assert model.covariates is not None
    regressors = [model.covariates, steps, turns.reshape(1, model.n, -1)]
    broken = replace(model, covariates=np.concatenate(regressors, axis=2))
    about_changes = broken.residuals(residuals)
    for at in range(p):
        loading = model.loadings[..., at, None]
        curve = standardised(column_midranks(loading)) ** np.arange(1, 4)

        if (_pvalues(about_changes, broken, curve) < level).any():
            yield at
        elif len(edges) > 2:
            by_curve = _fit(residuals, _beyond(model, curve).residuals(residuals))
            is_rival = by_curve > _fit(residuals, about_changes) - CLEARLY_BETTER
            if (is_rival & (_pvalues(residuals, model, curve) < level)).any():
                yield at


def _fit(residuals: Array, left: Array) -> Array:
    """Return (d,) chi-squares for a fit that leaves so much of the residuals."""
    shares = (left**2).sum(axis=(0, 1)) / ((residuals**2).sum(axis=(0, 1)) + 1e-300)
    return np.asarray(chi_squares(1 - shares, residuals.shape[1]))


def _pvalues(residuals: Array, model: NullModel, more: Array) -> Array:
    """Test whether each of the d columns of a model's residuals needs more regressors.

    The noise may vary in size, and may be persistent.
    """
    from scipy.special import chdtrc

    beyond = _beyond(model, more)
    (added,) = beyond.basis
    left = beyond.residuals(residuals) * model.inflation(added)[..., None] ** 2  # as for HC3 errors
    scores = added[None] * left[0].T[..., None]
    sums = residuals[0].T @ added
    covariances = scores.mT @ scores
    statistics = (sums[:, None] @ np.linalg.pinv(covariances) @ sums[..., None]).ravel()
    rho = autocorrelation(scores).max(axis=(1, 2)).clip(0, 0.97)
    return np.asarray(chdtrc(more.shape[2], statistics * effective_rows(rho)))


def _is_shared_step(samples: Array, model: NullModel, split: int) -> bool:
    """Whether noise in the covariates could have left the step in the residuals.

    Noise shrinks the slope. The true one then lies between that of the regression and that of the
    reverse regression, which is larger by the factor 1 / R² (Frisch 1934).
    """
    sides = segments_of([0, split, model.n])
    explained = centred(model.covariates) @ common_slopes(samples, model, sides)
    both = np.concatenate([explained, samples - explained], axis=2)
    bare = replace(model, covariates=None)
    after = 1.0 - rows_before(np.array([split]), model.n)
    step = bare.residuals(after)
    norm = (step * step).sum() + 1e-300
    rest = bare.residuals(both)
    shifts = (rest * step).sum(axis=(0, 1)) / norm
    variances = ((rest - step * shifts) ** 2).mean(axis=(0, 1)) + 1e-300
    shared, own = np.split(shifts, 2)
    of_covariates, of_noise = np.split(variances, 2)
    is_clear = shared**2 * norm > _CLEAR_SHIFT**2 * of_covariates
    gains = Steps(rest[..., : samples.shape[2]], bare).gains
    is_clear &= 2 * gains[0, split - 1] > gains[0].max(axis=0)  # and it is at about this date
    error = np.sqrt(of_noise / norm)
    most = 1.5 * np.abs(shared) * of_noise / of_covariates + _CLEAR_SHIFT * error
    own = own * np.sign(shared)
    return bool((is_clear & (own > error) & (own < most)).any())
