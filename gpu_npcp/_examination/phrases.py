"""Says what happened at each change that an examination found, the largest thing first.

Sizes of different kinds are compared as shifts in standard deviations that would be as hard to
detect. A change of level, slope or relation counts double, since a person sees it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_npcp._arrays import Array, median
from gpu_npcp._examination import tuning
from gpu_npcp._examination.columns import Column
from gpu_npcp._examination.portrait import Portrait, portrait_of
from gpu_npcp._examination.scan import BOTH, STEP
from gpu_npcp._examination.signals import Signal
from gpu_npcp._examination.significance import Account, bar_for_naming
from gpu_npcp._input import missing_codes
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.effects import (
    CLEAR,
    CYCLE,
    DEPENDENCE,
    LOCATION,
    MEMORY,
    RELATION,
    SLOPE,
    SPREAD,
)
from gpu_npcp._maths.ranks import midranks
from gpu_npcp._maths.size_words import movement
from gpu_npcp._wording import (
    MANY_SHIFTED,
    MOVED,
    column_name,
    rounded,
    slope_change_words,
    spread_of_many,
    spread_words,
)

_TWOFOLD = 2
"""A change of spread that comes with a shift is mentioned only from this factor on."""
_SAME_RANGE = 1.15
"""A spread, or the range of a cycle, that changed by less than this factor looks the same."""
_SEEN = (LOCATION, SLOPE, RELATION)


class Phrase(NamedTuple):
    kind: int
    """A place in KINDS."""
    column: Hashable
    """None for what is said of several."""
    words: str
    size: float


class Phrasing:
    """A member is the place of a series in the account, and `portraits` are keyed by column."""

    def __init__(
        self,
        account: Account,
        sample: Sample,
        splits: list[int],
        portraits: dict[int, Portrait],
        rate: Callable[[float], str],
    ) -> None:
        self._account = account
        self._series = account.pool.series
        self._sample = sample
        self._splits = splits
        self._edges = [0, *splits, len(sample.rows)]
        self._portraits = portraits
        self._rate = rate
        self.codes: dict[float, set[int]] = {}
        """Each suspected code for a missing value, and the changes that it has made."""

    def describe(self, at: int) -> list[Phrase]:
        """Return at least one phrase. After the first come only level, slope, cycle and spread."""
        members = self._members(at)
        found = [each for member in members for each in self._of_series(at, member)]
        if self._account.breaks[at].is_diffuse:
            return [Phrase(LOCATION, None, MANY_SHIFTED, 0), *self._in_order(found)]
        if not any(each.kind in _SEEN for each in found):
            found += self._of_contrasts(at, members)
        concerned = {
            j
            for each in members
            for j in self._series[each].columns[:2]
            if not self._series[each].is_radius
        }
        for member, (j, portrait) in enumerate(self._portraits.items()):
            if member not in members and self._breaks_in_the_plot(at, member, portrait):
                found += self._of_series(at, member)
            if j in concerned:
                found += self._clear_in(at, j, found)
        if not found:
            column = self._sample.columns[self._series[members[0]].columns[0]]
            return [Phrase(self._series[members[0]].kind, column, "the distribution changed", 0)]
        return self._in_order(found)

    def _breaks_in_the_plot(self, at: int, member: int, portrait: Portrait) -> bool:
        """The test may have taken a column's step for a line, and so not have seen it."""
        if not (self._account.shares[at, member] and portrait.spans(at)):
            return False
        bar = max(CLEAR, bar_for_naming(self._account.pool))
        return portrait.shape.tilts or portrait.shift_in_sd(at) ** 2 * portrait.weight(at) > bar

    def _in_order(self, found: list[Phrase]) -> list[Phrase]:
        named = {each.column for each in found if each.kind == SPREAD} - {None}
        if 2 * len(named) > len(self._portraits):  # the typical column is among them
            found = [each for each in found if (each.kind, each.column) != (SPREAD, None)]
        once = {(each.kind, each.column): each for each in sorted(found, key=_size)}
        # A slope that turns moves the level too, unless it turns about the covariate's mean.
        ranked = sorted(
            once.values(), key=lambda each: (each.kind == RELATION, each.size), reverse=True
        )
        return [*ranked[:1], *(each for each in ranked[1:] if _is_worth_adding(each, found))]

    def _members(self, at: int) -> list[int]:
        """Beside a very clear change in one series, a faint one in another is likely chance."""
        change = self._account.breaks[at]
        evidence = change.evidence.max(axis=0)
        bar = min(CLEAR, evidence[change.parts[0][0]] / 2)
        first, *rest = (each for members in change.parts for each in members)
        if change.is_diffuse:
            bar = bar_for_naming(self._account.pool)
            return [each for each in (first, *rest) if evidence[each] > bar]
        return [first, *(each for each in rest if evidence[each] >= bar)]

    def _of_series(self, at: int, member: int) -> list[Phrase]:
        series = self._series[member]
        j, *others = series.columns
        portrait = self._portraits[j]
        name = self._sample.columns[j]
        if series.code is not None:
            return self._of_code(at, series, series.code)
        if series.is_radius:
            return self._of_radius(at)
        if not portrait.spans(at):
            return []
        if series.kind == LOCATION:
            return [] if others else self._of_level(at, member, portrait)
        if series.kind == SPREAD:
            return [self._of_spread(at, j, series.fine is None)]
        if series.kind == CYCLE:
            return [_of_cycle(portrait, at, name)]
        if series.kind == RELATION:
            return [self._of_relation(at, j)]
        if series.kind == MEMORY:
            return [_of_memory(portrait, at, name)]
        return [self._of_dependence(at, j, *others)]

    def _clear_in(self, at: int, j: int, found: Sequence[Phrase]) -> list[Phrase]:
        """Add what is plain in a column, if the test saw it only through something else.

        A river that doubles may show best in its spread, and a spread that grows in a pair.
        """
        portrait = self._portraits[j]
        name = self._sample.columns[j]
        if not portrait.spans(at):
            return []
        bar = math.sqrt(math.log(len(portrait.rows)) / portrait.weight(at))
        told = {each.kind for each in found if each.column == name}
        largest = max(map(_size, found), default=0)
        more = []
        if not portrait.shape.tilts and abs(portrait.shift_in_sd(at)) > bar:
            more += [] if told & set(_SEEN) else self._shift(at, portrait)
        if not told and _spread_size(portrait.spread_ratio(at)) > bar:
            more.append(self._of_spread(at, j, False))
        return [each for each in more if each.size > largest]

    def _shift(self, at: int, portrait: Portrait) -> list[Phrase]:
        """The size of a column's shift is measured only when it is printed."""
        j = portrait.column.series.columns[0]
        before, after = portrait.levels(at)
        shift = after - before
        jump = portrait.jump(at) if self.wanders(j) else 0
        if abs(jump) > _TWOFOLD * abs(shift):
            shift = jump  # its levels say little
        if abs(shift) <= portrait.rounding * portrait.unit:
            return []
        words = "the level " * bool(self._sample.covariate_names) + MOVED
        if len(portrait.column.series.columns) > 1:  # a contrast, which no result keeps
            words = words.replace(MOVED, movement(portrait.size(at)))
        for code in (*self._codes_in(j, at), *self._codes_in(j, at + 1)):
            self.codes.setdefault(code, set()).add(at)
        size = 2 * abs(portrait.in_sd(shift))
        if portrait.scales_at(at):  # its spread has merely followed
            size = max(size, 2 * _spread_size(portrait.spread_ratio(at)))
        return [Phrase(LOCATION, self._sample.columns[j], words, size)]

    def _of_code(self, at: int, marks: Signal, code: float) -> list[Phrase]:
        portrait = self._portraits[marks.columns[0]]
        split = marks.rows.searchsorted(self._sample.rows[self._splits[at]])
        starts = bool(marks.values[min(split, len(marks.rows) - 1)])
        is_high = code > median(portrait.fitted) * portrait.unit
        verb = "rose" if starts == is_high else "dropped"
        words = (
            f"{verb} {'to' if starts else 'from'} the suspected code {missing_codes.spelled(code)}"
        )
        self.codes.setdefault(code, set()).add(at)
        return [Phrase(LOCATION, self._sample.columns[marks.columns[0]], words, np.inf)]

    def wanders(self, j: int) -> bool:
        """Whether a column does so from row to row, and not by floods."""
        series = self._series[list(self._portraits).index(j)]
        noise = series.best.noise
        return series.fine is None and max(noise.rho, noise.persistence) >= tuning.WANDERS

    def _codes_in(self, j: int, segment: int) -> Iterator[float]:
        """Yield the suspected code that most of a segment holds."""
        values = self._sample.values[self._edges[segment] : self._edges[segment + 1], j]
        for code in self._portraits[j].column.codes:
            if 2 * missing_codes.matches(values, code).sum() > np.isfinite(values).sum():
                yield code

    def _of_level(self, at: int, member: int, portrait: Portrait) -> list[Phrase]:
        name = self._sample.columns[self._series[member].columns[0]]
        jumps = portrait.edges[at + 1] in portrait.shape.jumps
        found = self._shift(at, portrait) if jumps else []
        if portrait.shape.joined is not None and portrait.edges[at + 1] in portrait.shape.edges:
            slopes = map(portrait.slope, portrait.sides(at))
            words = "turned from {} to {}".format(*map(self._rate, slopes))
            turn = Phrase(SLOPE, name, words, 2 * portrait.turn_in_sd(at))
            evidence = self._account.breaks[at].evidence[:, member]
            if not found or evidence[BOTH] > evidence[STEP] or turn.size > found[0].size:
                found.append(turn)
        if not portrait.spread_ratio(at):
            found.append(Phrase(SPREAD, name, spread_words(0), _spread_size(0)))
        return found

    def _of_spread(self, at: int, j: int, on_rows: bool) -> Phrase:
        """On rows the search sees innovations, whose spread also changes when the memory does."""
        portrait = self._portraits[j]
        name = self._sample.columns[j]
        ratio, of_steps = (portrait.spread_ratio(at, each) for each in ("noise", "steps"))
        rho = portrait.column.series.best.noise.rho * on_rows
        with np.errstate(all="ignore"):
            share = np.log(ratio) / np.log(of_steps)
        words = "{}"
        if rho and min(portrait.memories(at)) >= tuning.WANDERS:
            words = "row-to-row {}"
            ratio = of_steps
        elif rho and share < 0.5:
            return _of_memory(portrait, at, name)
        elif portrait.relative:
            words = "{} in relation to the level"
        elif _looks_the_same(portrait.spread_ratio(at)) and not _looks_the_same(of_steps):
            words = "row-to-row {}"
            ratio = of_steps
        else:
            ratio = portrait.spread_ratio(at)
        return Phrase(SPREAD, name, words.format(spread_words(ratio)), _spread_size(ratio))

    def _of_radius(self, at: int) -> list[Phrase]:
        """It may only echo a few columns, which are then named instead."""
        ratios = [each.spread_ratio(at) for each in self._portraits.values() if each.spans(at)]
        if not ratios:
            return []
        ratio = float(np.median(ratios))
        is_shared = 2 * _spread_size(ratio) >= np.mean(list(map(_spread_size, ratios)))
        change = self._account.breaks[at]
        if not is_shared and len(change.parts) > 1:
            return []
        return [Phrase(SPREAD, None, spread_of_many(ratio), _spread_size(ratio))]

    def _of_relation(self, at: int, j: int) -> Phrase:
        """Name each covariate whose slope changed at least half as much as any did."""
        portrait = self._portraits[j]
        sizes = portrait.relation_in_sd(at)
        names = self._sample.covariate_names
        before, after = portrait.coefficients[at : at + 2]
        words = [
            "the " + slope_change_words(names, each, before[each], after[each], "went from")
            for each in np.argsort(-sizes)[: np.sum(sizes >= sizes.max() / 2)]
        ]
        return Phrase(RELATION, self._sample.columns[j], " and ".join(words), 2 * sizes.max())

    def _residuals(self, at: int, columns: Sequence[int], of_steps: bool) -> list[Array]:
        """Return the (columns, rows) residuals of the complete rows on each side of a change."""
        portraits = [self._portraits[j] for j in columns]
        values = np.array([each.on(self._sample.rows, each.residuals) for each in portraits])
        sides = np.split(values, self._splits, axis=1)[at : at + 2]
        sides = [np.diff(each) if of_steps else each for each in sides]
        return [each[:, ~np.isnan(each).any(axis=0)] for each in sides]

    def _of_dependence(self, at: int, *pair: int) -> Phrase:
        rho = max(self._portraits[j].column.series.best.noise.rho for j in pair)
        wanders = rho >= tuning.WANDERS
        ranks = map(midranks, map(np.ascontiguousarray, self._residuals(at, pair, wanders)))
        before, after = (a @ b / np.sqrt((a @ a) * (b @ b) + 1e-300) for a, b in ranks)
        names = " and ".join(column_name(self._sample.columns[j]) for j in pair)
        words = "row-to-row " * wanders + f"rank correlation of {names} {_from_to(before, after)}"
        return Phrase(DEPENDENCE, None, words, _correlation_size(before, after))

    def _of_contrasts(self, at: int, members: Sequence[int]) -> list[Phrase]:
        """A shift in one column shows in the contrasts of all, so name the one that moved most.

        It is described as if it were a column, in the units of its own.
        """
        evidence = self._account.breaks[at].evidence.max(axis=0)
        contrasts = [
            each
            for each in members
            if self._series[each].kind == LOCATION
            and len(self._series[each].columns) > 1
            and self._portraits[self._series[each].columns[0]].spans(at)
        ]
        if not contrasts:
            return []
        member = max(
            (each for each in contrasts if 2 * evidence[each] >= evidence[contrasts].max()),
            key=lambda each: _moved(self._portraits[self._series[each].columns[0]], at),
            default=contrasts[0],
        )
        series = self._series[member].fine or self._series[member]
        series = replace(series, values=series.values - median(series.values))
        own = self._portraits[series.columns[0]].column
        column = Column(own.scale, own.seasons._replace(used=[]), series, np.ones(1))
        given = own.scale.back(series.values)
        rows = self._sample.rows[self._splits]
        portrait = portrait_of(self._account, member, column, given, rows)
        found = self._of_level(at, member, portrait) if portrait.spans(at) else []
        found = sorted((each for each in found if each.kind in _SEEN), key=_size, reverse=True)
        words = " and ".join(each.words for each in found) + " against the other columns"
        return [each._replace(words=words) for each in found[:1]]


def _size(phrase: Phrase) -> float:
    return phrase.size


def _moved(portrait: Portrait, at: int) -> float:
    """Return how far a column's median moved, even if its own fit is one unbroken line."""
    before, after, _, _ = portrait.centres(at)
    return abs(portrait.in_sd(after - before))


def _is_worth_adding(phrase: Phrase, found: Sequence[Phrase]) -> bool:
    if phrase.kind != SPREAD:
        return phrase.kind in (*_SEEN, CYCLE)
    has_shifted = any(each.kind in _SEEN for each in found)
    return phrase.size >= _spread_size(_TWOFOLD if has_shifted else _SAME_RANGE)


def _looks_the_same(ratio: float) -> bool:
    return 1 / _SAME_RANGE < ratio < _SAME_RANGE


def _spread_size(ratio: float) -> float:
    return math.sqrt(2) * abs(math.log(np.clip(ratio, 1e-3, 1e3)))


def _correlation_size(before: float, after: float) -> float:
    return float(np.ptp(np.arctanh(np.clip([before, after], -0.9999, 0.9999))))


def _from_to(before: float, after: float) -> str:
    """Near 1, a small difference is a large change."""
    digits = 3 if max(abs(before), abs(after)) > 0.97 else 2
    return f"{before:.{digits}f} to {after:.{digits}f}"


def _of_memory(portrait: Portrait, at: int, name: Hashable) -> Phrase:
    before, after = portrait.memories(at)
    words = f"correlation from row to row {_from_to(before, after)}"
    return Phrase(MEMORY, name, words, _correlation_size(before, after))


def _of_cycle(portrait: Portrait, at: int, name: Hashable) -> Phrase:
    before, after, difference = portrait.cycles_at(at)
    words = f"the cycle's range went from {rounded(before)} to {rounded(after)}"
    if max(before, after) < _SAME_RANGE * min(before, after):
        words = "the cycle changed its shape or timing"
    return Phrase(CYCLE, name, words, difference)
