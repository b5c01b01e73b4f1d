"""The labels of a monitor's rows: new ones must follow the old, and are supplied if they lack."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.time.labels import format_label, plain_index
from gpu_npcp._input.time.ordering import check_time_order
from gpu_npcp._input.time.spacing import Clock, as_times

_LEAST_PATIENCE = 10
_AUTUMNS = (3, 4, 9, 10, 11)


def kept(labels: Any) -> Any:
    """Return a range for labels that only number the rows from 0, as pandas does by default."""
    if isinstance(labels, range):
        return labels
    is_numbering = labels.name is None and labels.nlevels == 1 and labels.dtype.kind in "iu"
    if is_numbering and np.array_equal(labels, np.arange(len(labels))):
        return range(len(labels))
    return plain_index(labels)


def times_of(labels: Any) -> Any:
    """Return an index that sorts as the labels' times do, or None if they are not times."""
    times = None if isinstance(labels, range) else as_times(labels)
    return times if times is not None and times.is_monotonic_increasing else None


def steps_of(clock: Clock) -> Array:
    """Return the time from each row to the next, in the usual steps of the settled rows."""
    steps = np.diff(clock.times)
    learned = np.diff(clock.times[: clock.settled])
    if not (learned > 0).any():
        return np.ones(len(steps), np.int64)
    return np.maximum(np.rint(steps / np.median(learned[learned > 0])), 1).astype(np.int64)


def patience_for(longest_gaps: Array) -> Array:
    """Return how many rows in a row may lack a value, given the most that did while learning."""
    return np.maximum(_LEAST_PATIENCE, 3 * longest_gaps)


def repeats_an_hour(times: Any) -> Array:
    """Return which rows have the time of the row before because clocks were put back.

    That happens once in the night before a Sunday of autumn, on either side of the equator.
    """
    import pandas as pd

    if not isinstance(times, pd.DatetimeIndex) or times.tz or len(times) < 3:
        return np.zeros(len(times), bool)
    steps = np.diff(times.to_numpy()) / np.timedelta64(1, "h")
    repeats = np.concatenate([[False], steps == 0])
    is_first_repeat = repeats & ~np.roll(repeats, 1)
    later = times + pd.Timedelta(hours=1)
    is_that_night = (later.day_of_week == 6) & (later.hour <= 4) & later.month.isin(_AUTUMNS)
    return np.asarray(is_first_repeat & is_that_night & (np.median(steps) <= 1))


def extended(labels: Any, learned: int, new: Any, count: int) -> tuple[Any, bool]:
    """Return the labels with those of so many new rows, and whether these had to be supplied."""
    if isinstance(labels, range):
        if new is not None:
            check_time_order(new, "rows")
        return range(len(labels) + count), False
    new = None if new is None else kept(new)
    if new is None or isinstance(new, range):
        return labels.append(_continued(labels, learned, count)), True
    joined = labels.append(alike(labels, new))
    if times_of(labels[:learned]) is None:
        check_time_order(joined, "the rows, old and new together,", repeats=False)
        if labels[:learned].is_unique and not joined.is_unique:
            repeated = format_label(joined[joined.duplicated().argmax()])
            raise ValueError(f"the monitor has already seen a row labelled {repeated}")
    else:
        _check_times_rise(joined, len(labels), may_repeat=not labels[:learned].is_unique)
    return joined, False


def alike(labels: Any, new: Any) -> Any:
    """Return new labels with the names, and if they are dates the type and zone, of the old."""
    import pandas as pd

    if isinstance(labels, pd.DatetimeIndex) and new.inferred_type in ("date", "datetime"):
        new = pd.DatetimeIndex(new)
    if getattr(labels, "tz", None) and getattr(new, "tz", None):
        new = new.tz_convert(labels.tz)
    return new.set_names(labels.names) if new.nlevels == labels.nlevels else new


def _check_times_rise(joined: Any, seen: int, may_repeat: bool) -> None:
    backwards = None
    with contextlib.suppress(TypeError):  # dates with a zone and without one cannot be compared
        times = as_times(joined)
        if times is not None and not times.hasnans:
            earlier = times[seen - 1 : -1]
            later = times[seen:]
            backwards = later < earlier if may_repeat else later <= earlier
            if backwards.any():
                backwards &= ~repeats_an_hour(times)[seen:]
    if backwards is None:
        raise ValueError(
            f"new rows must be labelled as the earlier ones are, such as {joined[seen - 1]!r}; "
            f"got {joined[seen]!r}" + (" and others" if len(joined) > seen + 1 else "")
        )
    if backwards.any():
        row = seen + int(backwards.argmax())
        raise ValueError(
            f"new rows must come later than those before them, but {format_label(joined[row])} "
            f"follows {format_label(joined[row - 1])}; give each row once, in time order"
        )


def _continued(labels: Any, learned: int, count: int) -> Any:
    """Return the next labels, if those of the learning rows are evenly spaced."""
    import pandas as pd

    learning = labels[:learned]
    last = labels[-1]
    ahead = np.arange(1, count + 1)
    if isinstance(labels, pd.DatetimeIndex):
        frequency = pd.DatetimeIndex(learning, freq="infer").freq
        if frequency:
            following = pd.date_range(last, periods=count + 1, freq=frequency, name=labels.name)
            return following[following > last][:count]
    elif isinstance(labels, pd.PeriodIndex) or labels.dtype.kind in "iufm":
        steps = np.diff(getattr(learning, "asi8", learning))
        if steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            step = learning[1] - learning[0]
            return pd.Index([last + step * each for each in ahead.tolist()], name=labels.name)
    raise ValueError(
        "the learning rows have labels that cannot be continued, so new rows need their own: give "
        "a pandas Series or DataFrame, such as series.iloc[k : k + 1]"
    )
