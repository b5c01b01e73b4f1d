"""Which rows of tonight's file a monitor takes, and what it must say of the others."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._errors import notice
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._input.time.spacing import read_clock
from gpu_npcp._monitoring import labels as _labels
from gpu_npcp._wording import counted

_ROWS_THAT_CONFIRM_A_LEAP = 3
_MOST_REMEMBERED = 10_000
_FEW_REVISIONS = 10
_BY_CHANCE = 0.01
_AFRESH = "The monitor keeps the rows as it first saw them; a new --state would start afresh"


class Seen(NamedTuple):
    """What a monitor has had so far."""

    labels: Any
    """Of all its rows."""
    values: Array
    """Of the last of them, or of all."""
    learned: int
    horizon: int | None
    patience: int | None
    """The empty rows after which it rings. None if it only takes rows that are complete."""


@dataclass
class Intake:
    seen: Seen
    state: str | None
    """The name of the file in which the monitor is kept, if it is."""
    was_saved: bool
    memory: dict[str, Any]
    """Kept from run to run: the rows that are "waiting", and those whose loss has been "told"."""
    shortfalls: list[str] = field(default_factory=list)
    """The ways in which this run watches less than it was given."""

    def fall_short(self, words: str) -> None:
        notice(words)
        self.shortfalls.append(words)

    def first_unseen(self, values: Array, labels: Any) -> int:
        """Return the first row that follows those seen, and point out how the others differ.

        The file may hold the whole record, or only its end.
        """
        if isinstance(self.seen.labels, range):
            places = self._places_of_undated(values)
            first_new = int(np.count_nonzero(places >= 0))
        else:
            places, first_new = self._places_of_labelled(labels)
        self._compare(values[:first_new], labels[:first_new], places[:first_new])
        return first_new

    def choose(self, values: Array, labels: Any, first: int, open_period: str | None) -> Array:
        """Return the places of the rows to take, from `first` on."""
        rows = np.arange(first, len(values))
        if self.state and len(rows) and str(labels[-1]) == open_period:
            notice(f"{open_period} is not over, so a later run will look at it again")
            rows = rows[:-1]
        rows = self._without_repeats(rows, labels)
        if self.state:
            rows = self._before_any_leap(rows, labels)
        rows = self._up_to_the_last_value(rows, values, labels)
        self._point_out_holes(rows, labels)
        is_starting = not self.was_saved and first == len(values)
        if np.isnan(values[rows]).all() and not is_starting:
            last = len(self.seen.labels) - 1
            self.shortfalls.append(f"it watched nothing new after {self._name(last)}")
        return rows

    def _name(self, row: int) -> str:
        labels = self.seen.labels
        return f"row {row}" if isinstance(labels, range) else format_label(labels[row])

    def _places_of_labelled(self, labels: Any) -> tuple[Array, int]:
        """Return each row's place among those seen, or -1; and the first that is new."""
        import pandas as pd

        known = pd.Index(self.seen.labels)
        given = _labels.alike(known, pd.Index(_labels.kept(labels)))
        places = _numbered(known).get_indexer(_numbered(given))
        first_new = int(np.flatnonzero(places >= 0).max(initial=-1)) + 1
        old_times = _labels.times_of(self.seen.labels)
        times = _labels.times_of(_labels.kept(given))
        if old_times is not None and times is not None:
            with contextlib.suppress(TypeError):  # the update refuses labels of another kind
                first_new = max(first_new, int((times < old_times[-1]).sum()))
        return places, first_new

    def _places_of_undated(self, values: Array) -> Array:
        """Return the same. Only its values can show whether a file begins where the record did."""
        seen = len(self.seen.labels)
        from_the_start = np.where(np.arange(len(values)) < seen, np.arange(len(values)), -1)
        alike = self._are_as_seen(values[:seen], from_the_start[:seen])
        is_whole = len(alike) > 0 and 2 * alike.sum() > len(alike)
        if is_whole and len(values) >= seen:
            return from_the_start
        # A short copy of the record's start may match its last rows too, but less well.
        overlaps = [each for each in self._overlaps(values) if not is_whole or each >= alike.sum()]
        if overlaps and (len(overlaps) > 1 or self._could_be_chance(values[: overlaps[0]])):
            self.fall_short(
                "the file has no dates, and its first rows are too much like others to show for "
                "sure where it begins. The longest match with the last rows seen was taken, so "
                "some rows may have gone unwatched"
            )
        if overlaps:
            places = np.arange(len(values)) + seen - max(overlaps)
            return np.where(places < seen, places, -1)
        if not is_whole and len(values) < seen:
            self.fall_short(
                f"the file has no dates, and begins neither with the first rows of {self.state} "
                "nor with its last, so none of its rows was taken; give the rows dates, or let "
                "each file repeat the end of the one before"
            )
            return np.full(len(values), seen)
        return from_the_start

    def _overlaps(self, values: Array) -> list[int]:
        """Return each number of first rows that could be the last ones seen."""
        kept = self.seen.values
        candidates = np.flatnonzero(_same(values[: len(self.seen.labels)], kept[-1:])) + 1
        return [
            count
            for count in candidates.tolist()
            if _same(values[:count][-len(kept) :], kept[-count:]).all()
        ]

    def _could_be_chance(self, matched: Array) -> bool:
        """Whether one in a hundred other files would match as well, by the shares of these rows."""
        kept = self.seen.values[-_MOST_REMEMBERED:]
        shares = [
            (_same(kept, row[None]).sum() - 1) / len(kept) for row in matched[-len(kept) :][-100:]
        ]
        return bool(np.prod(shares) > _BY_CHANCE)

    def _kept_places(self, places: Array) -> tuple[Array, Array]:
        """Return which places are of rows whose values are kept, and where among those."""
        first = len(self.seen.labels) - len(self.seen.values)
        is_kept = (places >= first) & (places < len(self.seen.labels))
        return is_kept, places[is_kept] - first

    def _are_as_seen(self, values: Array, places: Array) -> Array:
        is_kept, own = self._kept_places(places)
        return _same(values[is_kept], self.seen.values[own])

    def _compare(self, values: Array, labels: Any, places: Array) -> None:
        is_kept, own = self._kept_places(places)
        now = values[is_kept]
        before = self.seen.values[own]
        shared = places[is_kept]
        is_filled = (np.isnan(before) & ~np.isnan(now)).any(axis=1)
        is_revised = ~_same(np.where(np.isnan(before), np.nan, now), before)
        differ = ~np.isclose(now, before, rtol=1e-12, atol=0) & ~np.isnan(now + before)
        if is_revised.sum() > max(len(shared) / 2, _FEW_REVISIONS) and (
            self.seen.patience is None or differ.mean() > 0.5
        ):
            raise ValueError(
                f"the file differs from {self.state} in {is_revised.sum():,} of the "
                f"{len(shared):,} rows that they share, so it is another record or a new edition; "
                "give another --state"
            )
        seen = len(self.seen.labels)
        spanned = np.arange(places[places >= 0].min(initial=seen), seen)
        differences = {
            "revised": list(map(self._name, shared[is_revised])),
            "filled in": list(map(self._name, shared[is_filled])),
            "added": list(map(format_label, labels[places < 0])),
            "removed": list(map(self._name, np.setdiff1d(spanned, places))),
        }
        for how, names in differences.items():
            words = f"the file has had {counted(len(names), 'earlier row')} {how} ({_some(names)})"
            if how in ("filled in", "added") and self._are_news(names):
                self.fall_short(f"{words}, too late to be watched. {_AFRESH}")
            elif names:
                notice(f"{words}. {_AFRESH}")

    def _are_news(self, names: list[str]) -> bool:
        """Rows that were lost stay in the file, and only the first run to find them falls short."""
        told = self.memory.get("told", [])
        known = set(told)
        news = [each for each in names[-_MOST_REMEMBERED:] if each not in known]
        if news:
            self.memory["told"] = [*told, *news][-2 * _MOST_REMEMBERED :]
        return bool(news)

    def _times(self, rows: Array, labels: Any) -> Any:
        """Return the times of the learning rows, of the last one seen and of these; or None."""
        known = self.seen.labels
        if _labels.times_of(known) is None or not len(rows):
            return None
        learned = self.seen.learned
        before = known[:learned].append(known[learned:][-1:])
        with contextlib.suppress(TypeError):
            return _labels.times_of(before.append(_labels.alike(known, _labels.kept(labels)[rows])))
        return None

    def _without_repeats(self, rows: Array, labels: Any) -> Array:
        times = self._times(rows, labels)
        if times is None or not times[: self.seen.learned].is_unique:
            return rows
        is_repeat = (times.duplicated() & ~_labels.repeats_an_hour(times))[-len(rows) :]
        names = list(map(format_label, labels[rows[is_repeat]]))
        words = f"left out {counted(len(names), 'row')} whose time came before ({_some(names)})"
        if self._are_news(names):
            self.fall_short(words)
        elif names:
            notice(words)
        return rows[~is_repeat]

    def _gaps(self, rows: Array, labels: Any) -> tuple[Array, int]:
        """Return how many rows are absent before each of these, and the most while learning."""
        times = self._times(rows, labels)
        if times is None:
            return np.zeros(len(rows), int), 0
        gaps = _labels.steps_of(read_clock(times, len(times), self.seen.learned)) - 1
        return gaps[-len(rows) :], int(gaps[: self.seen.learned - 1].max())

    def _before_any_leap(self, rows: Array, labels: Any) -> Array:
        """A mistyped date would become the last one seen, and then no true one could follow it."""
        gaps, longest = self._gaps(rows, labels)
        leaps = np.flatnonzero(gaps > _labels.patience_for(np.array(longest)))
        waited = self.memory.pop("waiting", [])
        stop = len(rows)
        for leap in leaps[::-1]:
            names = {*map(format_label, labels[rows[leap:stop]]), *(waited if not leap else ())}
            before = labels[rows[leap - 1]] if leap else self.seen.labels[-1]
            leaps_past_today = _is_to_come(labels[rows[leap]]) and not _is_to_come(before)
            if len(names) >= _ROWS_THAT_CONFIRM_A_LEAP and not leaps_past_today:
                break
            stop = leap
        if stop < len(rows):
            names_held = list(map(format_label, labels[rows[stop:]]))
            if not stop:
                self.memory["waiting"] = sorted({*waited, *names_held})[:_MOST_REMEMBERED]
            self.fall_short(
                f"the times leap over {counted(gaps[stop], 'row')} to {names_held[0]}, which "
                f"may be mistyped; {counted(len(names_held), 'row')} from there on must wait until "
                "later rows bear that out"
            )
        return rows[:stop]

    def _up_to_the_last_value(self, rows: Array, values: Array, labels: Any) -> Array:
        """Stop at the horizon. Missing values at the very end wait, as they may be filled in."""
        seen = self.seen
        count = int(np.flatnonzero(~np.isnan(values[rows]).all(axis=1)).max(initial=-1)) + 1
        if seen.patience is not None and len(rows) - count > seen.patience:
            count = len(rows)
        room = len(rows) if seen.horizon is None else seen.learned + seen.horizon - len(seen.labels)
        if count > room:
            self.fall_short(
                f"the horizon is reached, which leaves {counted(len(rows) - room, 'row')} "
                f"unwatched, from {format_label(labels[rows[room]])} on; later rows need a new "
                "monitor"
            )
        elif count < len(rows):
            notice(
                f"the file ends with {counted(len(rows) - count, 'row')} with missing values, from "
                f"{format_label(labels[rows[count]])} on, which a later run will look at again"
            )
        return rows[: min(count, room)]

    def _point_out_holes(self, rows: Array, labels: Any) -> None:
        gaps, longest = self._gaps(rows, labels)
        if (gaps > longest).any():
            more = np.count_nonzero(gaps > longest) - 1
            words = (
                f"the record has a hole of {counted(gaps.max(), 'row')} before "
                f"{format_label(labels[rows[gaps.argmax()]])}"
                + (f", and {counted(int(more), 'other hole')}" if more else "")
            )
            is_long = gaps.max() > _labels.patience_for(np.array(longest))
            (self.fall_short if is_long else notice)(words)


def _is_to_come(label: Any) -> bool:
    """Whether it lies after tomorrow."""
    import pandas as pd

    if not isinstance(label, pd.Timestamp):
        return False
    return bool((label.date() - pd.Timestamp.now().date()).days > 1)


def _same(values: Array, others: Array) -> Array:
    return np.asarray(np.isclose(values, others, rtol=1e-12, atol=0, equal_nan=True).all(axis=1))


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (" and others" if len(names) > 3 else "")


def _numbered(labels: Any) -> Any:
    """Make labels unique, by counting the earlier rows that have the same one."""
    import pandas as pd

    codes = pd.Series(labels.factorize()[0])
    return pd.MultiIndex.from_arrays([labels.to_flat_index(), codes.groupby(codes).cumcount()])
