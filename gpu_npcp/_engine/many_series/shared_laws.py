"""The p-values of a batch under method="simulation", from null laws that its series share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Backend
from gpu_npcp._checks import MAX_RESAMPLES
from gpu_npcp._engine.adjustment.settling import Setting
from gpu_npcp._engine.many_series.stack_testing import BatchFindings
from gpu_npcp._engine.observation import Observation, lowest_that_tie, make_draws
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._engine.simulation import Reference
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation import ar1_posterior
from gpu_npcp._maths.autocorrelation.ar1_posterior import Posteriors
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.pvalues import pvalue
from gpu_npcp._maths.sequential import ALIGNMENT, Tallies, verdicts_in_doubt
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import SILENT, Progress

Result = TypeVar("Result")
_LENGTH_RATIO = 1.1
"""Series with gaps share a law with those whose length is within about this factor."""
_NEGLIGIBLE = 0.01
"""A coefficient is left out if it is worth less than this share of one replicate."""


class Persistence(NamedTuple):
    """What was estimated of a batch's noise."""

    coefficients: Array
    """For each series the mean of its posterior, or NaN."""
    longer_memory: bool


@dataclass
class _Laws:
    """Those of one reference, for independent rows or for each coefficient. They grow as asked."""

    reference: Reference
    statistic: Statistic
    backends: set[str]
    _drawn: dict[float | None, Array] = field(default_factory=dict)
    _observed: dict[str, Observation] = field(default_factory=dict)

    def run(self, compute: Callable[[Backend], Result], replicates: int) -> Result:
        decided = self.reference.decided
        shape = (self.reference.n, 1)
        work = describe_work(shape, [self.statistic], decided, replicates=replicates)
        return _backends.run(decided.asked.backend, compute, work)

    def first(self, count: int, coefficient: float | None, progress: Progress = SILENT) -> Array:
        """Return so many replicates."""
        drawn = self._drawn.get(coefficient, np.empty(0))
        if len(drawn) < count:
            more = -(-(count - len(drawn)) // ALIGNMENT) * ALIGNMENT
            draws = make_draws(self.reference.decided, np.ones(1, int), first_replicate=len(drawn))
            given = None if coefficient is None else np.array([[coefficient]])
            draws = self.reference.shape_draws(draws, given)

            def draw(backend: Backend) -> Array:
                if backend.name not in self._observed:
                    self._observed[backend.name] = self.reference.observe(backend, [self.statistic])
                ((found,),) = self._observed[backend.name].resample(draws, more, progress)
                self.backends.add(backend.name)
                return found

            drawn = self._drawn[coefficient] = np.append(drawn, self.run(draw, more))
        return drawn[:count]


def _reaching(replicates: Array, thresholds: Array) -> Array:
    return len(replicates) - np.sort(replicates).searchsorted(thresholds)


class SharedLaws:
    """Fills in the findings of series that have been observed.

    `settings_of` tells how some of the series were tested, and so gives their model.
    """

    def __init__(
        self,
        found: BatchFindings,
        n: int,
        statistic: Statistic,
        decided: Decisions,
        settings_of: Callable[[Array], Sequence[Setting]],
    ) -> None:
        self._found = found
        self._decided = decided
        self._tested = found.tested
        lengths = found.records["n"]
        self._classes = np.full(len(lengths), -1)
        self._classes[self._tested], typical = _classify(found, n, decided)
        settings = [Setting(decided, NullModel(int(each))) for each in lengths[typical]]
        if decided.adjusts:
            settings = list(settings_of(typical))
        self._laws = [
            _Laws(Reference(each.model, each.decided), statistic, found.backends)
            for each in settings
        ]
        values = found.records["statistic"].copy()
        growth = statistic.feature.growth if statistic.feature else 0
        ratios = lengths[typical][self._classes[self._tested]] / lengths[self._tested]
        values[self._tested] *= ratios**growth
        self._thresholds = lowest_that_tie(values, decided.asked.dtype)

    def _by_class(self, series: Array, progress: Progress) -> list[tuple[_Laws, Array, Progress]]:
        """Return, for each class among the series, its laws, its places and its progress."""
        classes = self._classes[series]
        present = np.unique(classes).tolist()
        return [
            (
                self._laws[each],
                np.flatnonzero(classes == each),
                progress.part(at, at + 1, len(present)),
            )
            for at, each in enumerate(present)
        ]

    def test_as_independent(self, progress: Progress) -> None:
        """With n_resamples="auto", this goes as far as the early look."""
        tested = self._tested
        count = self._decided.n_resamples
        tallies = Tallies.empty(1, len(tested))
        if self._decided.asked.stops_early:
            tallies = self.draw_more(tested, tallies, count, progress)
        else:
            tallies.drawn[:] = count
            for laws, places, share in self._by_class(tested, progress):
                replicates = laws.first(count, None, share)
                tallies.counts[0, places] = _reaching(replicates, self._thresholds[tested[places]])
            self._found.records["pvalue"][tested] = pvalue(tallies.counts[0], count)
        self._found.keep(tested, tallies)

    def draw_more(self, series: Array, tallies: Tallies, until: int, progress: Progress) -> Tallies:
        """As `Stack.draw_more`."""
        for laws, places, share in self._by_class(series, progress):
            own = Tallies(tallies.counts[:, places], tallies.drawn[:, places])
            _draw_in_rounds(laws, self._thresholds[series[places]], own, until, share)
            tallies.counts[:, places] = own.counts
            tallies.drawn[:, places] = own.drawn
        return tallies

    def test_as_persistent(self, progress: Progress) -> Persistence:
        """With n_resamples="auto", draw for as long as a verdict is in doubt."""
        found = self._found
        tested = self._tested
        count = self._decided.n_resamples
        # A constant series has a p-value of one, and would pass for independent rows.
        varying = np.flatnonzero(self._thresholds[tested] > 0)
        counts = np.full(len(tested), float(count))
        drawn = np.full(len(tested), count)
        coefficients = np.full(len(found.records), np.nan)
        longer_memory = False
        if len(varying):
            posteriors = self._posteriors(tested[varying])
            self._count(posteriors, varying, counts, drawn, progress)
            coefficients[tested[varying]] = posteriors.means
            longer_memory = bool(posteriors.longer_memory[0])
        found.records["pvalue"][tested] = np.minimum(pvalue(counts, drawn), 1)
        found.keep(tested, Tallies(np.rint(counts)[None], drawn[None]))
        return Persistence(coefficients, longer_memory)

    def _posteriors(self, series: Array) -> Posteriors:
        pilots = [laws.run(laws.reference.pilot, 0) for laws in self._laws]
        measures = self._found.measures[series]
        longest = self._found.records["n"][series].max()
        return ar1_posterior.estimate(
            measures, pilots, self._classes[series], longest, together=True
        )

    def _count(
        self, posteriors: Posteriors, places: Array, counts: Array, drawn: Array, progress: Progress
    ) -> None:
        """Fill in the counts and the numbers of replicates, at these places among the tested."""
        going = np.arange(len(places))
        count = self._decided.n_resamples
        for done in itertools.count():
            share = progress.part(done / (done + 3), (done + 1) / (done + 4))
            for laws, members, own in self._by_class(self._tested[places[going]], share):
                these = places[going[members]]
                worths = count * posteriors.weights[going[members]]
                thresholds = self._thresholds[self._tested[these]]
                counts[these] = _expected_counts(laws, thresholds, worths, posteriors.grid, own)
                drawn[these] = count
            if not self._decided.asked.stops_early or count >= MAX_RESAMPLES - 1:
                return
            going = np.flatnonzero(verdicts_in_doubt(counts, drawn)[places])
            count = min(2 * count + 1, MAX_RESAMPLES - 1)
            if not len(going):
                return


def _classify(found: BatchFindings, n: int, decided: Decisions) -> tuple[Array, Array]:
    """Return the class of each tested series, and the series of each class's median length."""
    tested = found.tested
    lengths = keys = found.records["n"][tested]
    if decided.adjusts or decided.simulates_persistence:
        keys = np.ceil(np.log(n / lengths) / math.log(_LENGTH_RATIO)).astype(int)
    keys = keys + (keys.max(initial=0) + 1) * found.periods[tested]
    _, classes, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    return classes, tested[np.lexsort((lengths, classes))[sizes.cumsum() - 1 - sizes // 2]]


def _draw_in_rounds(
    laws: _Laws, thresholds: Array, tallies: Tallies, until: int, progress: Progress
) -> None:
    def reaching(members: Array, start: int, count: int, share: Progress) -> Array:
        return laws.first(start + count, None, share)[start:] >= thresholds[None, members, None]

    tallies.draw(tallies.open(), until, reaching, progress)


def _expected_counts(
    laws: _Laws, thresholds: Array, worths: Array, grid: Array, progress: Progress
) -> Array:
    """Return how many replicates would reach each threshold.

    `worths` says how many of each series' replicates each coefficient stands for. A coefficient
    is drawn as often as the series that needs it most asks.
    """
    counts = np.zeros(len(thresholds))
    needs = worths.max(axis=0)
    edges = np.append(0, needs.cumsum())
    for at in np.flatnonzero(needs >= _NEGLIGIBLE):
        share = progress.part(edges[at], edges[at + 1], edges[-1])
        replicates = laws.first(
            math.ceil(needs[at] / ALIGNMENT) * ALIGNMENT, float(grid[at]), share
        )
        counts += worths[:, at] * (_reaching(replicates, thresholds) / len(replicates))
    return counts
