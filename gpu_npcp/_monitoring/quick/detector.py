"""Takes the channels of many series through new rows, and deals with what happens to them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths import gappy
from gpu_npcp._maths.detectors import quick
from gpu_npcp._monitoring.labels import patience_for
from gpu_npcp._monitoring.quick import findings, loops
from gpu_npcp._monitoring.quick.channels import weights_of
from gpu_npcp._monitoring.quick.reference import FEWEST_VALUES, MOST_CUTS, Bins, ChannelRows
from gpu_npcp._monitoring.quick.settings import QuickSettings
from gpu_npcp._monitoring.quick.timeline import Timeline

_VALUES_AT_ONCE = 1 << 21
_ROWS_TO_RELEARN = 50
"""Persistent series take twice as many."""
_CYCLES_TO_RELEARN = 5
"""Of a short cycle. One will do of a long one."""
_NEVER = np.iinfo(np.int64).max


@dataclass(eq=False)
class QuickDetector:
    settings: QuickSettings
    forms: Array
    series: Array
    reference: Bins
    recent: ChannelRows
    """The latest rows, each at its number modulo the length."""
    rows_to_relearn: Array
    """For each series."""
    rows: int

    @classmethod
    def learn(
        cls,
        rows: ChannelRows,
        forms: Array,
        timeline: Timeline,
        settings: QuickSettings,
        memory: int,
    ) -> QuickDetector:
        """It remembers `memory` rows, or a whole cycle if it may have to learn that again."""
        n, count = rows.values.shape
        channels = np.zeros(count, quick.CHANNEL)
        channels["weights"] = weights_of(forms)
        channels["offset"] = forms["sign"] * settings.margin
        channels["may_persist"] = settings.asked_bandwidth != 1
        shape = count, timeline.groups
        cuts = min(MOST_CUTS, int(np.bincount(rows.groups).max()))
        reference = Bins(
            channels, np.full((*shape, cuts), np.nan), np.zeros((*shape, 2 * cuts + 1), np.int32)
        )
        for some in _in_slices(np.arange(count), n):
            values = np.ascontiguousarray(rows.values[:, some])
            is_enough = gappy.counts(values) >= FEWEST_VALUES
            channels["patience"][some] = patience_for(gappy.longest_gaps(values, rows.ticks))
            channels["last_row"][some] = n - 1 - np.isnan(values[::-1]).argmin(axis=0)
            _learn(reference, some[is_enough], rows._replace(values=values[:, is_enough]), settings)
        channels["patience"][forms["is_sum"]] = _NEVER

        series = np.zeros(forms["series"][-1] + 1, quick.SERIES)
        series["first"] = forms["series"].searchsorted(np.arange(len(series)))
        series["stop"] = np.append(series["first"][1:], count)
        series["learned_to"] = series["next_row"] = n
        series["detector"] = series["threshold"] = np.nan
        persists = np.maximum.reduceat(channels["rho"], series["first"]) > 0
        of_cycles = timeline.period * (1 if timeline.is_long else _CYCLES_TO_RELEARN)
        to_relearn = np.minimum(np.maximum(_ROWS_TO_RELEARN * (1 + persists), of_cycles), n)
        memory = max(memory, int(to_relearn.max()) * settings.restart)
        recent = ChannelRows(np.zeros((memory, count)), *np.zeros((2, memory), np.int64))
        detector = cls(settings, forms, series, reference, recent, to_relearn, 0)
        detector._remember(rows)
        return detector

    def follow(self, rows: ChannelRows, path: Array) -> list[Array]:
        """Return the findings of the alarms that these rows ring."""
        settings = self.settings
        series = self.series
        sharers = self.count_watched() if settings.alpha_for == "all" else 1
        rarity = settings.alpha / sharers, float(settings.run_length or 0) * sharers
        state = self.rows, series, *self.reference, quick.score_integrals()
        found = []
        while loops.run(
            settings.backend, quick.walk, *rows, *state, *rarity, path, np.empty(quick.SIZES)
        ):
            stopped = np.flatnonzero(series["event"])
            keys = np.column_stack([series["event"][stopped], series["next_row"][stopped]])
            series["event"] = quick.NO_EVENT
            for event, row in np.unique(keys, axis=0).tolist():
                members = stopped[(keys == (event, row)).all(axis=1)]
                width = len(self.forms) // len(series) * len(self.recent.ticks)
                for some in _in_slices(members, width):
                    if event == quick.READY:
                        self._relearn(some, row, rows)
                    elif event == quick.SILENCE:
                        found.append(self._tell_silence(some, row))
                    else:
                        found.append(self._tell_change(some, row, rows))
        self._remember(rows)
        return found

    def are_watched(self) -> Array:
        """Return which series had enough values to learn from."""
        return self._in_any_channel(self.reference.channels["is_learned"])

    def are_silent(self) -> Array:
        return self._in_any_channel(self.reference.channels["silence"] == quick.SILENT)

    def count_watched(self) -> int:
        return int(self.are_watched().sum())

    def _in_any_channel(self, flags: Array) -> Array:
        return np.asarray(np.logical_or.reduceat(flags, self.series["first"]))

    def _channels_of(self, members: Array) -> Array:
        firsts = self.series["first"][members]
        sizes = self.series["stop"][members] - firsts
        return np.asarray(
            (firsts - (sizes.cumsum() - sizes)).repeat(sizes) + np.arange(sizes.sum())
        )

    def _remember(self, rows: ChannelRows) -> None:
        memory = len(self.recent.ticks)
        count = len(rows.ticks)
        self.rows += count
        if count == 1:  # which is the usual update, and is quicker so
            place = (self.rows - 1) % memory
            self.recent.values[place] = rows.values[0]
            self.recent.groups[place] = rows.groups[0]
            self.recent.ticks[place] = rows.ticks[0]
            return
        places = np.arange(self.rows - min(count, memory), self.rows) % memory
        for kept, new in zip(self.recent, rows, strict=True):
            kept[places] = new[-memory:]

    def _stretch(self, which: Array, start: int, stop: int, new: ChannelRows) -> ChannelRows:
        """Return some channels from the rows that are remembered and the new ones."""
        old = np.arange(start, max(start, self.rows)) % len(self.recent.ticks)
        fresh = slice(max(start - self.rows, 0), stop - self.rows)
        return ChannelRows(
            np.vstack([self.recent.values[np.ix_(old, which)], new.values[fresh, which]]).copy("C"),
            np.concatenate([self.recent.groups[old], new.groups[fresh]]),
            np.concatenate([self.recent.ticks[old], new.ticks[fresh]]),
        )

    def _tell_silence(self, members: Array, row: int) -> Array:
        """This is the row at which the silence became too long."""
        channels = self.reference.channels
        which = self._channels_of(members)
        which = which[channels["silence"][which] == quick.NEWLY_SILENT]
        channels["silence"][which] = quick.SILENT
        found = np.zeros(len(which), findings.FINDING)
        found["channel"] = which
        found["series"] = self.forms["series"][which]
        found["is_first"] = np.diff(found["series"], prepend=-1) > 0
        found["kind"] = findings.MISSING
        found["alarm"] = row + 1
        found["change_point"] = channels["last_row"][which] + 1
        found["before"] = found["after"] = found["spread_ratio"] = np.nan
        return found

    def _tell_change(self, members: Array, stop: int, new: ChannelRows) -> Array:
        series = self.series
        backend = self.settings.backend
        which = self._channels_of(members)
        start = max(stop - len(self.recent.ticks), int(series["learned_from"][members].min()))
        rows = self._stretch(which, start, stop, new)
        own = self.reference.copy_of(which)
        scores = own.scores(own.whitened(rows, backend), rows.groups, backend)
        rang = which.searchsorted(series["clearest"][members])
        earliest = series["learned_to"][members] - start
        found = findings.find_changes(rows, scores, own.channels, self.forms[which], rang, earliest)
        found["channel"] = which[found["channel"]]
        found["series"] = self.forms["series"][found["channel"]]
        found["learned_from"] = series["learned_from"][found["series"]]
        is_cut_short = series["learned_to"][found["series"]] < start
        found["may_be_earlier"] = is_cut_short & (found["change_point"] < len(rows.ticks) // 10)
        found["change_point"] += start
        found["alarm"] = stop
        series["state"][members] = quick.RELEARNING if self.settings.restart else quick.FINISHED
        if self.settings.restart:
            series["learned_from"][members] = stop
            series["learned_to"][members] = stop + self.rows_to_relearn[members]
        return found

    def _relearn(self, members: Array, stop: int, new: ChannelRows) -> None:
        """A channel that has had too few values keeps what it learned before."""
        series = self.series
        channels = self.reference.channels
        for start in np.unique(series["learned_from"][members]).tolist():
            which = self._channels_of(members[series["learned_from"][members] == start])
            channels["evidence"][which] = 0
            rows = self._stretch(which, start, stop, new)
            is_enough = (gappy.counts(rows.values) >= FEWEST_VALUES) & channels["is_learned"][which]
            rows = rows._replace(values=rows.values[:, is_enough])
            _learn(self.reference, which[is_enough], rows, self.settings)
        series["state"][members] = quick.WATCHING
        series["watched"][members] = 0


def _learn(reference: Bins, which: Array, rows: ChannelRows, settings: QuickSettings) -> None:
    if len(which):
        own = reference.copy_of(which)
        own.learn(rows._replace(values=np.ascontiguousarray(rows.values)), settings.backend)
        reference.replace(which, own)


def _in_slices(items: Array, values_each: int) -> Iterator[Array]:
    size = max(1, _VALUES_AT_ONCE // values_each)
    return (items[start : start + size] for start in range(0, len(items), size))
