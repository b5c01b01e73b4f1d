"""Whether a record, or a batch of them, has a trend or only steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_npcp._array_api import row_sums
from gpu_npcp._arrays import Array
from gpu_npcp._maths.features.base import standardised
from gpu_npcp._maths.null_model.model import NullModel, without
from gpu_npcp._maths.null_model.persistence import (
    autocorrelation,
    effective_rows,
    innovations,
    positive_autocorrelation,
    unbiased,
)
from gpu_npcp._maths.null_model.steps import Steps, best_splits, chi_squares, without_step
from gpu_npcp._maths.pvalues import more_than_chance

CLEARLY_BETTER = 6.0
"""Twice the log of a ratio of likelihoods."""
_CLEAR = 9.0
"""A fit, in chi-squares, that noise seldom reaches at any split."""
_PENALTY_OF_A_DATE = 2.0
_LINE_BY_CHANCE = 0.15
"""Of the series with a clear step, a line fits at most this share better at that penalty."""
_LEVEL = 0.01
_STANDARD_ERRORS = 2.3


class LineOrStep:
    """A line and the best step, each fitted to every column of (B, n, d) ranks."""

    def __init__(self, ranks: Array, times: Array) -> None:
        self._plain = NullModel(ranks.shape[1])
        self._steps = Steps.of(ranks, self._plain)
        (line,) = NullModel(ranks.shape[1], times=times).columns
        self.correlations = row_sums(line * self._steps.residuals)
        """(B, 1, d): of the ranks with the time."""
        self.about_line = without(self._steps.residuals, line)
        self._shares = np.array([self.correlations**2, self._steps.gains.max(1, keepdims=True)])

    @property
    def about_the_better(self) -> Array:
        """The residuals of whichever fits better, for samples of one column."""
        splits = best_splits(self._steps.gains[..., 0])
        about_step = without_step(self._steps.residuals, splits, self._plain)
        line_is_better = self._shares[0] >= self._shares[1]
        return np.asarray(np.where(line_is_better, self.about_line, about_step))

    def fits(self, rho: Array) -> Array:
        """Return (2, B, 1, d): how well the line and the step fit in such AR(1) noise."""
        return chi_squares(self._shares, effective_rows(rho, self._plain.n), least=1e-9)


def line_beats_step(ranks: Array, times: Array) -> tuple[Array, Array]:
    """Return whether a line fits some column of (B, n, d) ranks clearly better than any one step,
    and the largest autocorrelation about the lines. Each is (B,).
    """
    rivals = LineOrStep(ranks, times)
    rho = positive_autocorrelation(standardised(rivals.about_line))
    line, step = rivals.fits(rho)
    is_better = line - step > CLEARLY_BETTER + np.log(ranks.shape[2])
    return is_better.any(axis=(1, 2)), rho.max(axis=(1, 2))


class _SeriesFits(NamedTuple):
    """How well a line and the best step fit each of some series of one length."""

    lines: Array
    steps: Array
    rises: Array
    innovations: Array
    """(B, n), of the better fit's residuals, with a mean square of one."""


def _fit_series(ranks: Array, times: Array) -> _SeriesFits:
    """Both are (B, n)."""
    rivals = LineOrStep(ranks[..., None], times)
    rest = rivals.about_the_better
    rho = unbiased(autocorrelation(rest), 4, ranks.shape[1]).clip(0, 0.97)
    lines, steps = rivals.fits(rho)[..., 0, 0]
    noise = standardised(innovations(rest, rho))[..., 0]
    return _SeriesFits(lines, steps, rivals.correlations[:, 0, 0] > 0, noise)


class Verdict(NamedTuple):
    is_shared: bool
    step_fits_too: bool = False
    """Whether one step, at one date in all the series, explains their rise about as well."""


def judge_batch(ranks: Sequence[Array], rows: Sequence[Array], times: Array) -> Verdict:
    """Judge (B, n) blocks of series of `seasonal_ranks`, each at its own rows among the times.

    In one series a faint line and a faint step look alike. Among many they do not.
    """
    if not ranks:
        return Verdict(False)
    fits = [_fit_series(each, times[own]) for each, own in zip(ranks, rows, strict=True)]
    lines, steps, rises = (np.concatenate([each[at] for each in fits]) for at in range(3))
    clear = np.maximum(lines, steps) > _CLEAR
    by_line = clear & (lines > steps - _PENALTY_OF_A_DATE)
    if more_than_chance(by_line.sum(), clear.sum(), _LINE_BY_CHANCE, _LEVEL):
        return Verdict(True)

    # A trend too faint for that can still move most of the series one way.
    slopes = np.where(rises, 1, -1) * np.sqrt(lines) * (steps - lines < CLEARLY_BETTER)
    places = np.concatenate(rows, axis=None)
    counts = np.bincount(places)
    used = np.flatnonzero(counts)

    def mean_of(series: Sequence[Array]) -> Array:
        return np.bincount(places, np.concatenate(series, axis=None))[used] / counts[used]

    # Neighbours that move together count as fewer series.
    variance = np.mean(mean_of([each.innovations for each in fits]) ** 2)
    if abs(np.median(slopes)) < _STANDARD_ERRORS * np.sqrt(variance):
        return Verdict(False)
    together = _fit_series(mean_of(ranks)[None], times[None, used])
    lead = (together.steps - together.lines).item()
    return Verdict(lead < CLEARLY_BETTER, abs(lead) < CLEARLY_BETTER)
