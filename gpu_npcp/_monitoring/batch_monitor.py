"""The public class for many series."""

from __future__ import annotations

import io
import os
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_flag
from gpu_npcp._files.writing import replacing
from gpu_npcp._input.options import Options
from gpu_npcp._monitoring.alarms import dates_of
from gpu_npcp._monitoring.quick import archive, findings
from gpu_npcp._monitoring.quick.many_series import ManySeries
from gpu_npcp._monitoring.quick.words import describe_many
from gpu_npcp._public import Public
from gpu_npcp._wording import printable

if TYPE_CHECKING:
    import pandas as pd


def _by_series(name: str, doc: str) -> Any:
    return property(lambda self: self._state.layout.arrange(self._fields()[name], name), doc=doc)


class BatchMonitor(metaclass=Public):
    """Watch each of many series, such as a network of gauges or the cells of a grid.

    Each is watched as by ``Monitor(auto=True)``, with its own gaps and its own alarm. All share
    their times and one cycle of seasons.

    Parameters
    ----------
    learning : array, DataFrame, DataArray or Dataset
        As `batch_test` takes its series, with no change among these rows. A series that has fewer
        than ten values there is not watched.
    alpha : float
        The chance of a false alarm over the whole of the monitoring.
    alpha_for : {"each", "all"}
        Whether `alpha`, or `run_length`, holds for each series or for all of them together.
    dim : str or int
        Where time runs, as for `batch_test`.
    given : optional
        Covariates, as for `batch_test`. `update` needs them for the new rows too.
    run_length, restart, season, bandwidth, nan_policy, alternative, margin, column_types, backend
        As for `Monitor`.
    auto, rng
        They are taken so that one set of options serves both classes. The monitor is always
        automatic, and draws nothing.

    Examples
    --------
    >>> import numpy as np, gpu_npcp as npcp
    >>> gauges = np.random.default_rng(0).normal(size=(500, 260))
    >>> gauges[7, 230:] += 3
    >>> network = npcp.BatchMonitor(gauges[:, :200], alpha_for="all")
    >>> network.update(gauges[:, 200:])
    True
    >>> network.alarms[["change_point", "kind"]]
            change_point      kind
    series
    7                230  location
    """

    def __init__(
        self,
        learning: Any,
        alpha: float = 0.05,
        *,
        alpha_for: str = "each",
        run_length: float | None = None,
        restart: bool = False,
        dim: Hashable = "time",
        season: Any = "auto",
        bandwidth: int | str = "auto",
        nan_policy: str = "omit",
        given: Any = Options.given,
        alternative: str = Options.alternative,
        margin: float = Options.margin,
        column_types: Any = Options.column_types,
        backend: str = Options.backend,
        auto: bool = True,
        rng: Any = Options.rng,
    ) -> None:
        arguments = dict(locals())
        if not check_flag("auto", auto):
            raise ValueError(
                "a BatchMonitor has only the quick detector; give season and bandwidth to overrule "
                "its choices"
            )
        self._begin(ManySeries.learn(learning, "time" if dim is None else dim, arguments), {})

    def _begin(self, state: ManySeries, job: dict[str, Any]) -> None:
        self._state = state
        self._job = job

    def update(self, rows: Any, *, season: Any = None, given: Any = None) -> bool:
        """Take new rows of all the series. Return whether any alarm rang in them, or still stands.

        Parameters
        ----------
        rows : array, DataFrame, DataArray or Dataset
            Arranged as the learning sample was; or one row, without the axis of time. A named
            series that is absent has a gap.
        season, given : optional
            As for `Monitor.update`.
        """
        return self._state.update(self._state.read(rows, given), season)

    alarm = _by_series("alarm", "As for `Monitor`, arranged as the series were. NaN with no alarm.")
    alarm_label = _by_series("alarm_label", "The label of the row at which the alarm rang.")
    change_point = _by_series("change_point", "How many rows probably came before the change.")
    label_before = _by_series("label_before", "The label of the last of those.")
    kind = _by_series("kind", "As for `Monitor`.")
    size = _by_series("size", "The level after the change less the level before.")
    state = _by_series(
        "state", """One of "watching", "learning", "rung", "silent" and "not watched"."""
    )

    def _fields(self) -> dict[str, Array]:
        """Return what is known of each series, and of its latest alarm."""
        state = self._state
        watch = state.watch
        watch.check_whole()
        found = watch.findings
        latest = state.latest_alarms()
        layout = replace(state.layout, times=self._times())
        fields = {}
        for count, label in (("alarm", "alarm_label"), ("change_point", "label_before")):
            fields[count] = np.append(found[count], np.nan)[latest]
            fields[label] = layout.labels(np.append(found[count] - 1, -1)[latest])
        kinds = np.array([*findings.KINDS, ""], object)
        states = {
            "not watched": ~watch.detector.are_watched(),
            "silent": watch.detector.are_silent(),
            "rung": watch.still_ring(),
            "learning": watch.are_learning(),
        }
        return fields | {
            "kind": kinds[np.append(found["kind"], -1)[latest]],
            "size": np.append(watch.sizes_of(found), np.nan)[latest],
            "n_alarms": state.alarm_counts.copy(),
            "state": np.select(list(states.values()), list(states), "watching").astype(object),
            "detector": watch.detector.series["detector"].copy(),
            "threshold": watch.detector.series["threshold"].copy(),
        }

    def _times(self) -> Any:
        labels = self._state.watch.timeline.labels
        return None if isinstance(labels, range) else labels

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each series: its latest alarm, its state, and its detector now."""
        import pandas as pd

        return pd.DataFrame(self._fields(), self._state.layout.index(self._state.count))

    @property
    def alarms(self) -> pd.DataFrame:
        """A row for each alarm, in the order of their ringing, with the series as the index.

        It holds the latest 10,000, or eight times as many as there are series if that is more.
        """
        import pandas as pd

        state = self._state
        found = state.watch.findings
        fields = dates_of(state.watch.timeline.labels, found["alarm"], found["change_point"])
        fields["kind"] = np.array(findings.KINDS, object)[found["kind"]]
        fields["size"] = state.watch.sizes_of(found)
        return pd.DataFrame(fields).set_axis(state.layout.index(state.count)[found["series"]])

    def plot(self, ax: Any = None) -> Any:
        """Draw when each series changed and rang, or for a grid a map. Return the axes.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            By default a new figure is made.
        """
        from gpu_npcp._monitoring.quick.plots import plot_many

        return plot_many(self._state, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the monitor to a file, which every later release can load.

        It is written aside and renamed, so a crash leaves the old one whole.
        """
        with replacing(Path(path).expanduser(), "monitor ") as partial, partial.open("wb") as file:
            archive.write_many_series(file, self._state, self._job)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> BatchMonitor:
        """Return the monitor that `save` wrote. A damaged file raises `CheckpointError`."""
        monitor = cls.__new__(cls)
        with Path(path).expanduser().open("rb") as file:
            monitor._begin(*archive.read_many_series(file, str(path)))
        return monitor

    def __getstate__(self) -> bytes:
        file = io.BytesIO()
        archive.write_many_series(file, self._state, {})
        return file.getvalue()

    def __setstate__(self, saved: bytes) -> None:
        self._begin(*archive.read_many_series(io.BytesIO(saved), "the pickled monitor"))

    def __repr__(self) -> str:
        return printable(describe_many(self._state))
