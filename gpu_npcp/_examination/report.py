"""Gathers what an examination found into the fields of its result."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination.dating import date_breaks
from gpu_npcp._examination.noise import MOST, Noise
from gpu_npcp._examination.phrases import Phrasing
from gpu_npcp._examination.portrait import Portrait, portrait_of
from gpu_npcp._examination.resolution import BURSTS
from gpu_npcp._examination.run import Examination
from gpu_npcp._examination.significance import Account, Break
from gpu_npcp._input.missing_codes import spelled
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.autocorrelation.bandwidth_rule import bandwidth_for_noise
from gpu_npcp._maths.effects import CYCLE, DEPENDENCE, KINDS, MEMORY, RELATION, SLOPE, SPREAD
from gpu_npcp._maths.null_model.persistence import effective_rows
from gpu_npcp._wording import column_name, counted, rounded, slope_words, state_pvalue

_MISLEADS = "which can hide a change or pass for one"
_UNCOUNTED = "which is not counted as a change"
_FEW_SWINGS = 15
"""A record wanders if its rows are worth fewer independent ones."""


class Report:
    """One account, dated and described. A member is the place of a series in the examination."""

    def __init__(
        self, examination: Examination, account: Account, sample: Sample, unit: str, min_size: int
    ) -> None:
        self._examination = examination
        self._account = account
        self._sample = sample
        self._unit = unit
        self._trend_pvalues = account.trend_pvalues or {}
        self._dates = date_breaks(account, examination.columns, sample.rows, min_size)
        self.pvalues = [each.pvalue for each in account.breaks]
        self.splits: list[int] = self._dates[:, 1].tolist()
        self._portraits: dict[int, Portrait] = {}
        for member, column in enumerate(examination.columns):
            j = column.series.columns[0]
            given = sample.values[sample.rows.searchsorted(column.series.rows), j]
            turns = [at for at, each in enumerate(account.breaks) if self._turns(each, j)]
            self._portraits[j] = portrait_of(
                account, member, column, given, sample.rows[self.splits], turns
            )
        self.has_trend = any(each.shape.tilts for each in self._portraits.values())
        self._span = max(np.ptp(each.times) for each in self._portraits.values())
        self._phrasing = Phrasing(account, sample, self.splits, self._portraits, self._rate)
        self._phrases = list(map(self._phrasing.describe, range(len(self.splits))))
        flags = [j for j, each in self._portraits.items() if len(each.column.counts) == 2]
        self._flags = [sample.columns[j] for j in flags if len(flags) < len(self._portraits)]
        """The columns of two values, if they stand beside measurements."""
        self.kinds = tuple(each[0].kind for each in self._phrases)

    def _turns(self, change: Break, j: int) -> bool:
        """Whether a column's relation to its covariates takes part in a change."""
        series = (self._account.pool.series[member] for each in change.parts for member in each)
        return any(each.kind == RELATION and each.columns == (j,) for each in series)

    def _coefficients(self) -> Array | None:
        names = self._sample.covariate_names
        if not names:
            return None
        found = np.full((len(self.splits) + 1, len(names), len(self._sample.columns)), np.nan)
        for j, each in self._portraits.items():
            found[..., j] = each.coefficients
        return found

    def fields(self) -> dict[str, Any]:
        """Return the fields of `SegmentationRecord`."""
        n, d = self._sample.values.shape
        count = len(self.splits)
        rows = self._sample.rows
        fitted = np.full((n, d), np.nan)
        seasonal = np.zeros((n, d))
        effects = np.full((count, d, 6), np.nan)
        slopes = np.zeros((count + 1, d))
        centres = np.full((count, d, 4), np.nan)
        for j, each in self._portraits.items():
            fitted[:, j], seasonal[:, j] = (
                each.on(rows, a * each.unit) for a in (each.fitted, each.explained)
            )
            effects[:, j] = np.reshape([each.effects(at) for at in range(count)], (-1, 6))
            slopes[:, j] = list(map(each.slope, each.segments))
            if each.by_means:
                centres[:, j] = np.reshape([each.centres(at) for at in range(count)], (-1, 4))

        means = tuple(j for j, each in self._portraits.items() if each.by_means)
        return {
            "resolution": max(each.block for each in self._examination.series),
            "_kinds": self.kinds,
            "_intervals": tuple(map(tuple, self._dates[:, ::2].tolist())),
            "_persistence": max((each.rho for each in self._noises), key=abs),
            "_logged": tuple(
                j for j, each in self._portraits.items() if not each.column.scale.power
            ),
            "_fitted": fitted,
            "_seasonal": seasonal,
            "_slopes": slopes,
            "_effects": effects[..., : 6 if self.has_trend else 4],
            "_centres": centres if means and not self.has_trend else None,
            "_phrases": tuple(
                tuple((phrase.column, phrase.words) for phrase in each) for each in self._phrases
            ),
            "_largest": self._largest(),
            "_trends": tuple(self._trends()),
            "_trend_pvalue": self._trend_pvalue(),
            "_cycle_pvalues": self._cycle_pvalues(),
            "_curved": any(each.is_curved for each in self._portraits.values()),
            "_means": means,
            "_of_regimes": self._account.of_regimes,
            "_wandering": tuple(filter(self._phrasing.wanders, self._portraits)),
            "_coefficients": self._coefficients(),
            "_cautions": tuple(self._cautions()),
            "_remarks": tuple(self._remarks()),
        }

    @functools.cached_property
    def _noises(self) -> list[Noise]:
        pairs = zip(self._portraits.values(), self._account.outlines, strict=False)
        return [portrait.noise(outline.noise) for portrait, outline in pairs]

    def bandwidth(self, window: str) -> int:
        """Return the one that a test with multipliers would need for this noise."""
        pairs = zip(self._examination.series, self._noises, strict=False)
        return max(
            series.block * bandwidth_for_noise(noise.rho, len(series.rows), window)
            for series, noise in pairs
        )

    def _rate(self, slope: float) -> str:
        return slope_words(slope, self._unit, self._span)

    def _largest(self) -> int | None:
        """Return the place of the largest of several changes. Codes and flags are no rivals."""
        coded = set().union(*self._phrasing.codes.values())
        sizes = {
            at: each[0].size
            for at, each in enumerate(self._phrases)
            if at not in coded and each[0].column not in self._flags
        }
        return max(sizes, key=sizes.__getitem__) if len(sizes) > 1 else None

    def _trends(self) -> Iterator[tuple[Hashable, str]]:
        turning = {each.column for some in self._phrases for each in some if each.kind == SLOPE}
        for j, each in self._portraits.items():
            name = self._sample.columns[j]
            if each.shape.joined is not None and name in turning:
                ends = (slice(*each.shape.edges[:2]), slice(*each.shape.edges[-2:]))
                first, last = (self._rate(each.slope(part)) for part in ends)
                yield name, f"{first} at first and {last} at last"
            elif each.shape.tilts:
                whole = each.is_curved or each.shape.joined is not None
                yield name, self._rate(each.slope(*each.segments)) + " on the whole" * whole

    def _trend_pvalue(self) -> float | None:
        """Return the largest p-value among the columns that have a trend."""
        tilts = [each.shape.tilts for each in self._portraits.values()]
        return max((self._trend_pvalues[at] for at, each in enumerate(tilts) if each), default=None)

    def _cycle_pvalues(self) -> tuple[tuple[str, float], ...]:
        """Return each cycle with its largest p-value among the columns that have it."""
        found: dict[str, float] = {}
        for column in self._examination.columns:
            for waves, pvalue in zip(column.seasons.used, column.cycle_pvalues, strict=False):
                name = waves.cycle.name or f"of {waves.cycle.period} rows"
                found[name] = max(pvalue, found.get(name, 0))
        return tuple(found.items())

    def _named(self, columns: Sequence[int]) -> str:
        """Return " in a and b", unless there is only one column."""
        names = [column_name(self._sample.columns[j]) for j in sorted(set(columns))]
        listed = " and ".join(names) if len(names) < 3 else f"{len(names)} columns"
        return f" in {listed}" if len(self._sample.columns) > 1 else ""

    def _cautions(self) -> Iterator[str]:
        yield from self._failed_trends()
        leading = {each[0].column for each in self._phrases}
        for name in (each for each in self._flags if each in leading):
            yield f"With only two values, {column_name(name)} may be a flag and no measurement."
        for code, changes in self._phrasing.codes.items():
            which = f"{len(changes)} of these changes are"
            if len(changes) == len(self.splits):
                which = "This change is" if len(changes) == 1 else "These changes are"
            elif len(changes) == 1:
                which = "One of these changes is"
            yield (
                f"{which} the start or the end of a run of {spelled(code)}, which looks like a "
                "code for a missing value. If it is one, read the file with "
                f'missing="{spelled(code)}".'
            )

    def _strays(self) -> Iterator[str]:
        for j, each in self._portraits.items():
            values = self._sample.values[~np.isin(self._sample.rows, each.rows), j]
            for code, count in zip(*np.unique_counts(values[~np.isnan(values)]), strict=True):
                yield (
                    f"The value {spelled(code)}{self._named([j])} looks like a code for a missing "
                    f"value, so the fit passes over it in {counted(count, 'row')}."
                )

    def _drifts(self) -> Iterator[str]:
        series = self._examination.series
        outlines = self._account.outlines
        for kind in (SPREAD, CYCLE, MEMORY, DEPENDENCE, RELATION):
            members = [
                at
                for at, each in enumerate(series)
                if each.kind == kind and outlines[at].shape.tilts
            ]
            if members:
                named = self._named([j for at in members for j in series[at].columns])
                pvalue = state_pvalue(max(self._trend_pvalues[at] for at in members))
                yield f"The {KINDS[kind]} drifts gradually{named} ({pvalue}), {_UNCOUNTED}."

    def _failed_trends(self) -> Iterator[str]:
        """A line that failed its test is no trend, but a person may well see it in the plot."""
        for member, (j, each) in enumerate(self._portraits.items()):
            has_failed = member in self._trend_pvalues and not each.shape.tilts
            rise = each.plain_rise() if has_failed else 0
            if rise:
                size = f"{rounded(abs(rise))} {'higher' if rise > 0 else 'lower'}"
                yield (
                    f"The record ends about {size} than it starts{self._named([j])}, but its "
                    f"wandering could do that ({state_pvalue(self._trend_pvalues[member])})."
                )

    def _remarks(self) -> Iterator[str]:
        yield from self._strays()
        yield from self._drifts()
        columns = dict(zip(self._portraits, self._examination.columns, strict=True))
        moved = [j for j, each in columns.items() if each.follows_summer_time]
        if moved:
            yield f"The cycle moves by an hour with summer time{self._named(moved)}, {_UNCOUNTED}."
        noises = zip(columns, self._noises, strict=True)
        wander = [j for j, each in noises if _wanders(each)]
        if wander:
            yield f"The record wanders or curves{self._named(wander)}, {_MISLEADS}."
        faults = self._examination.faults
        bursts = [j for j, each in faults.items() if each[1:] and each[0] == BURSTS]
        if bursts:
            yield (
                f"The spread comes and goes{self._named(bursts)}, {_UNCOUNTED}; "
                "resolution=1 lists the episodes."
            )
        rough = [j for j, each in faults.items() if each and each[-1]]
        if self.splits and rough and not self._account.of_regimes:
            yield f"The noise comes in spells{self._named(rough)}, {_MISLEADS}."


def _wanders(noise: Noise) -> bool:
    worth = effective_rows(noise.rho, len(noise.innovations))
    return (noise.rho > 0.5 and worth < _FEW_SWINGS) or noise.persistence >= MOST
