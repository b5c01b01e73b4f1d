"""Feeds the rows of a file to each kind of monitor, in the terms of `monitor_intake`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._cli.monitor_intake import Seen
from gpu_npcp._monitoring.batch_monitor import BatchMonitor
from gpu_npcp._monitoring.monitor import Monitor
from gpu_npcp._monitoring.quick.many_series import ManySeries
from gpu_npcp._monitoring.quick.one_series import OneSeries
from gpu_npcp._monitoring.state import MonitorState


def seen_by(monitor: Monitor | BatchMonitor) -> Seen:
    state = monitor._state
    if isinstance(state, MonitorState):
        rows = state.rows
        return Seen(rows.labels, rows.values, rows.learned, state.settings.horizon, None)
    channels = state.watch.detector.reference.channels
    patience = int(channels["patience"][channels["is_learned"]].min())
    values = state.latest if isinstance(state, ManySeries) else state.values.all
    timeline = state.watch.timeline
    return Seen(timeline.labels, values, timeline.learned, None, patience)


def columns_of(monitor: Monitor | BatchMonitor) -> tuple[list[Hashable], list[Hashable]]:
    """Return the names of what is watched, and of the covariates. A grid has none of the former."""
    state = monitor._state
    if isinstance(state, ManySeries):
        names = state.layout.names
        return [] if names is None else list(names), list(state.covariate_names)
    rows = state.rows
    return list(rows.watched), list(rows.columns[len(rows.watched) :])


def count_alarms(monitor: Monitor | BatchMonitor) -> int:
    state = monitor._state
    if isinstance(state, MonitorState):
        return int(state.alarm is not None)
    return (
        int(state.alarm_counts.sum()) if isinstance(state, ManySeries) else len(state.watch.alarms)
    )


def count_unwatched(monitor: Monitor | BatchMonitor) -> int:
    """Return how many values have had no learning rows to be compared with."""
    state = monitor._state
    return (
        0
        if isinstance(state, MonitorState)
        else int(state.watch.detector.series["unwatched"].sum())
    )


def set_nan_policy(monitor: Monitor | BatchMonitor, policy: str) -> None:
    state = monitor._state
    if isinstance(state, MonitorState):
        assert isinstance(monitor, Monitor)
        monitor._state = replace(state, settings=replace(state.settings, nan_policy=policy))
    else:
        state.watch.detector.settings = replace(state.settings, nan_policy=policy)


class Feed:
    """Tonight's rows, which have the columns of the monitor."""

    def __init__(self, monitor: Monitor | BatchMonitor, data: Any) -> None:
        self._monitor = monitor
        self._data = data
        state = monitor._state
        self.values: Array
        """As `Seen.values` holds them."""
        if isinstance(state, MonitorState):
            values = state.rows.read(data, None)[0]
            self.values = np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, values)
            return
        self._rows = state.read(data, None)
        self.values = self._rows.values
        if isinstance(state, OneSeries):
            self.values = state.as_kept(self._rows)

    def take(self, rows: Array) -> bool:
        """Return what `update` does."""
        state = self._monitor._state
        if isinstance(state, MonitorState):
            return self._monitor.update(self._data.iloc[rows])
        return state.update(self._rows.of_rows(rows))
