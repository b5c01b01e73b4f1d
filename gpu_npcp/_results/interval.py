"""The confidence interval for the location of a change."""

from __future__ import annotations

from typing import Any

from gpu_npcp._arrays import Array
from gpu_npcp._engine.date_interval import (
    Estimate,
    interval_by_fits,
    interval_of_change,
    interval_of_test,
)
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL
from gpu_npcp._maths.questions import Question
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._public import Public
from gpu_npcp._results.segmentation_fields import SegmentationRecord
from gpu_npcp._results.stored_fields import ChangeRecord, SeriesRecord


class Interval(tuple[int, int], metaclass=Public):
    """The pair (low, high) of change points, both included, that `confidence_interval` returns.

    Attributes
    ----------
    low, high : int
        The smallest and the largest change point in the interval.
    labels : tuple
        What ``label_before`` would be at each end: the change came after a row between these.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> interval = npcp.change_point_test(npcp.load_example("nile"), rng=1).confidence_interval()
    >>> interval.low <= 28 <= interval.high
    True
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


def _in_given_rows(sample: Sample, low: int, high: int) -> Interval:
    """A change within a gap of omitted rows could be anywhere in it."""
    ends = sample.change_point(low), int(sample.rows[high])
    return Interval(ends, (sample.label(low - 1), sample.label(high - 1)))


def _estimate(
    result: SeriesRecord, start: int, split: int, stop: int, witness: Array | None
) -> Estimate:
    """Describe the change at a split, between two other edges. A witness stands for those rows."""
    sample = result._tested
    model = result._model
    values = sample.values if stop - start == result.n else sample.values[start:stop]
    model = model.between(start, stop)
    statistic, decided = result._dater
    if witness is not None:
        values = witness
        statistic = STATISTICS["pettitt"]
    return Estimate(
        values, split - start, statistic, result.bandwidth, decided, model, witness is not None
    )


def _witness(result: ChangeRecord, start: int, stop: int) -> Array | None:
    return result._witnesses[0][start:stop] if result._witnesses else None


def interval_of(result: ChangeRecord, level: float, n_resamples: int) -> Interval:
    split, stop, *_ = *result._ends, result.n
    question = result._question
    estimate = _estimate(result, 0, split, stop, _witness(result, 0, stop))
    if question.has_known_date:
        ends = split, split
    elif result._options.asked.has_question:
        ends = interval_by_fits(estimate, question, level)
    else:
        ends = interval_of_test(estimate, result._is_corrected, level, n_resamples)
    return _in_given_rows(result._sample, *ends)


def interval_of_end(result: ChangeRecord, level: float) -> Interval | None:
    """Return that of an episode's end, unless it lasts to the end of the record."""
    start, stop = result._ends
    if stop == result.n:
        return None
    back = Question(sign=-result._question.sign)
    estimate = _estimate(result, start, stop, result.n, _witness(result, start, result.n))
    low, high = interval_by_fits(estimate, back, level)
    return _in_given_rows(result._sample, start + low, start + high)


def intervals_of(found: SegmentationRecord) -> tuple[Interval, ...]:
    if found._intervals is not None:
        return tuple(_in_given_rows(found._sample, *each) for each in found._intervals)
    edges = found._edges()
    intervals = []
    for at, (start, split, stop) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
        witness = found._witnesses[at] if found._witnesses else None
        low, high = interval_of_change(
            _estimate(found, start, split, stop, witness), INTERVAL_LEVEL, 999
        )
        intervals.append(_in_given_rows(found._sample, start + low, start + high))
    return tuple(intervals)
