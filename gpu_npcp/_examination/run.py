"""The whole search, from a record to the accounts that fit it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._engine.adjustment.settling import Calendar
from gpu_npcp._examination import tuning
from gpu_npcp._examination.claims import with_trends_tested
from gpu_npcp._examination.columns import Column, study_columns
from gpu_npcp._examination.derived_series import (
    contrasts,
    of_memory_and_cycles,
    of_pairs,
    of_radius,
    of_relation,
    of_spread,
    scores,
)
from gpu_npcp._examination.glaring import staircase
from gpu_npcp._examination.pooled import Permute, Pool
from gpu_npcp._examination.resolution import OTHER, coarser, fault, is_weather
from gpu_npcp._examination.signals import Rules, Signal
from gpu_npcp._examination.significance import (
    Account,
    Break,
    find_breaks,
    weigh,
)
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.effects import CYCLE
from gpu_npcp._maths.pvalues import at_floor
from gpu_npcp._progress import SILENT, Progress

_LENIENT = 5
"""Permuting stops early only if nothing is significant at so many times alpha."""


class Examination:
    """The series of a record, each averaged as much as the noise of its columns needs.

    `resolution` is the number of rows to average, or None to choose it. If it is given, every spell
    of high or low spread counts as a change, and none is taken for clustered variance.
    """

    def __init__(
        self,
        sample: Sample,
        calendar: Calendar,
        rules: Rules,
        resolution: int | None,
        progress: Progress,
    ) -> None:
        times = calendar.clock.times
        self.on_rows = functools.partial(
            Examination, sample, calendar, rules._replace(trend=None), 1, SILENT
        )
        """Makes the examination of the same record with levels alone, and no averages."""
        self._checks = rules.persistent and rules.breaks
        self._is_long_enough = rules.breaks
        chooses = self._checks and not resolution
        self.may_switch = chooses and rules.trend != "linear"
        ladder = list(coarser(calendar.clock, sample.rows)) if chooses else []
        self.columns = study_columns(sample, calendar, rules, bool(ladder), progress.part(0, 0.5))
        self.faults: dict[int, list[str]] = {}
        """For each column, how its noise failed at each resolution that was tried, or ""."""
        self.series: list[Signal] = []
        """The columns come first."""
        self._steps: list[Signal] = []
        """For each averaged column that has glaring steps, its rows."""
        rules = rules._replace(persistent=chooses)
        levels = [each.series for each in self.columns]
        all_scores = [scores(c.series.innovations, c.series.rows, c) for c in self.columns]
        features = list[Signal]()
        blocks = dict[int, list[Array]]()
        for column, z in zip(self.columns, all_scores, strict=True):
            given = [np.arange(len(times)) // resolution] if resolution and resolution > 1 else []
            spread, blocks[column.series.columns[0]] = self._settle(column, z, given, ladder, rules)
            features += [spread, *of_memory_and_cycles(column, z, self.series[-1].residuals, rules)]
            features += of_relation(column, self.series[-1].residuals, rules)
        features += [*of_pairs(levels, all_scores, times, rules), *contrasts(levels, times)]
        features += of_radius(self.columns, all_scores, times, rules)
        for at, each in enumerate(features):
            # The months of a cycle differ in their noise, and whole years do not.
            if each.kind == CYCLE and blocks[each.columns[0]] and ladder:
                each = each.in_blocks(ladder)
            if each.fine is None:
                each = each.in_blocks(max((blocks[j] for j in each.columns), key=len))
            if len(each.rows) >= 2 * each.rules.min_size:
                self.series.append(each)
                _ = each.outlines  # worked out here, where the bar can follow
            progress.update(0.5 + 0.5 * at / len(features))
        self.series += [*self._steps, *(each for column in self.columns for each in column.marks)]

    def _settle(
        self, column: Column, z: Array, blocks: list[Array], ladder: list[Array], rules: Rules
    ) -> tuple[Signal, list[Array]]:
        """Add the column, averaged in ever wider blocks until its noise passes the check.

        Return the series of its spread, and the blocks. The innovations of rows that failed mean
        little, so with blocks the spread is measured on the residuals. Glaring steps are taken out
        before any averaging, and make a series of their own.
        """
        fine = column.series
        faults = self.faults.setdefault(column.series.columns[0], [])
        for wider in (*ladder, None):
            if len(faults) == 1 and len(fine.glaring) > 2:
                self._steps.append(replace(fine, steps=fine.glaring))
                fine = replace(fine, values=fine.values - staircase(fine.values, fine.glaring))
            level = fine.in_blocks(blocks)
            if level.fine is None:
                spread = of_spread(column, z, rules, bool(fine.best.noise.rho))
            else:
                residuals = scores(level.residuals, fine.rows, column)
                spread = of_spread(column, residuals, rules, False).in_blocks(blocks)
                z = scores(level.innovations, level.rows, column)
            faults.append(self._fault(column, level, spread, z))
            if wider is None or not faults[-1]:
                break
            blocks = [*blocks, wider]
        self.series.append(level)
        return spread, blocks

    def _fault(self, column: Column, level: Signal, spread: Signal, z: Array) -> str:
        if not self._checks:
            return ""
        found = fault(level, spread, z, len(self.columns), column.ties)
        if not found and level is column.series and is_weather(level, column.seasons.used):
            return OTHER
        return found

    def accounts(
        self, alpha: float, counts: Sequence[int], permute: Permute, progress: Progress
    ) -> tuple[list[Account], int]:
        """Return the best account and any that rivals it, and the number of permutations.

        Where a series has two outlines, one account takes its levels and the other its lines.
        Drawing stops at the first of `counts` at which it is plain that nothing changed.
        """
        alpha *= self._is_long_enough  # or nothing may pass
        forms = max(len(each.outlines) for each in self.series)
        first, *rest = (
            Pool(self.series, [s.outlines[-at] for s in self.series]) for at in range(forms)
        )
        is_broken = any(len(each.shape.edges) > 2 for each in first.outlines)
        null, breaks = _test(first, alpha, counts[-1:] if is_broken else counts, permute, progress)
        found = [weigh(first, breaks)]
        for pool in rest:
            # Lines have a slightly higher null law than levels, which only matters in a close call.
            is_short = len(null) < counts[-1]
            breaks = find_breaks(pool, null, alpha * (_LENIENT if is_short else 1))
            if any(is_short or not at_floor(each.pvalue, len(null)) for each in breaks):
                null, breaks = _test(pool, alpha, counts[-1:], permute, progress)
            found.append(weigh(pool, breaks))
        found = [with_trends_tested(each, len(self.columns)) for each in found]
        best, *others = sorted(found, key=lambda each: each.cost)
        found = [best, *(each for each in others if self._rivals(best, each))]
        bent = self._with_bent_rivals(best) if len(found) == 1 else None
        if bent:
            own_null, breaks = _test(bent, alpha, counts[-1:], permute, SILENT)
            if len(breaks) > 1:
                null = own_null
                found.append(with_trends_tested(weigh(bent, breaks), len(self.columns)))
        return self._in_order(found), len(null)

    def _with_bent_rivals(self, best: Account) -> Pool | None:
        """Bends are hard to tell from wandering noise, so they are offered where they might be."""
        rivals = [each.bent_rival for each in self.series[: len(self.columns)]]
        pairs = itertools.zip_longest(rivals, best.pool.outlines)
        return Pool(self.series, [rival or own for rival, own in pairs]) if any(rivals) else None

    def _in_order(self, found: list[Account]) -> list[Account]:
        """Bends can imitate steps, and steps bends. Where they fit alike, the simpler come first.

        Bends also come before a line that fitted best, and yet failed its test.
        """
        best = found[0]
        other = found[-1]
        if not any(map(_is_bent, found)):
            return found
        if best.breaks and other.breaks:
            # A bent line has its slope to tell of, as well as its changes.
            return sorted(
                found, key=lambda each: (len(each.breaks) + _is_bent(each), _is_bent(each))
            )
        lost_a_line = any(at < len(self.columns) for at in best.trend_pvalues or ())
        return [other] if lost_a_line and not self._says_something(best) else found

    def _says_something(self, account: Account) -> bool:
        columns = account.outlines[: len(self.columns)]
        return bool(account.breaks) or any(each.shape.tilts for each in columns)

    def _rivals(self, best: Account, other: Account) -> bool:
        is_close = other.cost < best.cost + tuning.CLOSE
        return is_close and self._says_something(best) and self._says_something(other)


def _is_bent(account: Account) -> bool:
    return any(each.shape.only_bends for each in account.outlines)


def _test(
    pool: Pool, alpha: float, counts: Sequence[int], permute: Permute, progress: Progress
) -> tuple[Array, list[Break]]:
    """Return the sorted replicates, and the changes that are significant."""
    null = np.zeros(0)
    for count in counts:
        null = np.sort(np.append(null, pool.null(range(len(null), count), permute, progress)))
        breaks = find_breaks(pool, null, alpha * (_LENIENT if count < counts[-1] else 1))
        if not breaks:
            break
    return null, breaks
