"""Puts what an examination found into words, with sizes that are read from the drawn fit."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._examination import tuning
from gpu_npcp._examination.columns import Column
from gpu_npcp._examination.dating import date_breaks
from gpu_npcp._examination.noise import MOST, Noise
from gpu_npcp._examination.resolution import BURSTS
from gpu_npcp._examination.run import Examination
from gpu_npcp._examination.scan import BEND, BOTH, STEP
from gpu_npcp._examination.significance import Account, weigh
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.effects import CYCLE, DEPENDENCE, KINDS, LOCATION, MEMORY, SLOPE, SPREAD
from gpu_npcp._maths.ranks import midranks
from gpu_npcp._results.change_at_split import column_name, rounded, slope_words, spread_words
from gpu_npcp._results.examine_fit import Portrait

Phrase = tuple[int, Hashable, str]
"""A place in KINDS, the column or None, and what it did."""
_MISLEADS = "which can hide a change or pass for one"
_FEW_SWINGS = 15
"""A record wanders if its rows are worth fewer independent ones."""
_TWOFOLD = 2
"""A change of spread that comes with a shift is mentioned only from this factor on."""
_SAME_RANGE = 1.15
"""A spread, or the range of a cycle, that changed by less than this factor is the same."""


class Findings:
    """One account, dated and described. A member is the place of a series in the examination."""

    def __init__(
        self, examination: Examination, account: Account, sample: Sample, unit: str, min_size: int
    ) -> None:
        self._examination, self._account, self._sample = examination, account, sample
        self._unit, self._min_size = unit, min_size
        self._dates = date_breaks(account, examination.columns, sample.rows, min_size)
        self.pvalues = [each.pvalue for each in account.breaks]
        self.splits: list[int] = self._dates[:, 1].tolist()
        self._portraits: dict[int, Portrait] = {}
        for at, column in enumerate(examination.columns):
            given = sample.values[:, (j := column.series.columns[0])]
            self._portraits[j] = self._portrait(at, column, given[~np.isnan(given)])
        self.has_trend = any(each.shape.tilts for each in self._portraits.values())
        self._span = max(np.ptp(each.times) for each in self._portraits.values())
        self._turns: set[int] = set()
        self._phrases = list(map(self._describe, range(len(self.splits))))

    def without_the_negligible(self) -> Findings:
        """Drop the changes that the user's own values hardly show."""
        kept = [each for at, each in enumerate(self._account.breaks) if self._phrases[at]]
        if len(kept) == len(self._phrases):
            return self
        account = weigh(self._account.pool, kept)
        rest = Findings(self._examination, account, self._sample, self._unit, self._min_size)
        return rest.without_the_negligible()

    def _portrait(self, member: int, column: Column, given: Array) -> Portrait:
        """A column's glaring steps, if they were searched apart, join those of its averages."""
        account, series = self._account, self._examination.series
        shape, shares = account.outlines[member].shape, account.shares[:, member]
        bends = np.zeros(len(shares), bool)
        bends[shares] = False if shape.joined is None else shape.joined
        for at, each in enumerate(series):
            if each.steps is not None and each.columns == series[member].columns:
                shares = shares | account.shares[:, at]
                bends &= ~account.shares[:, at]
        if shape.joined is not None:
            shape = shape._replace(joined=bends[shares])
        return Portrait(column, given, shape, self._sample.rows[self.splits], shares)

    def fields(self) -> dict[str, Any]:
        """Return the fields of `SegmentationRecord`."""
        (n, d), count, rows = self._sample.values.shape, len(self.splits), self._sample.rows
        fitted, seasonal = np.full((n, d), np.nan), np.zeros((n, d))
        effects, slopes = np.full((count, d, 6), np.nan), np.zeros((count + 1, d))
        for j, each in self._portraits.items():
            fitted[:, j], seasonal[:, j] = (
                each.on(rows, a * each.unit) for a in (each.fitted, each.cycle)
            )
            effects[:, j] = np.reshape([each.effects(at) for at in range(count)], (-1, 6))
            slopes[:, j] = list(map(each.slope, each.segments))
        noises = [each.noise for each in self._account.outlines[: len(self._portraits)]]
        return {
            "resolution": max(each.block for each in self._examination.series),
            "_kinds": tuple(each[0][0] for each in self._phrases),
            "_intervals": tuple(map(tuple, self._dates[:, ::2].tolist())),
            "_persistence": max((each.rho for each in noises), key=abs),
            "_logged": tuple(
                j for j, each in self._portraits.items() if not each.column.scale.power
            ),
            "_fitted": fitted,
            "_seasonal": seasonal,
            "_slopes": slopes,
            "_effects": effects[..., : 6 if self.has_trend else 4],
            "_phrases": tuple(tuple(phrase[1:] for phrase in each) for each in self._phrases),
            "_trends": tuple(self._trends()),
            "_curved": any(each.is_curved for each in self._portraits.values()),
            "_means": tuple(j for j, each in self._portraits.items() if each.by_means),
            "_remarks": tuple(self._remarks()),
        }

    def _rate(self, slope: float) -> str:
        return slope_words(slope, self._unit, self._span)

    def _trends(self) -> Iterator[tuple[Hashable, str]]:
        for member, (j, each) in enumerate(self._portraits.items()):
            if member in self._turns:
                yield (
                    self._sample.columns[j],
                    f"{self._rate(each.slope(each.segments[0]))} at first",
                )
            elif each.shape.tilts:
                whole = each.is_curved or each.shape.joined is not None
                yield (
                    self._sample.columns[j],
                    self._rate(each.slope(*each.segments)) + (" on the whole" if whole else ""),
                )

    def _named(self, columns: Sequence[int]) -> str:
        """Return " in a and b", unless there is only one column."""
        names = [column_name(self._sample.columns[j]) for j in sorted(set(columns))]
        listed = " and ".join(names) if len(names) < 3 else f"{len(names)} columns"
        return f" in {listed}" if len(self._sample.columns) > 1 else ""

    def _remarks(self) -> Iterator[str]:
        pairs = list(zip(self._examination.series, self._account.outlines, strict=True))
        faults, uncounted = self._examination.faults, "which is not counted as a change"
        for kind in (SPREAD, CYCLE, MEMORY, DEPENDENCE):
            drifts = [
                j
                for each, fit in pairs
                if each.kind == kind and fit.shape.tilts
                for j in each.columns
            ]
            if drifts:
                yield f"The {KINDS[kind]} drifts gradually{self._named(drifts)}, {uncounted}."
        columns = pairs[: len(self._portraits)]
        wander = [each.columns[0] for each, fit in columns if _wanders(fit.noise)]
        if wander:
            yield f"The record wanders or curves{self._named(wander)}, {_MISLEADS}."
        if bursts := [j for j, each in faults.items() if each[1:] and each[0] == BURSTS]:
            yield (
                f"The spread comes and goes{self._named(bursts)}, {uncounted}; "
                "resolution=1 lists the episodes."
            )
        if self.splits and (rough := [j for j, each in faults.items() if each and each[-1]]):
            yield f"The noise comes in spells{self._named(rough)}, {_MISLEADS}."

    def _describe(self, at: int) -> list[Phrase]:
        """Return nothing for a change too slight to tell."""
        found: list[Phrase] = []
        for members in self._account.breaks[at].parts:
            told, is_contrast = {each[0] for each in found}, self._is_contrast(members[0])
            found += [
                each
                for member in members[: 1 if is_contrast else None]
                for each in self._of_series(at, member, told)
            ]
        for member, portrait in enumerate(self._portraits.values()):  # whatever breaks in the plot
            if found and portrait.shape.tilts and self._account.shares[at, member]:
                found += self._of_series(at, member, set())
        return list(dict.fromkeys(found))

    def _is_contrast(self, member: int) -> bool:
        series = self._examination.series[member]
        return series.kind == LOCATION and len(series.columns) > 1

    def _of_series(self, at: int, member: int, told: set[int]) -> Iterator[Phrase]:
        """After the clearest kind come only changes of level, cycle and spread."""
        series = self._examination.series[member]
        kind, (j, *others) = series.kind, series.columns
        portrait, name = self._portraits[j], self._sample.columns[j]
        if not portrait.spans(at):
            return
        if kind == LOCATION and not others:
            yield from self._of_level(at, member, portrait)
        elif kind == CYCLE:
            yield CYCLE, name, _cycle_words(*portrait.cycle_ranges(at))
        elif kind == SPREAD and not told & {LOCATION, SLOPE}:
            yield from self._of_spread(at, j, series.fine is None)
        elif kind == LOCATION and not told:
            yield from self._contrast(at, member)
        elif kind == MEMORY and not told:
            yield MEMORY, name, _memory_words(portrait, at)
        elif kind == DEPENDENCE and not told:
            yield DEPENDENCE, None, self._dependence(at, j, *others)

    def _of_level(self, at: int, member: int, portrait: Portrait) -> list[Phrase]:
        series, change = self._examination.series, self._account.breaks[at]
        j, evidence = series[member].columns[0], change.evidence[:, member]
        name, (_, _, shift, ratio, *slopes) = self._sample.columns[j], portrait.effects(at)
        jumps, found = portrait.edges[at + 1] in portrait.shape.jumps, list[Phrase]()
        if jumps and abs(shift) > portrait.rounding * portrait.unit:
            found.append(
                (LOCATION, name, _shift_words(shift) + (" on average" if portrait.by_means else ""))
            )
        if portrait.shape.joined is not None and (not jumps or evidence[BOTH] > evidence[STEP]):
            self._turns.add(member)
            turn = SLOPE, name, "turned from {} to {}".format(*map(self._rate, slopes))
            found.insert(int(jumps and evidence[STEP] > evidence[BEND]), turn)
        clear = {(series[m].kind, *series[m].columns) for each in change.parts for m in each}
        if not ratio or ((SPREAD, j) in clear and not 1 / _TWOFOLD < ratio < _TWOFOLD):
            found.append((SPREAD, name, spread_words(ratio)))
        return found

    def _of_spread(self, at: int, j: int, on_rows: bool) -> list[Phrase]:
        """On rows the search sees innovations, whose spread also changes when the memory does."""
        portrait, name = self._portraits[j], self._sample.columns[j]
        ratio, of_steps = (portrait.spread_ratio(at, each) for each in ("noise", "steps"))
        rho = portrait.column.series.best.noise.rho * on_rows
        with np.errstate(all="ignore"):
            share = np.log(ratio) / np.log(of_steps)
        words = "{}"
        if rho and min(portrait.memories(at)) >= tuning.WANDERS:
            words, ratio = "row-to-row {}", of_steps
        elif rho and share < 0.5:
            return [(MEMORY, name, _memory_words(portrait, at))]
        elif portrait.relative:
            words = "{} in relation to the level"
        else:
            ratio = portrait.spread_ratio(at)
        is_same = 1 / _SAME_RANGE < ratio < _SAME_RANGE
        return [] if is_same else [(SPREAD, name, words.format(spread_words(ratio)))]

    def _residuals(self, at: int, columns: Sequence[int], of_steps: bool) -> list[Array]:
        """Return the (columns, rows) residuals of the complete rows on each side of a change."""
        values = np.array(
            [(p := self._portraits[j]).on(self._sample.rows, p.residuals) for j in columns]
        )
        sides = np.split(values, self.splits, axis=1)[at : at + 2]
        sides = [np.diff(each) if of_steps else each for each in sides]
        return [each[:, ~np.isnan(each).any(axis=0)] for each in sides]

    def _dependence(self, at: int, *pair: int) -> str:
        rho = max(self._portraits[j].column.series.best.noise.rho for j in pair)
        ranks = map(
            midranks, map(np.ascontiguousarray, self._residuals(at, pair, rho >= tuning.WANDERS))
        )
        found = [a @ b / np.sqrt((a @ a) * (b @ b) + 1e-300) for a, b in ranks]
        names = " and ".join(column_name(self._sample.columns[j]) for j in pair)
        words = f"rank correlation of {names} {found[0]:.2f} to {found[1]:.2f}"
        return ("row-to-row " if rho >= tuning.WANDERS else "") + words

    def _contrast(self, at: int, member: int) -> Iterator[Phrase]:
        """Describe it as if it were a column, in the units of its own."""
        series = self._examination.series[member]
        series, own = series.fine or series, self._portraits[series.columns[0]].column
        series = replace(series, values=series.values - np.median(series.values))
        column = Column(own.scale, own.seasons._replace(used=[]), series, np.ones(1))
        portrait = self._portrait(member, column, own.scale.back(series.values))
        found = self._of_level(at, member, portrait) if portrait.spans(at) else []
        words = [each for each in found if each[0] != SPREAD]
        if words:
            yield (
                *words[0][:2],
                " and ".join(each[2] for each in words) + " against the other columns",
            )


def _wanders(noise: Noise) -> bool:
    worth = len(noise.innovations) * (1 - noise.rho) / (1 + noise.rho)
    return (noise.rho > 0.5 and worth < _FEW_SWINGS) or noise.persistence >= MOST


def _shift_words(shift: float) -> str:
    return f"{'rose' if shift > 0 else 'dropped'} by {rounded(abs(shift))}"


def _memory_words(portrait: Portrait, at: int) -> str:
    return "correlation from row to row {:.2f} to {:.2f}".format(*portrait.memories(at))


def _cycle_words(before: float, after: float) -> str:
    if max(before, after) < _SAME_RANGE * min(before, after):
        return "the cycle changed its shape or timing"
    return f"the cycle's range went from {rounded(before)} to {rounded(after)}"
