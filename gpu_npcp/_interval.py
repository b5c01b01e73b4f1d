"""The confidence interval for the location of a change."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._backends.base import Array, Backend
from gpu_npcp._backends.cuda.arrays import to_host
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine import Batch, samples_at_once, suits_cpu
from gpu_npcp._options import Options
from gpu_npcp._progress import SILENT, Progress, progress_bar
from gpu_npcp._sample import Sample
from gpu_npcp._statistics import LOCATING_GAMMA, STATISTICS, Statistic


class Interval(tuple[int, int]):
    """The pair (low, high) of change points, both included, that `confidence_interval` returns.

    Attributes
    ----------
    low, high : int
    labels : tuple
        What `label_before` would be at each end: the change came after a row between these.
    """

    labels: tuple[Any, Any]

    def __new__(cls, ends: tuple[int, int], labels: tuple[Any, Any]) -> Interval:
        interval = super().__new__(cls, ends)
        vars(interval)["labels"] = labels
        return interval

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self), self.labels

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("an Interval is immutable")

    @property
    def low(self) -> int:
        return self[0]

    @property
    def high(self) -> int:
        return self[1]

    def __repr__(self) -> str:
        return f"Interval(low={self.low}, high={self.high}, labels={self.labels!r})"


@dataclass(frozen=True)
class Estimate:
    """A located change, and how it was located."""

    sample: Sample
    split: int
    statistic: Statistic
    bandwidth: int
    options: Options


def location_interval(estimate: Estimate, level: float, n_resamples: int) -> Interval:
    """Resample each side of the change, estimate again, and take a symmetric interval.

    The test's own estimate leans toward the middle of the series, by more than resampling can
    show. So this works with the weighted squares, which lean less, and then stretches the
    interval to hold the test's estimate.
    """
    sample, options = estimate.sample, estimate.options
    statistic = STATISTICS["U_max" if estimate.statistic.half_spaces else "S_max"]
    values = to_host(sample.values)
    n, d = values.shape
    needed = math.ceil(level * (n_resamples + 1) - 1e-9)
    if needed > n_resamples:
        raise ValueError(f"n_resamples is too few for a level of {level}; got {n_resamples}")

    def work(backend: Backend) -> tuple[int, Array]:
        def locate(samples: Array, progress: Progress = SILENT) -> Array:
            return (
                Batch(backend, samples, options)
                .profiles(statistic, LOCATING_GAMMA, progress)
                .argmax(1)
                + 1
            )

        rng, centre, splits = (
            np.random.default_rng([options.seed, 1]),
            int(locate(values[None])[0]),
            [],
        )
        at_once = samples_at_once(n, d, [statistic], replace(options, n_resamples=1))
        with progress_bar(options.progress, "Interval") as progress:
            for part in even_slices(n_resamples, at_once):
                sides = [
                    start + _resample(rng, part.stop - part.start, stop - start, estimate.bandwidth)
                    for start, stop in ((0, centre), (centre, n))
                ]
                share = progress.part(part.start, part.stop, n_resamples)
                splits.append(locate(values[np.hstack(sides)], share))
        return centre, np.concatenate(splits)

    centre, splits = _backends.run(options.backend, work, n, suits_cpu(n, d, [statistic], options))
    radius = int(np.sort(np.abs(splits - centre))[needed - 1])
    if (values == values[0]).all():
        radius = n  # every split is as good as any other
    low = max(1, min(centre - radius, estimate.split))
    high = min(n - 1, max(centre + radius, estimate.split))
    # A change within a gap of omitted rows could be anywhere in it.
    ends = sample.change_point(low), int(sample.rows[high])
    return Interval(ends, (sample.label(low - 1), sample.label(high - 1)))


def _resample(rng: np.random.Generator, count: int, size: int, bandwidth: int) -> Array:
    """Return (count, size) rows, in circular blocks that keep the dependence within a bandwidth."""
    block = max(1, min(bandwidth, size // 2))
    starts = rng.integers(size, size=(count, -(-size // block), 1))
    return ((starts + np.arange(block)) % size).reshape(count, -1)[:, :size]
