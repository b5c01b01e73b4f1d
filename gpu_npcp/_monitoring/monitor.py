"""The public class."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_npcp._checks import check_flag
from gpu_npcp._files.writing import replacing
from gpu_npcp._input.options import Options
from gpu_npcp._monitoring import storage, text
from gpu_npcp._monitoring.alarms import Alarm, as_table, label_of
from gpu_npcp._monitoring.quick import settings as quick_settings
from gpu_npcp._monitoring.quick.one_series import OneSeries
from gpu_npcp._monitoring.quick.words import describe_one
from gpu_npcp._monitoring.settings import make_settings
from gpu_npcp._monitoring.state import MonitorState, Walk, learn
from gpu_npcp._public import Public
from gpu_npcp._wording import printable

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Default:
    """The value of an option that was not given, and that `auto` may therefore choose."""

    value: Any

    def __repr__(self) -> str:
        return repr(self.value)


class Monitor(metaclass=Public):
    """Watch new rows, and raise an alarm when they stop matching a learning sample.

    If nothing changes, the chance of any alarm at all is about `alpha`, however often one looks.
    Give ``auto=True`` unless you need one of the detectors of npcp.

    Parameters
    ----------
    learning : array-like, shape (m,) or (m, d)
        Rows in time order with no change among them, in any form that `change_point_test` takes.
        The monitor warns if they have a change, or a cycle, a trend or autocorrelation that it
        was not told to allow for.
    horizon : int, optional
        How many new rows will be watched. With it the monitor is closed-end, and sees a change
        sooner. Without it the monitor is open-end, and has no last row.
    alpha : float
        The chance of a false alarm over the whole of the monitoring.
    statistic : {"distribution", "mean"}
        What is watched. "mean" is for one column and no horizon.
    detector : str, optional
        With a horizon, "T" (the default), "S", "R", "Q" or "P". For the mean, "T" (the default),
        "S", "R", "E" or "Q". The distribution with no horizon has only "R".
    gamma : float, optional
        Larger values see a recent change sooner. With a horizon it is from 0 to 0.5, by default
        0.25. For the mean it is by default 0.45, or 0.25 for "R". With a horizon, "Q" and "P" use
        it only to date the change.
    steps : int
        With a horizon, the threshold has so many steps, each as likely as the others to raise a
        false alarm. More steps see an early change sooner, and a late one later.
    season : int, "auto" or array, shape (m,), optional
        Compares each row only with the learning rows of its season, as in `change_point_test`.
        With an array of labels, `update` needs the labels of the new rows too.
    bandwidth : int or "auto"
        Above 1 it allows for autocorrelation. "auto" chooses it from the learning sample.
    method : {"simulation", "multipliers"}, optional
        How the thresholds are found when there is a horizon. By default they are simulated where
        that is exact: for one column of independent rows with no ties and no season.
    n_resamples : int
        How many null paths the thresholds come from.
    nan_policy : {"raise", "omit"}
        "omit" passes over rows with a missing value. They still count as rows seen.
    given : array-like, shape (m,) or (m, p), or list of str, optional
        Covariates, as in `change_point_test`. What they do not explain is watched, and `update`
        needs them for the new rows too.
    auto : bool
        Uses the quick detector, which is as quick after years of quiet as on its first day, and
        also rings if values stop coming. `season` and `bandwidth` are then "auto" and `nan_policy`
        is "omit", unless they are given. With a horizon, a statistic or a detector, only those
        three defaults change.
    run_length : float, optional
        In place of `alpha`: the mean number of rows between false alarms is at least this. It
        and the options below are for the quick detector, and each implies `auto`.
    restart : bool
        After each alarm the monitor learns again from the next rows, and then watches again.
    alternative, margin, column_types
        As for `change_point_test`. With a direction or a margin, only the level is watched.
    multipliers, window, rng, backend, dtype, progress
        As for `change_point_test`. The quick detector draws nothing, and runs on the CPU.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> flow = npcp.load_example("nile")
    >>> monitor = npcp.Monitor(flow.loc[:1895], auto=True, run_length=200)
    >>> monitor.update(flow.loc[1896:1900])
    False
    >>> monitor.update(flow.loc[1901:1920])
    True
    >>> monitor.label_before, monitor.kind
    (1898, 'location')
    """

    def __init__(
        self,
        learning: Any,
        horizon: int | None = None,
        alpha: float = 0.05,
        statistic: str = "distribution",
        detector: str | None = None,
        gamma: float | None = None,
        steps: int = 1,
        *,
        season: Any = Default(Options.season),
        bandwidth: int | str | Default = Default(1),
        method: str | None = None,
        n_resamples: int = Options.n_resamples,
        nan_policy: str | Default = Default(Options.nan_policy),
        multipliers: Any = Options.multipliers,
        window: str = Options.window,
        rng: Any = Options.rng,
        backend: str = Options.backend,
        dtype: Any = Options.dtype,
        progress: bool | None = Options.progress,
        given: Any = Options.given,
        auto: bool = False,
        run_length: float | None = None,
        restart: bool = False,
        alternative: str = Options.alternative,
        margin: float = Options.margin,
        column_types: Any = Options.column_types,
    ) -> None:
        arguments = dict(locals())
        is_quick = quick_settings.is_quick(arguments)
        for name, of_auto in quick_settings.AUTO.items():
            if isinstance(arguments[name], Default):
                is_auto = check_flag("auto", auto) or is_quick
                arguments[name] = of_auto if is_auto else arguments[name].value
        if is_quick:
            self._begin(OneSeries.learn(learning, arguments))
        else:
            self._begin(learn(learning, *make_settings(arguments)))

    def _begin(self, state: MonitorState | OneSeries, job: storage.Job | None = None) -> None:
        self._state = state
        self._job = job or {}
        self._walk: Walk | None = None
        """Spares an update from going through the earlier rows again."""

    def update(self, rows: Any, *, season: Any = None, given: Any = None) -> bool:
        """Take one new row or many, and return whether there has been an alarm.

        Rows given one at a time or all at once give the same path. Rows that cannot follow the
        earlier ones raise ValueError, and leave the monitor as it was. After an alarm the monitor
        goes on taking rows, and the alarm stands. But with `restart`, and once missing values have
        come again, it returns True only for an alarm among these very rows.

        Parameters
        ----------
        rows : number or array-like
            With the columns of the learning sample. If that had times, these must be later. Rows
            with no labels get the next times, provided that the learning rows were evenly spaced.
        season : label or array, optional
            The seasons of the new rows, if the learning rows were given labels for theirs.
        given : number or array-like, optional
            The covariates of the new rows, unless `rows` has them among its columns by name.
        """
        if isinstance(self._state, OneSeries):
            return self._state.update(self._state.read(rows, given), season)
        state = self._state.with_rows(rows, season, given)
        # If this is interrupted, the walk is ahead of the state, and must not be used again.
        walk = self._walk or state.start_walk()
        self._walk = None
        self._state = state.followed_by(walk)
        self._walk = walk
        return self._state.alarm is not None

    @property
    def alarms(self) -> pd.DataFrame:
        """A row for each alarm, with the attributes below. Those attributes are of the latest.

        `size` is the level after the change less the level before, in the first of `columns`.
        """
        return as_table(self._state.alarms, self._state.rows.labels)

    @property
    def _latest(self) -> Alarm | None:
        return self._state.latest_alarm

    @property
    def alarm(self) -> int | None:
        """How many rows had been seen, learning rows included, when the alarm rang; or None."""
        dates = self._state.latest_dates
        return dates and dates[0]

    @property
    def alarm_label(self) -> Any:
        """The label of the row at which the alarm rang; or None."""
        dates = self._state.latest_dates
        return dates and label_of(self._state.rows.labels, dates[0])

    @property
    def change_point(self) -> int | None:
        """How many rows probably came before the change, as judged at the alarm; or None."""
        dates = self._state.latest_dates
        return dates and dates[1]

    @property
    def label_before(self) -> Any:
        """The label of the last row before the change; or None."""
        dates = self._state.latest_dates
        return dates and label_of(self._state.rows.labels, dates[1])

    @property
    def kind(self) -> str | None:
        """What changed most clearly: "location", "spread", "dependence" or "relation".

        It is "missing" if values stopped coming; and None with no alarm, or if nothing stands out.
        """
        latest = self._latest
        return latest and latest.kind

    @property
    def changed_columns(self) -> tuple[Hashable, ...]:
        """The columns that show the change, from the clearest."""
        latest = self._latest
        return latest.columns if latest else ()

    @property
    def is_learning(self) -> bool:
        """Whether it is learning again after an alarm, and so cannot see a change."""
        return isinstance(self._state, OneSeries) and bool(self._state.watch.are_learning()[0])

    @property
    def effects(self) -> pd.DataFrame | None:
        """The size of the change, as in `ChangePointResult.effects`; or None with no change.

        It comes from the rows up to the alarm. Those rang because they were unusual, so they tend
        to overstate a small change.
        """
        change = self._state.latest_dates and self._state.change
        return change and change.to_frame()

    @property
    def relation(self) -> pd.DataFrame | None:
        """As `ChangePointResult.relation`, from the rows up to the alarm; or None."""
        change = self._state.latest_dates and self._state.change
        return change and change.relation_frame()

    @property
    def path(self) -> pd.DataFrame:
        """The detector and its threshold at each new row. A row that was not judged has NaN."""
        import pandas as pd

        rows = self._state.rows
        labels = rows.labels[rows.learned :]
        return pd.DataFrame(self._state.path_by_row, labels, ["detector", "threshold"], copy=True)

    def plot(self, axes: Any = None) -> Any:
        """Draw the data over the detector and its threshold, and return the Matplotlib axes.

        Parameters
        ----------
        axes : two Matplotlib axes, optional
            For the data and for the detector. By default a new figure is made. Up to six columns
            get a panel each: after an alarm, those that changed most clearly.
        """
        from gpu_npcp._monitoring.plot import plot_monitor
        from gpu_npcp._monitoring.quick.plots import plot_one

        if isinstance(self._state, OneSeries):
            return plot_one(self._state, axes)
        return plot_monitor(self._state, axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the monitor to a file, which every later release can load.

        The file is JSON. It is written aside and renamed, so a crash leaves the old one whole.
        """
        with replacing(Path(path).expanduser(), "monitor ") as partial:
            partial.write_text(storage.to_text(self._state, self._job), "ascii")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Monitor:
        """Return the monitor that `save` wrote. A damaged file raises `CheckpointError`."""
        monitor = cls.__new__(cls)
        monitor._begin(*storage.from_text(Path(path).expanduser().read_bytes(), str(path)))
        return monitor

    def __getstate__(self) -> str:
        return storage.to_text(self._state)

    def __setstate__(self, saved: str) -> None:
        self._begin(*storage.from_text(saved, "the pickled monitor"))

    def __repr__(self) -> str:
        state = self._state
        return printable(
            describe_one(state) if isinstance(state, OneSeries) else text.describe(state)
        )
