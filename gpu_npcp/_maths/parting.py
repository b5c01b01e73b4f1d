"""Samples that are each parted by one change: its effects, its kind and its size."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp._array_api import AnyArray, beside, namespace, of_samples
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._maths.effects import (
    MANY_COLUMNS,
    Evidence,
    effects,
    evidence_together,
    time_since,
    weigh_evidence,
)
from gpu_npcp._maths.episodes import rows_within
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.anomalies import normalised
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.outliers import without_wild_values
from gpu_npcp._maths.null_model.relation import explain
from gpu_npcp._maths.null_model.segments import sides_of
from gpu_npcp._maths.null_model.steps import rows_before
from gpu_npcp._maths.questions import ANY_STEP, Question
from gpu_npcp._maths.size_estimate import RobustFit, SizeRules, estimate_sizes
from gpu_npcp._maths.statistics import Statistic

_FEWEST_FOR_A_SPREAD = 5
"""Fewer rows always look narrow."""


@dataclass(frozen=True)
class Parting:
    """(B, n, d) values, with a change at each of (B,) splits.

    An episode is described as a step from the rows outside it to those within. Under a trend they
    share one slope, while the two sides of a step have a slope each.
    """

    values: AnyArray
    model: NullModel
    splits: Array
    stops: Array | None = None
    """Those of episodes, whose values must be on the host."""
    explained: AnyArray = None
    """The cycle and the covariates' part, if there is any."""
    coefficients: AnyArray = None
    """(B, 2, p, d): those of the covariates on each side."""
    is_of_a_stretch: bool = False
    """If so, `explained` was fitted to a longer record, and a size takes it as known."""

    @classmethod
    def of(
        cls, values: AnyArray, model: NullModel, splits: Array, stops: Array | None = None
    ) -> Parting:
        """Fit the cycle and the covariates, allowing for the change."""
        if model.is_plain:
            return cls(values, model, splits, stops)
        if stops is None:
            sides = sides_of(beside(values, splits), model.n)
        else:
            sides = _inside_or_not(splits, stops, model.n)
        coefficients, explained = explain(values, model, sides)
        return cls(values, model, splits, stops, explained, coefficients)

    def on_host(self, some: Array) -> Parting:
        """Return that of some samples, without their coefficients."""
        explained = None if self.explained is None else to_host(of_samples(self.explained, some))
        return Parting(
            values=to_host(of_samples(self.values, some)),
            model=self.model.of_samples(some),
            splits=self.splits[some],
            stops=None if self.stops is None else self.stops[some],
            explained=explained,
        )

    @functools.cached_property
    def _rest(self) -> AnyArray:
        return self.values if self.explained is None else self.values - self.explained

    @functools.cached_property
    def _splits(self) -> AnyArray:
        return beside(self.values, self.splits)

    @functools.cached_property
    def _since(self) -> AnyArray:
        assert self.model.times is not None
        return time_since(self.values, self._splits, self.model.times)

    @functools.cached_property
    def _changed(self) -> AnyArray:
        if self.stops is None:
            return ~rows_before(self._splits, self.model.n)
        return rows_within(self.splits, self.stops, self.model.n)

    @functools.cached_property
    def _as_step(self) -> tuple[Array, Array, Array | None]:
        """An episode's values with its own rows last, the splits before those, and any slopes."""
        assert self.stops is not None
        level = self._rest
        slopes = None
        if self.model.times is not None:
            scaled, units = normalised(level)
            sides = _inside_or_not(self.splits, self.stops, self.model.n)
            slopes = sides.median_slopes(scaled, self.model.times) * units * 2
            level = level - slopes * self._since
        order = self._changed.argsort(axis=1, kind="stable")
        outside = self.model.n - (self.stops - self.splits)
        return np.take_along_axis(level, order, axis=1), outside, slopes

    @functools.cached_property
    def effects(self) -> AnyArray:
        """The (B, d, 4 or 6) values of `effect_names`."""
        if self.stops is None:
            return effects(self._rest, self._splits, self.model.times)
        values, splits, slopes = self._as_step
        found = effects(values, splits)
        return found if slopes is None else np.concatenate([found, slopes.mT, slopes.mT], axis=2)

    def evidence(self, lag: int, is_wide: bool = False) -> Evidence:
        """The values must be on the host. `is_wide` is that of the statistic."""
        if self.stops is None:
            values = self._rest
            splits = self.splits
            found = weigh_evidence(values, splits, lag, self.model.times)
            found = found.given_covariates(self.values, splits, self.model)
        else:
            values, splits, _ = self._as_step
            found = weigh_evidence(values, splits, lag)
        if not is_wide or values.shape[2] <= MANY_COLUMNS:
            return found
        if self.stops is None and self.model.times is not None:
            values = NullModel(self.model.n, times=self.model.times).residuals(values)
        return found._replace(together=evidence_together(values, splits))

    def evidence_for(self, statistic: Statistic, question: Question, lag: int) -> Evidence:
        """Return `evidence` without what the test of a question cannot have found."""
        found = self.evidence(statistic.lag_of(lag), statistic.is_wide)
        if question == ANY_STEP:
            return found
        changed = self._changed.sum(axis=(1, 2))
        is_brief = np.minimum(changed, self.model.n - changed) < _FEWEST_FOR_A_SPREAD
        return found.of_level(is_brief | statistic.sees_only_level(question))

    def sizes(self, rules: SizeRules) -> Array:
        """Return the (B, d, 5) measures of `Sizes`."""
        if self.model.seasons is not None:
            tamed = without_wild_values(self.values)
            if namespace(tamed).any(tamed != self.values):  # which would have bent the cycle
                refitted = Parting.of(tamed, self.model, self.splits, self.stops)
                return replace(refitted, values=self.values)._sizes(rules)
        return self._sizes(rules)

    def _sizes(self, rules: SizeRules) -> Array:
        xp = namespace(self.values)
        changed = self._changed
        explained = None if self.is_of_a_stretch else self.explained

        def effect(place: int) -> AnyArray:
            return self.effects[:, None, :, place]

        with np.errstate(all="ignore"):  # a size that cannot be told, or overflows, is NaN
            residuals = self._rest - xp.where(changed, effect(1), effect(0))
            fit = RobustFit(self.values, residuals, changed, effect(2), explained)
            if self.model.times is not None:
                lines = xp.where(changed, effect(5), effect(4)) * self._since
                fit = fit._replace(
                    residuals=residuals - lines,
                    others=lines if explained is None else lines + explained,
                    since=self._since if self.stops is None else None,
                )
            return estimate_sizes(fit, self.model, rules)


def _inside_or_not(starts: Array, stops: Array, n: int) -> Groups:
    return Groups(rows_within(starts, stops, n)[..., 0].astype(np.intp))
