"""The confidence interval for the location of a change."""

from __future__ import annotations

from typing import Any

from gpu_npcp._engine.interval import Estimate, location_interval
from gpu_npcp._results.records import ChangeRecord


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


def interval_of(result: ChangeRecord, level: float, n_resamples: int) -> Interval:
    sample = result._sample
    split = sample.split(result.change_point)
    how = result._definition, result.bandwidth, result._options, result._timing
    estimate = Estimate(sample.values, split, *how)
    low, high = location_interval(estimate, level, n_resamples)
    # A change within a gap of omitted rows could be anywhere in it.
    ends = sample.change_point(low), int(sample.rows[high])
    return Interval(ends, (sample.label(low - 1), sample.label(high - 1)))
