"""All that a monitor knows. An update makes a new state, so a failed one changes nothing."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._engine.adjustment.settling import settle_sample
from gpu_npcp._errors import DataWarning
from gpu_npcp._input.decisions import Decisions, warn_of_unused_options
from gpu_npcp._input.sample import make_sample
from gpu_npcp._maths.effects import LOCATION
from gpu_npcp._maths.null_model.anomalies import anomalies_of
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import explain
from gpu_npcp._maths.null_model.segments import segments_of
from gpu_npcp._maths.statistics import STATISTICS
from gpu_npcp._monitoring import closed_end_thresholds, open_end_walk
from gpu_npcp._monitoring.alarms import Alarm
from gpu_npcp._monitoring.closed_end_walk import ClosedEndWalk
from gpu_npcp._monitoring.covariates import RunningFit
from gpu_npcp._monitoring.learning import Doubt, study_learning, warn_of
from gpu_npcp._monitoring.open_end_walk import OpenEndWalk, Scoring
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._monitoring.seasons import (
    SeasonRule,
    check_learned,
    check_unlabelled,
    without_seasons,
)
from gpu_npcp._monitoring.settings import Settings
from gpu_npcp._results.change_at_split import Change, changes_at

Walk = ClosedEndWalk | OpenEndWalk
_FEWEST_ROWS_FOR_A_SPREAD = 5
_FEW_ROWS = 30
"""With more learning rows and a longer horizon than this, a monitor can surely ring."""
_CANNOT_RING = (
    "with so few rows the detector cannot reach its threshold, even if every new row lies beyond "
    "the learning rows; give more learning rows, a longer horizon or a larger alpha"
)


class Crossing(NamedTuple):
    """Of the threshold. Both count the rows used, from the first learning row."""

    rang: int
    split: int


@dataclass(frozen=True, eq=False)
class MonitorState:
    settings: Settings
    rows: Rows
    seasons: SeasonRule | None
    season_codes: Array | None
    """Of the rows as given."""
    scores: Array
    """What the detector sees of the rows used: their values, less any covariates and seasons."""
    thresholds: Array = field(default_factory=lambda: np.empty(0))
    """For each new row used, up to the horizon. An open end has one for all."""
    scoring: Scoring | None = None
    """For an open end."""
    doubts: tuple[str, ...] = ()
    path: Array = field(default_factory=lambda: np.empty(0))
    """The detector at each new row used."""
    alarm: Crossing | None = None
    fit: RunningFit | None = None
    """If there are covariates."""

    def thresholds_of(self, count: int) -> Array:
        """Return those of the first new rows used."""
        if self.settings.horizon is None:
            return np.full(count, self.thresholds[0])
        return self.thresholds[:count]

    def start_walk(self) -> Walk:
        settings = self.settings
        m = self.rows.m
        if settings.horizon is not None:
            return ClosedEndWalk(
                self.scores[:m], settings.horizon, settings.detector, settings.gamma
            )
        assert self.scoring is not None
        return OpenEndWalk(m, self.scoring, settings.detector, settings.gamma)

    def with_rows(self, new: Any, season: Any, covariates: Any) -> MonitorState:
        """Return the state with new rows that have passed their checks, but have no path yet."""
        rows = self.rows.with_more(new, covariates, self.settings.nan_policy, self.settings.horizon)
        codes = self.season_codes
        check_unlabelled(self.seasons, season)
        if rows is self.rows:
            return self
        if self.seasons is not None and codes is not None:
            new_codes = self.seasons.of_new_rows(codes, rows.labels, rows.learned, season)
            codes = np.concatenate([codes, new_codes])
        first = len(self.scores)
        fit = self.fit
        if codes is not None:
            check_learned(codes[rows.used], rows.used, rows.m, first, rows.labels)
        if fit is not None:
            fit = fit.with_rows(*_to_regress(rows, codes, slice(first, None)))
        new_scores = scores_of(rows, codes, fit, self.settings.statistic, first)
        scores = np.concatenate([self.scores, new_scores])
        return replace(self, rows=rows, season_codes=codes, scores=scores, fit=fit)

    def followed_by(self, walk: Walk) -> MonitorState:
        """Return the state with its path brought up to date. This moves the walk on."""
        first = self.rows.m + len(self.path)
        values, splits = walk.follow(self.scores, first)
        path = np.concatenate([self.path, values])
        alarm = self.alarm
        above = values > self.thresholds_of(len(path))[len(self.path) :]
        if alarm is None and above.any():
            alarm = Crossing(first + int(above.argmax()) + 1, int(splits[above.argmax()]))
        return replace(self, path=path, alarm=alarm)

    def model(self, count: int) -> NullModel:
        """Return the null model of the first rows used."""
        seasons = None if self.season_codes is None else self.season_codes[None, self.rows.used]
        covariates = self.rows.sample.covariates
        model = NullModel(
            len(self.rows.used), seasons, None, None if covariates is None else covariates[None]
        )
        return model.between(0, count)

    def edges(self, count: int) -> list[int]:
        return [0, self.alarm.split, count] if self.alarm else [0, count]

    def explained(self) -> Array | None:
        """Return the seasonal cycle and the covariates' part of the rows used, fitted to them all.

        The learning sample's own cycle would leave its rows less spread than the new ones.
        """
        model = self.model(len(self.rows.used))
        if model.is_plain:
            return None
        return explain(
            self.rows.sample.values[None], model, segments_of(self.edges(model.n))
        ).explained[0]

    @functools.cached_property
    def change(self) -> Change:
        """What changed, judged from the rows up to the alarm."""
        assert self.alarm is not None
        rang, split = self.alarm
        kinds = [LOCATION] if rang - split < _FEWEST_ROWS_FOR_A_SPREAD else None
        sample = self.rows.sample.of_rows(slice(rang))
        return changes_at(sample, self.model(rang), self.edges(rang), kinds=kinds)[0]

    @property
    def latest_dates(self) -> tuple[int, int] | None:
        """The alarm and its change point among the rows as given, which need no description."""
        if self.alarm is None:
            return None
        rang, split = map(self.rows.sample.change_point, self.alarm)
        return rang, split

    @property
    def alarms(self) -> list[Alarm]:
        dates = self.latest_dates
        if dates is None:
            return []
        change = self.change
        clearest = change.clearest
        columns = tuple(self.rows.watched[each] for each in clearest)
        return [Alarm(*dates, change.kind, change.effects[clearest[0], 2], columns)]

    @property
    def latest_alarm(self) -> Alarm | None:
        return self.alarms[0] if self.alarm else None

    @property
    def path_by_row(self) -> Array:
        """The detector and its threshold at each new row as given."""
        rows = self.rows
        table = np.full((len(rows.values), 2), np.nan)
        table[rows.used[rows.m :]] = np.column_stack(
            [self.path, self.thresholds_of(len(self.path))]
        )
        return table[rows.learned :]

    def could_ring(self) -> bool:
        """Whether it would, if all new rows lay far above the learning rows or far below them."""
        learning = self.scores[: self.rows.m]
        horizon = self.settings.horizon
        count = min(horizon or np.inf, 10 * len(learning), 10 * _FEW_ROWS)
        beyond = 2 * np.ptp(learning, axis=0) * np.arange(1, count + 1)[:, None]
        for new in (learning.max(axis=0) + beyond, learning.min(axis=0) - beyond):
            path, _ = self.start_walk().follow(np.vstack([learning, new]), len(learning))
            if (path > self.thresholds_of(len(path))).any():
                return True
        return False


def _to_regress(rows: Rows, codes: Array | None, some: slice) -> tuple[Array, Array, Array]:
    """Return the values, the covariates and the seasons of some of the rows used."""
    used = rows.used[some]
    values, covariates = np.hsplit(rows.values[used], [len(rows.watched)])
    return values, covariates, np.zeros(len(used), int) if codes is None else codes[used]


def scores_of(
    rows: Rows, codes: Array | None, fit: RunningFit | None, statistic: str, first: int
) -> Array:
    """Return `MonitorState.scores` from one of the rows used on."""
    if codes is None:
        return rows.values[rows.used[first:]] if fit is None else fit.residuals[first:]
    values = rows.values[rows.used] if fit is None else fit.residuals
    return without_seasons(values, codes[rows.used], rows.m, first, statistic == "distribution")


def learn(learning: Any, settings: Settings, decided: Decisions) -> MonitorState:
    """Return the state of a monitor that has seen its learning sample, and warn of any doubts."""
    sample = make_sample(
        learning,
        decided.asked.nan_policy,
        _backends.row_flags,
        name="learning",
        given=decided.asked.given,
        only_numbers=True,
    )
    decided = decided.with_covariates(sample.covariate_names)
    sample = replace(sample, values=to_host(sample.values))
    rows = Rows.of_learning(sample)
    sample = rows.sample
    n, d = sample.values.shape
    decided.check_shape(n, d, [STATISTICS["S_max"]])
    warn_of_unused_options(decided, [STATISTICS["S_max"]], d)
    calendar, setting = settle_sample(sample, decided)
    cycle = setting.cycle
    codes = cycle and cycle.seasons
    if codes is not None:
        check_learned(codes[rows.used], rows.used, rows.m, 0, rows.labels)
    fit = RunningFit.learn(*_to_regress(rows, codes, slice(None))) if rows.given else None
    scores = scores_of(rows, codes, fit, settings.statistic, 0)
    is_explained = fit is not None and not anomalies_of(sample.values[None], setting.model).any()
    if is_explained or (scores == scores[0]).all():
        within = " beyond its covariates" if fit else " within its seasons" if cycle else ""
        raise ValueError(
            f"the learning sample does not vary{within}, so it cannot show how much variation is "
            "usual; learn from more rows"
        )
    bandwidth, doubts = study_learning(sample, calendar, setting, settings.statistic)
    settings = replace(settings, bandwidth=bandwidth)
    scoring = None
    if settings.horizon is None:
        seasons = 1 if codes is None else len(np.unique(codes[rows.used]))
        scoring = open_end_walk.learn_scoring(settings, scores, seasons)
        level, of_threshold = open_end_walk.find_threshold(settings, scores, scoring)
        levels = np.array([level])
    else:
        settings = closed_end_thresholds.settle_method(settings, scores, setting.decided)
        of_threshold = closed_end_thresholds.doubts_of(settings, scores, decided)
        levels, backend = closed_end_thresholds.find_thresholds(settings, scores, decided)
        settings = replace(settings, backend=backend)
    doubts += of_threshold
    state = MonitorState(
        settings=settings,
        rows=rows,
        seasons=cycle and SeasonRule.of(cycle, decided.season),
        season_codes=codes,
        scores=scores,
        thresholds=levels,
        scoring=scoring,
        fit=fit,
    )
    if min(rows.m, settings.horizon or rows.m) <= _FEW_ROWS and not state.could_ring():
        doubts.append(Doubt(_CANNOT_RING, DataWarning))
    return replace(state, doubts=warn_of(doubts))
