"""How far the estimated location of a change may be from the true one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, BackendArray, device_of, to_host
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.planning import describe_work, samples_at_once
from gpu_npcp._engine.scored import Scored
from gpu_npcp._engine.testing import Batch
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.null_model.dates import Dates
from gpu_npcp._maths.null_model.intervals import confidence_set
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.segments import (
    seasonal_cycle,
    segment_residuals,
    sides_of,
    two_lines,
)
from gpu_npcp._maths.questions import ANY_STEP, Question
from gpu_npcp._maths.statistics import Statistic, locator
from gpu_npcp._progress import SILENT, Progress, progress_bar


@dataclass(frozen=True)
class Estimate:
    """A located change, and how it was located."""

    values: BackendArray
    split: int
    statistic: Statistic
    bandwidth: int
    decided: Decisions
    model: NullModel
    is_of_a_witness: bool = False
    """Whether the values were made to show this very change, which makes it seem surer."""


def interval_of_test(
    estimate: Estimate, corrected: bool, level: float, n_resamples: int
) -> tuple[int, int]:
    """Return the first and the last split. A `corrected` date is not the profile's peak."""
    dates = Dates(to_host(estimate.values)[None], estimate.model)
    if corrected:  # the fit that chose the date says how sure it is
        first, last = confidence_set(dates.level_fits().by_split, level)[0].tolist()
        return first, last
    low, high = interval_of_change(estimate, level, n_resamples)
    if estimate.statistic.sees_level and not estimate.model.columns:
        # Resampling takes the estimated change for real. A faint one may lie somewhere else.
        fits = dates.best_fits(persistent=estimate.bandwidth > 1)
        if estimate.is_of_a_witness or not fits.clear[0]:
            first, last = confidence_set(fits.by_split, level)[0].tolist()
            return min(low, first), max(high, last)
    return low, high


def interval_of_change(estimate: Estimate, level: float, n_resamples: int) -> tuple[int, int]:
    """Rows cannot be resampled apart from their covariates, so with those it is the set of fits."""
    if estimate.model.covariates is None:
        return _resampled_interval(estimate, level, n_resamples)
    return interval_by_fits(estimate, ANY_STEP, level)


def interval_by_fits(estimate: Estimate, question: Question, level: float) -> tuple[int, int]:
    """Return the first and the last split that count, and that fit about as well as the best."""
    dates = Dates(to_host(estimate.values)[None], estimate.model, question=question)
    fits = dates.best_fits(persistent=estimate.bandwidth > 1)
    by_split = np.where(question.allowed(estimate.model.n), fits.by_split, -np.inf)
    first, last = confidence_set(by_split, level)[0].tolist()
    return min(first, estimate.split), max(last, estimate.split)


def _resampled_interval(estimate: Estimate, level: float, n_resamples: int) -> tuple[int, int]:
    """Resample each side of the change, estimate again, and take a symmetric interval.

    The test's own estimate leans toward the middle of the series, by more than resampling can
    show. So this works with the weighted squares, which lean less, and then stretches the
    interval to hold the test's estimate.
    """
    values = _without_cycle(to_host(estimate.values), estimate.model, estimate.split)
    decided = replace(estimate.decided, season=None, method=None)
    statistic = locator(estimate.statistic)
    n, d = values.shape
    lines = NullModel(n, times=estimate.model.times)
    needed = math.ceil(level * (n_resamples + 1) - 1e-9)
    if needed > n_resamples:
        raise ValueError(f"n_resamples is too few for a level of {level}; got {n_resamples}")
    at_once = samples_at_once(n, d, [statistic], replace(decided, n_resamples=1))

    def relocate(rows: Array, profiles: Callable[[Array, Progress], Array]) -> tuple[int, Array]:
        rng = np.random.default_rng([decided.asked.rng, 1])
        splits = []
        centre = int(profiles(rows[None], SILENT).argmax()) + 1
        with progress_bar(decided.asked.progress, "Interval") as progress:
            for part in even_slices(n_resamples, at_once):
                sides = [
                    start + _resample(rng, part.stop - part.start, stop - start, estimate.bandwidth)
                    for start, stop in ((0, centre), (centre, len(rows)))
                ]
                share = progress.part(part.start, part.stop, n_resamples)
                splits.append(profiles(rows[np.hstack(sides)], share).argmax(axis=1) + 1)
                share.update(1.0)
        return centre, np.concatenate(splits)

    def work(backend: Backend) -> tuple[int, Array]:
        return relocate(
            values, lambda x, share: Batch(backend, x, decided).locate(statistic, share)
        )

    if not lines.is_plain:  # the residuals are resampled, and put back on the lines
        fitted = two_lines(values[None], lines, np.array([estimate.split]))

        def on_lines(residuals: Array, share: Progress) -> Array:

            batch = Batch(NumpyBackend(), fitted + residuals, decided, lines)
            return batch.locate(statistic, share)

        centre, splits = relocate(values - fitted[0], on_lines)
    elif statistic.feature:  # its scores stand for the rows
        feature = statistic.feature
        (scores,) = Scored(NumpyBackend(), values[None], statistic, decided).locating_scores()
        weights = feature.weights(len(scores), statistic.locating_gamma)
        centre, splits = relocate(scores, lambda x, _: feature.profile_of_scores(x, weights, d))
    else:
        size = {"samples": n_resamples, "replicates": 0, "device": device_of(estimate.values)}
        expected = describe_work((n, d), [statistic], decided, **size)
        centre, splits = _backends.run(decided.asked.backend, work, expected)
    radius = int(np.sort(np.abs(splits - centre))[needed - 1])
    if (values == values[0]).all():
        radius = n  # every split is as good as any other
    low = max(1, min(centre - radius, estimate.split))
    high = min(n - 1, max(centre + radius, estimate.split))
    return low, high


def _without_cycle(values: Array, model: NullModel, split: int) -> Array:
    """Return anomalies, with the noise that fitting the cycle took from them put back."""
    if model.seasons is None:
        return values
    sides = sides_of(np.array([split]), len(values))
    anomalies = values[None] - seasonal_cycle(values[None], model, sides)
    noise = segment_residuals(anomalies, NullModel(model.n, times=model.times), sides)
    return (anomalies + noise * (model.inflation()[..., None] - 1))[0]


def _resample(rng: np.random.Generator, count: int, size: int, bandwidth: int) -> Array:
    """Return (count, size) rows, in circular blocks that keep the dependence within a bandwidth."""
    block = max(1, min(bandwidth, size // 2))
    starts = rng.integers(size, size=(count, -(-size // block), 1))
    return ((starts + np.arange(block)) % size).reshape(count, -1)[:, :size]
