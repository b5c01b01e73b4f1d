"""What is expected of each channel: its cycle, and the part that covariates explain."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.covariates import fewest_rows_for
from gpu_npcp._maths import gappy
from gpu_npcp._monitoring.covariates import RunningFit
from gpu_npcp._monitoring.quick.channels import encoded
from gpu_npcp._monitoring.quick.timeline import RowTimes, Timeline

_CLIPPED = np.array([0.02, 0.98])
"""Before a fit by least squares, values are brought within these quantiles."""
_FARTHEST_IN_A_SUM = 2.5
"""In standard deviations."""
_WORST_CONDITION = 1e12


@dataclass(eq=False)
class Baseline:
    """It is for C channels, G groups of seasons and q waves. What is not needed is None.

    Saved monitors store these fields by name.
    """

    forms: Array
    """As `channels.forms_of` gives them."""
    centres: Array | None = None
    """(G, C): the seasons' levels, less their mean."""
    amplitudes: Array | None = None
    """(q, C)"""
    of_covariates: Array | None = None
    """(q, B or 1, p): the covariates' own amplitudes, which must not count as their effect."""
    fit: RunningFit | None = None
    """One for each channel."""
    terms: Array | None = None
    """(2, C): the origin of each channel in its series' sum, and its factor there."""

    @classmethod
    def learn(
        cls,
        values: Array,
        covariates: Array | None,
        times: RowTimes,
        timeline: Timeline,
        forms: Array,
    ) -> tuple[Baseline, Array]:
        """Take (n, B d) values and (n, B or 1, p) covariates. Also return the `anomalies`."""
        baseline = cls(forms)
        found = baseline._encoded(values)
        if timeline.rule is not None:
            baseline._learn_cycle(found, covariates, times, timeline)
            found = baseline._without_cycle(found, times)
        if covariates is not None:
            own = baseline._by_channel(covariates, times)
            is_fitted = (forms["category"] < 0) & ~forms["is_sum"]
            baseline.fit, found = _fits(found, own, times.groups, timeline.groups, is_fitted)
        if forms["is_sum"].any():
            clipped = found.clip(*gappy.quantiles(found, _CLIPPED))
            origins = gappy.means(clipped)
            deviations = gappy.means(np.abs(clipped - origins)) * np.sqrt(np.pi / 2)
            is_term = (forms["category"] < 0) & ~forms["is_sum"] & (deviations > 0)
            baseline.terms = np.array([origins, 1 / np.where(is_term, deviations, np.nan)])
        return baseline, baseline._with_sums(found)

    def anomalies(self, values: Array, covariates: Array | None, times: RowTimes) -> Array:
        """Return the (n, C) channels of new rows, less what is expected. Any fit learns."""
        found = self._without_cycle(self._encoded(values), times)
        if self.fit is not None and covariates is not None:
            rows = zip(
                found[..., None], self._by_channel(covariates, times), times.groups, strict=True
            )
            found = np.array([self.fit.take_row(*each)[:, 0] for each in rows])
        return self._with_sums(found)

    def expected(self, values: Array, anomalies: Array) -> Array:
        """Return what was taken from each column of some rows to leave their anomalies."""
        firsts = np.unique(self.forms["column"], return_index=True)[1]
        return np.asarray((self._encoded(values) - anomalies)[:, firsts])

    @property
    def is_flat(self) -> bool:
        return self.centres is None and self.fit is None

    @functools.cached_property
    def _has_plain_columns(self) -> bool:
        forms = self.forms
        is_one_each = len(forms) == forms["column"][-1] + 1
        return bool(is_one_each and (forms["category"] < 0).all() and not forms["period"].any())

    def _encoded(self, values: Array) -> Array:
        if self._has_plain_columns:
            return values.copy()  # kernels need it in rows, and writable
        return encoded(values, self.forms)

    def _learn_cycle(
        self, values: Array, covariates: Array | None, times: RowTimes, timeline: Timeline
    ) -> None:
        """Harmonics would part a channel's ties, so one with many gets a level for each group."""
        is_tied = gappy.are_tied(values)
        levels = np.array(
            [gappy.levels(values[times.groups == at], is_tied) for at in range(timeline.groups)]
        )
        self.centres = np.nan_to_num(levels - gappy.means(levels))
        if timeline.is_long:
            self.centres *= is_tied
            self.amplitudes = _amplitudes(values, times.waves) * ~is_tied
            if covariates is not None:
                flat = _amplitudes(covariates.reshape(len(values), -1), times.waves)
                self.of_covariates = flat.reshape(-1, *covariates.shape[1:])

    def _without_cycle(self, values: Array, times: RowTimes) -> Array:
        if self.centres is not None:
            values = values - self.centres[times.groups]
        return values if self.amplitudes is None else values - times.waves @ self.amplitudes

    def _by_channel(self, covariates: Array, times: RowTimes) -> Array:
        if self.of_covariates is not None:
            covariates = covariates - np.tensordot(times.waves, self.of_covariates, 1)
        if covariates.shape[1] > 1:
            return covariates[:, self.forms["series"]]
        return np.broadcast_to(covariates, (len(covariates), len(self.forms), covariates.shape[2]))

    def _with_sums(self, values: Array) -> Array:
        """They show a slight shift in all of a series' columns, and a change of dependence."""
        if self.terms is None:
            return values
        origins, factors = self.terms
        terms = ((values - origins) * factors).clip(-_FARTHEST_IN_A_SUM, _FARTHEST_IN_A_SUM)
        lasts = np.flatnonzero(self.forms["is_of_pairs"])
        starts = np.concatenate([[0], lasts[:-1] + 1])
        is_present = ~np.isnan(terms)
        terms = np.where(is_present, terms, 0)
        counts, totals, squares = (
            np.add.reduceat(each, starts, axis=1, dtype=float)
            for each in (is_present, terms, terms * terms)
        )
        counts[counts < 2] = np.nan
        # Rounded, so that ties do not depend on the order of the terms.
        values[:, lasts - 1] = (totals / np.sqrt(counts)).round(9)
        values[:, lasts] = ((totals**2 - squares) / np.sqrt(counts * (counts - 1))).round(9)
        return values


def _amplitudes(values: Array, waves: Array) -> Array:
    """Return the (q, C) least squares of columns with their own gaps, beside a level."""
    clipped = values.clip(*gappy.quantiles(values, _CLIPPED))
    design = np.column_stack([np.ones(len(waves)), waves])
    q = design.shape[1]
    is_present = ~np.isnan(values)
    products = is_present.T @ (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    # One row's worth of shrinkage keeps the waves small in seasons that have no values.
    products = products.reshape(-1, q, q) + np.eye(q)
    sums = np.nan_to_num(clipped - gappy.means(clipped)).T @ design
    return np.linalg.solve(products, sums[..., None])[:, 1:, 0].T


def _fits(
    values: Array, covariates: Array, groups: Array, count: int, is_fitted: Array
) -> tuple[RunningFit, Array]:
    """Return the fits of (n, C) values on (n, C, p) covariates as one, and the residuals.

    Where there is nothing to fit, the slopes are zero and stay so.
    """
    _, channels, p = covariates.shape
    together = RunningFit(
        residuals=np.empty((channels, 0)),
        units=np.ones((channels, p)),
        anchors=np.zeros((channels, count, p)),
        limits=np.zeros((channels, 1)),
        slopes=np.zeros((channels, p, 1)),
        products=np.tile(np.eye(p), (channels, 1, 1)),
        counts=np.ones((channels, count)),
        means=np.zeros((channels, count, p)),
        levels=np.zeros((channels, count, 1)),
    )
    residuals = np.where(np.isnan(covariates).any(axis=2), np.nan, values)
    for c in np.flatnonzero(is_fitted & (gappy.counts(residuals) >= fewest_rows_for(p))):
        rows = ~np.isnan(residuals[:, c])
        own = covariates[rows, c]
        if not np.ptp(own, axis=0).all():
            continue
        fit = RunningFit.learn(values[rows, c, None], own, groups[rows])
        if np.linalg.cond(fit.products) < _WORST_CONDITION:
            residuals[rows, c] = fit.residuals[:, 0]
            for name in {each.name for each in fields(fit)} - {"residuals"}:
                learned = getattr(fit, name)
                getattr(together, name)[c, : len(learned)] = learned
    np.maximum(together.counts, 1, out=together.counts)
    return together, residuals
