"""Fits the null model robustly, and takes it out of samples before their scores are made."""

from __future__ import annotations

from typing import NamedTuple

from gpu_npcp._array_api import (
    AnyArray,
    as_float,
    beside,
    namespace,
    power_of_two_below,
    row_sums,
    upper_median,
)
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.huber import huber_coefficients
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.outliers import without_outliers
from gpu_npcp._maths.ties import dither, untied_ranks

_ROUNDING = 2.0**-44
"""Of the largest value. Residuals differ by less only through errors of arithmetic."""
_EXACT = 2.0**-40


def normalised(values: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the values over twice a (B, 1, d) power of two that brings them below 1, and that."""
    xp = namespace(values)
    units = power_of_two_below(xp.max(xp.abs(values), axis=1, keepdims=True))
    return values / units / 2, units


class Regression(NamedTuple):
    """A robust fit of the model's basis to `normalised` values."""

    residuals: AnyArray
    """(B, n, d), up to a level in each season."""
    moved: AnyArray
    """Which rows the fit has moved. A season with one value, as a dry one, is left as it is."""


def regress(values: AnyArray, model: NullModel) -> Regression:
    """A line alone is that of Theil and Sen. With covariates, the regression is Huber's."""
    if not model.columns:
        return Regression(values, False)
    xp = namespace(values)
    varies = model.groups.varies(values)
    if model.covariates is None:
        assert model.times is not None
        times = model.times - model.times[:, :1]
        slopes = model.groups.median_slopes(values, times, varies)
        fitted = slopes * beside(values, times[..., None])
        moved = varies & (slopes != 0)
    else:
        basis = beside(values, model.basis)
        fitted = basis @ huber_coefficients(values, basis, model.groups)
        moved = varies
    residuals = model.centred(values - fitted * as_float(varies))
    if model.covariates is not None:  # an exact relation leaves more rounding than a line does
        residuals = xp.where(
            xp.max(xp.abs(residuals), axis=1, keepdims=True) > _EXACT, residuals, 0.0
        )
    return Regression(xp.round(residuals / _ROUNDING) * _ROUNDING, moved)


def about_medians(residuals: AnyArray, model: NullModel) -> AnyArray:
    """Take each season's median from the residuals of `regress`."""
    if model.is_plain:
        return residuals - upper_median(residuals)
    return residuals - model.groups.medians(residuals)


def anomalies_of(samples: AnyArray, model: NullModel) -> AnyArray:
    """Return what the whole robust fit leaves of the `normalised` samples."""
    return about_medians(regress(normalised(samples)[0], model).residuals, model)


def robust_residuals(samples: AnyArray, model: NullModel) -> AnyArray:
    """Return the anomalies with their outliers pulled in, which suits them to least squares."""
    return without_outliers(anomalies_of(samples, model))


def seasonal_ranks(values: AnyArray, groups: Groups) -> AnyArray:
    """Return the midranks within each season, centred and scaled to lie between -1 and 1."""
    return groups.midranks(values) / groups.sizes[..., None]


def seasonal_anomalies(values: AnyArray, groups: Groups) -> AnyArray:
    """Give every season that varies a mean of zero, and the spread of all of them together."""
    values = groups.centred(values)
    variances = groups.means(values * values)
    pooled = row_sums(variances) / variances.shape[1]
    xp = namespace(values)
    return values * xp.sqrt(pooled / xp.where(variances > 0, variances, 1.0))


class Anomalies(NamedTuple):
    """What the null model leaves of some samples, in the forms that scores are made from."""

    values: AnyArray
    """As the statistic sees them."""
    noise: AnyArray
    """In the samples' own units. It may be empty without a basis, where no score needs it."""
    residuals: AnyArray
    """Those of `regress`. Empty without a basis."""


def _regressed(scaled: AnyArray, model: NullModel, for_ranks: bool) -> tuple[AnyArray, AnyArray]:
    """Return what goes on to the seasons, and `Anomalies.residuals`."""
    if not model.columns:
        return scaled, scaled[:, :0]
    residuals, moved = regress(scaled, model)
    if not for_ranks:
        return residuals, residuals
    # The fit would put tied values in the order of its own basis.
    noise = dither(scaled)
    if isinstance(noise, float):
        return residuals, residuals
    varies = namespace(scaled).any(residuals != 0, axis=1, keepdims=True)
    return residuals + noise * (moved & varies), residuals


def adjusted(values: AnyArray, model: NullModel, for_ranks: bool) -> Anomalies:
    scaled, units = normalised(values)
    scaled, residuals = _regressed(scaled, model, for_ranks)
    if model.seasons is None and (model.columns or not for_ranks):
        noise = scaled * units * 2
        return Anomalies(noise, noise, residuals)
    if for_ranks and not model.columns:
        return Anomalies(seasonal_ranks(scaled, model.groups), residuals, residuals)
    noise = seasonal_anomalies(scaled, model.groups) * units * 2
    seen = seasonal_ranks(scaled, model.groups) if for_ranks else noise
    return Anomalies(seen, noise, residuals)


def across_seasons(values: AnyArray, model: NullModel, for_ranks: bool) -> Anomalies:
    """Return `adjusted`, but with values that may be compared from one season to another.

    Ranks within a season say only that a value is its lowest, however far it lies below the rest.
    """
    found = adjusted(values, model, for_ranks and bool(model.columns))
    return found._replace(values=found.noise)


def ranks_to_simulate(values: AnyArray, model: NullModel) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the `untied_ranks` of one column's anomalies, and then `Anomalies.residuals`."""
    scaled = normalised(values)[0] if model.columns else values
    scaled, residuals = _regressed(scaled, model, for_ranks=True)
    return *untied_ranks(scaled, model.groups), residuals
