"""The confidence interval for the location of a change."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._backends.base import Array, Backend
from gpu_npcp._backends.cuda.arrays import to_host
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine import Batch, samples_at_once, suits_cpu
from gpu_npcp._options import Options
from gpu_npcp._progress import progress_bar
from gpu_npcp._sample import Sample
from gpu_npcp._statistics import Statistic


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

    The estimate leans toward the middle of the series. The resampled ones lean further still, so
    a percentile interval would sit on the wrong side of it.
    """
    sample, split, options = estimate.sample, estimate.split, estimate.options
    values = to_host(sample.values)
    n, d = values.shape
    needed = math.ceil(level * (n_resamples + 1) - 1e-9)
    if needed > n_resamples:
        raise ValueError(f"n_resamples is too few for a level of {level}; got {n_resamples}")

    def work(backend: Backend) -> Array:
        rng, splits = np.random.default_rng([options.seed, 1]), []
        parts = even_slices(n_resamples, samples_at_once(n, d, [estimate.statistic], options))
        with progress_bar(options.progress, "Interval") as progress:
            for part in parts:
                count = part.stop - part.start
                sides = [
                    start + _resample(rng, count, stop - start, estimate.bandwidth)
                    for start, stop in ((0, split), (split, n))
                ]
                batch = Batch(backend, values[np.hstack(sides)], options)
                share = progress.part(part.start, part.stop, n_resamples)
                splits.append(
                    batch.profiles(estimate.statistic, options.gamma, share).argmax(1) + 1
                )
        return np.concatenate(splits)

    on_cpu = suits_cpu(n, d, [estimate.statistic], options)
    splits = _backends.run(options.backend, work, n, on_cpu)
    radius = int(np.sort(np.abs(splits - split))[needed - 1])
    if (values == values[0]).all():
        radius = n  # every split is as good as any other
    low, high = max(1, split - radius), min(n - 1, split + radius)
    # A change within a gap of omitted rows could be anywhere in it.
    ends = sample.change_point(low), int(sample.rows[high])
    return Interval(ends, (sample.label(low - 1), sample.label(high - 1)))


def _resample(rng: np.random.Generator, count: int, size: int, bandwidth: int) -> Array:
    """Return (count, size) rows, in circular blocks that keep the dependence within a bandwidth."""
    block = max(1, min(bandwidth, size // 2))
    starts = rng.integers(size, size=(count, -(-size // block), 1))
    return ((starts + np.arange(block)) % size).reshape(count, -1)[:, :size]
