"""Tests a stack of series that each have their own gaps, in chunks that are tested alike."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._array_api import (
    AnyArray,
)
from gpu_npcp._arrays import Array, BackendArray, take_rows, to_host
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.adjustment.settling import Calendar, Setting
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._engine.observation import Observation, make_draws
from gpu_npcp._engine.one_ahead import one_ahead
from gpu_npcp._engine.planning import describe_work, samples_at_once, share_out
from gpu_npcp._engine.testing import Batch, in_rounds
from gpu_npcp._input import pairings
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.many_series.usable_rows import EndToEnd, WithGaps
from gpu_npcp._maths.autocorrelation.ar1_posterior import MEASURES
from gpu_npcp._maths.effects import effect_names
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import without_covariates
from gpu_npcp._maths.parting import Parting
from gpu_npcp._maths.pvalues import may_reject, pvalue
from gpu_npcp._maths.sequential import Tallies
from gpu_npcp._maths.size_estimate import SizeRules, SizeSums
from gpu_npcp._maths.sizes import SIZE_MEASURES
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import Progress

_CHUNKS_ON_A_GPU = 4
_ROW = np.dtype(
    [
        *((name, np.float64) for name in ("statistic", "pvalue", "adjusted_pvalue")),
        *((name, np.int64) for name in ("before", "after", "bandwidth", "n")),
        *((name, np.bool_) for name in ("dependent", "tied")),
    ]
)
UNTESTED = np.array((np.nan, np.nan, np.nan, -1, -1, 0, 0, False, False), _ROW)
"""A row of `BatchFindings.records`, for a series that was not tested. Results store these."""


@dataclass(frozen=True)
class BatchFindings:
    """An entry for each series, filled as it is tested."""

    records: Array
    kinds: Array
    effects: Array
    """Those of `effect_names`, then any coefficients before the change, and those after it."""
    periods: Array
    patterned: Array
    infinite: Array
    counts: Array
    drawn: Array
    peaks: Array
    measures: Array
    """Of persistence, where that is simulated. Where it is whitened, its coefficient."""
    sizes: Array
    """(B, d, 5), as `Sizes.of` takes them."""
    last: Array
    """The last row of an episode, or -1."""
    backends: set[str] = field(default_factory=set)
    methods: set[str] = field(default_factory=set)

    @classmethod
    def empty(cls, count: int, d: int, decided: Decisions) -> BatchFindings:
        effects = np.full(
            (count, d, len(effect_names(decided.trend)) + 2 * decided.covariates), np.nan
        )
        flags = {name: np.zeros(count, bool) for name in ("patterned", "infinite")}
        numbers = {name: np.zeros(count, int) for name in ("periods", "counts", "drawn", "peaks")}
        arrays: dict[str, Any] = flags | numbers | {"measures": np.zeros((count, MEASURES))}
        arrays |= {"sizes": np.full((count, d, SIZE_MEASURES), np.nan), "last": np.full(count, -1)}
        return cls(np.full(count, UNTESTED), np.zeros(count, np.int8), effects, **arrays)

    def put(self, start: int, part: BatchFindings) -> None:
        """Take over the findings of some consecutive series."""
        for name, whole in vars(self).items():
            if isinstance(whole, set):
                whole |= getattr(part, name)
            else:
                whole[start : start + len(part.records)] = getattr(part, name)

    @property
    def tested(self) -> Array:
        return np.flatnonzero(self.records["before"] >= 0)

    def tallies(self, which: Array) -> Tallies:
        return Tallies(self.counts[None, which], self.drawn[None, which])

    def keep(self, which: Array, tallies: Tallies) -> None:
        self.counts[which] = tallies.counts[0]
        self.drawn[which] = tallies.drawn[0]


class HostSeries(NamedTuple):
    """One series on the host, without its gaps."""

    rows: Array
    values: Array
    """(len(rows), d)"""
    covariates: Array | None = None

    @property
    def residuals(self) -> Array:
        """The values, less what any covariates explain."""
        covariates = None if self.covariates is None else self.covariates[None]
        return without_covariates(
            self.values[None], NullModel(len(self.rows), covariates=covariates)
        )[0]


class _Alike(NamedTuple):
    """Series that are tested alike."""

    which: Array
    rows: Array
    samples: BackendArray
    setting: Setting


class _Chunk(NamedTuple):
    which: Array
    rows: Array
    setting: Setting
    batch: Batch
    seen: Observation
    bandwidths: Array
    progress: Progress


class Stack:
    """Series that each use some of the calendar's rows. Any covariates are their last columns."""

    def __init__(
        self, series: WithGaps | EndToEnd, calendar: Calendar, statistic: Statistic
    ) -> None:
        self._series = series
        self._calendar = calendar
        self._lengths = series.lengths
        self._statistic = statistic
        self._decided = calendar.decided
        self._shares_laws = self._decided.simulates(statistic)
        self._d = series.columns - self._decided.covariates

    def __len__(self) -> int:
        return len(self._lengths)

    def _take(self, which: Array, rows: Array) -> tuple[BackendArray, Array | None]:
        """Return the samples and the covariates of series that have one length."""
        values = self._series.take(which, rows)
        if not self._decided.covariates:
            return values, None
        return np.ascontiguousarray(values[..., : self._d]), values[..., self._d :].copy()

    def test(self, progress: Progress) -> BatchFindings:
        """With n_resamples="auto", this goes as far as the early look.

        Series that are to share their null laws are only observed.
        """
        decided = self._decided
        lengths = self._lengths
        found = BatchFindings.empty(len(lengths), self._d, decided)
        found.records["n"] = lengths
        found.infinite[:] = self._series.infinite
        usable = (lengths >= fewest_usable(self._statistic, decided)) & ~found.infinite
        if (lengths[usable] < self._series.n).any():
            pairings.refuse_invalid(decided.asked.choices, [pairings.GAPS])
        step = functools.partial(self._test, found)
        work = {"replicates": 0} if self._shares_laws else {}
        found.backends.update(self._in_chunks(np.flatnonzero(usable), step, progress, **work))
        return found

    def draw_more(self, series: Array, tallies: Tallies, until: int, progress: Progress) -> Tallies:
        """Go on with some series, whose tallies these are."""

        tallies = Tallies(tallies.counts.copy(), tallies.drawn.copy())

        def step(chunk: _Chunk) -> None:
            places = np.searchsorted(series, chunk.which)
            own = Tallies(tallies.counts[:, places], tallies.drawn[:, places])
            own.draw(own.open(), until, in_rounds(chunk.seen, chunk.bandwidths), chunk.progress)
            tallies.counts[:, places] = own.counts
            tallies.drawn[:, places] = own.drawn

        self._in_chunks(series, step, progress, replicates=until // 2)
        return tallies

    def fetch(self, series: Array) -> list[HostSeries]:
        """One with an infinite value comes back with no rows."""
        found = []
        empty = HostSeries(np.empty(0, int), np.empty((0, self._d)))
        unusable = np.asarray(self._series.infinite) | (self._lengths == 0)
        for one in series[:, None]:
            if unusable[one[0]]:
                found.append(empty)
            else:
                rows = self._series.rows(one)
                values, covariates = self._take(one, rows)
                found.append(
                    HostSeries(
                        rows[0], to_host(values)[0], None if covariates is None else covariates[0]
                    )
                )
        return found

    def kinds(self, series: Array, before: Array) -> Array:
        """Return the kinds of the changes that come after these rows of some series."""
        lag = self._statistic.lag_of(self._decided.asked.lag)
        kinds = np.zeros(len(series), np.int8)
        return self._of_changes(series, before, kinds, lambda each: each.evidence(lag).kinds())

    def sizes(self, series: Array, before: Array) -> Array:
        """Return their `BatchFindings.sizes`."""
        sizes = np.empty((len(series), self._d, SIZE_MEASURES))
        return self._of_changes(
            series, before, sizes, lambda each: each.sizes(self._decided.size_rules)
        )

    def measure(
        self, found: BatchFindings, series: Array, before: Array, last: Array | None
    ) -> None:
        """Fill in the effects, sizes and kinds of changes that come after, and end with, rows."""
        for places, samples, rows, setting in self._as_settled(series):
            which = series[places]
            found.effects[which], found.sizes[which], found.kinds[which] = _describe(
                samples,
                setting.model,
                _splits_after(rows, before[places]),
                None if last is None else _splits_after(rows, last[places]),
                np.ones(len(places), bool),
                self._statistic,
                setting.decided,
                NumpyBackend(),
            )

    def _of_changes(
        self, series: Array, before: Array, out: Array, describe: Callable[[Parting], Array]
    ) -> Array:
        def of_slice(values: Array, model: NullModel, splits: Array) -> Array:
            return describe(Parting.of(values, model, splits))

        for places, samples, rows, setting in self._as_settled(series):
            splits = _splits_after(rows, before[places])
            out[places] = in_slices(of_slice, samples, setting.model, splits)
        return out

    def _as_settled(self, series: Array) -> Iterator[tuple[Array, Array, Array, Setting]]:
        """Yield places among the series that are tested alike, their samples and rows, and how."""
        for _, parts in self._by_length(series):
            for which in parts:
                places = np.searchsorted(series, which)
                rows = self._series.rows(which)
                samples, covariates = self._take(which, rows)
                samples = to_host(samples)
                for members, setting in self._calendar.settle(samples, rows, covariates):
                    yield places[members], samples[members], rows[members], setting

    def _by_length(self, series: Array) -> Iterator[tuple[int, list[Array]]]:
        """Yield each length, and the series that have it in chunks that fit in memory."""
        lengths = self._lengths[series]
        decided = self._decided
        if self._shares_laws:
            decided = replace(decided, n_resamples=0)
        for length in np.unique(lengths).tolist():
            members = series[lengths == length]
            most = samples_at_once(length, self._d, [self._statistic], decided)
            yield length, [members[part] for part in even_slices(len(members), most)]

    def _in_chunks(
        self, series: Array, step: Callable[[_Chunk], None], progress: Progress, **work: int
    ) -> set[str]:
        """Observe the series, hand them to `step`, and return the backends that did."""
        d = self._d
        lengths = self._lengths[series]
        chosen = [self._statistic]
        backends = set()
        done = 0
        total = np.sum(lengths**2.0)

        def run(length: int, chunks: list[Array], backend: Backend) -> None:
            """A chunk leaves the list when it is done, so another backend can take up the rest."""
            nonlocal done
            # Another thread would not take data from a device on the caller's stream.
            overlaps = backend.name == "cuda" and self._series.device is None
            turns = _joined(chunks[::-1], self._chunks_a_turn(backend, length))
            for which, prepared in zip(
                turns, one_ahead(self._prepare, turns, lambda: overlaps), strict=True
            ):
                size = len(which) * length**2
                for each in prepared:
                    self._observe(backend, each, step, progress.part(done, done + size, total))
                backends.add(backend.name)
                done += size
                chunks[:] = [each for each in chunks if each[-1] < which[0]]

        for length, parts in self._by_length(series):
            work |= {"samples": sum(map(len, parts)), "batches": len(parts)}
            _backends.run(
                self._decided.asked.backend,
                functools.partial(run, length, parts),
                describe_work(
                    (length, d), chosen, self._decided, device=self._series.device, **work
                ),
            )
        return backends

    def _chunks_a_turn(self, backend: Backend, length: int) -> int:
        """Chunks are sized for the host. A GPU that makes the scores too has room for more."""
        is_whole = length == self._series.n and self._d == 1 and self._statistic.feature is None
        return _CHUNKS_ON_A_GPU if backend.name == "cuda" and is_whole else 1

    def _prepare(self, which: Array) -> list[_Alike]:
        """Gather some series of one length, and part them by how they are tested."""
        rows = self._series.rows(which)
        enough = self._calendar.fills_seasons(rows) & self._calendar.spans_window(rows)
        if not enough.any():
            return []
        if not enough.all():
            which = which[enough]
            rows = rows[enough]
        samples, covariates = self._take(which, rows)
        return [
            _Alike(which, rows, samples, setting)
            if len(members) == len(which)
            else _Alike(which[members], rows[members], take_rows(samples, members), setting)
            for members, setting in self._calendar.settle(samples, rows, covariates)
        ]

    def _observe(
        self, backend: Backend, alike: _Alike, step: Callable[[_Chunk], None], progress: Progress
    ) -> None:
        which, rows, samples, setting = alike
        batch = Batch(backend, samples, setting.decided, setting.model)
        _, n, d = samples.shape
        ((family, observing, resampling),) = share_out(
            n, d, [self._statistic], setting.decided, progress
        )
        if self._shares_laws:  # observing is all the work
            observing = progress
            resampling = progress.part(1, 1)
        seen = batch.observe(family, observing)
        bandwidths = batch.bandwidths(self._statistic)
        step(_Chunk(which, rows, setting, batch, seen, bandwidths, resampling))

    def _resample(self, chunk: _Chunk) -> tuple[Tallies, Array]:
        """Also return the p-values, which are NaN if they have to wait for the shared laws."""
        seen = chunk.seen
        count = chunk.seen.decided.n_resamples
        tallies = Tallies.empty(1, len(chunk.which))
        if self._shares_laws:
            chunk.progress.update(1.0)
            return tallies, np.full(tallies.counts.shape, np.nan)
        if seen.decided.asked.stops_early:
            tallies.draw(tallies.open(), count, in_rounds(seen, chunk.bandwidths), chunk.progress)
            return tallies, tallies.pvalues(count)
        counts = seen.count(make_draws(seen.decided, chunk.bandwidths), count, chunk.progress)
        return Tallies(counts, np.full(counts.shape, count)), pvalue(counts, count)

    def _test(self, found: BatchFindings, chunk: _Chunk) -> None:
        which = chunk.which
        rows = chunk.rows
        setting = chunk.setting
        batch = chunk.batch
        seen = chunk.seen
        statistic = self._statistic
        records = found.records[which]
        tallies, pvalues = self._resample(chunk)
        if seen.decided.simulates_persistence:
            found.measures[which] = batch.simulation.measures
        each = np.arange(len(rows))
        splits, stops = batch.ends(statistic, seen.splits[0])
        if stops is not None:
            found.last[which] = rows[each, stops - 1]
        if seen.decided.whitens:
            found.measures[which, 0] = batch.coefficients(statistic)
        found.peaks[which] = rows[each, seen.peaks[0] - 1] + 1
        records["statistic"] = seen.values[0]
        records["pvalue"] = pvalues[0]
        records["before"] = rows[each, splits - 1]
        records["after"] = rows[each, splits]
        records["bandwidth"] = chunk.bandwidths
        records["tied"] = batch.broken_ties(statistic)
        records["dependent"] = batch.unheeded_dependence(statistic)
        found.patterned[which] = batch.patterned(statistic)

        if setting.cycle is not None:
            found.periods[which] = setting.cycle.period or setting.model.groups.counts
        changed = may_reject(pvalues[0], tallies.drawn[0])
        found.effects[which], found.sizes[which], found.kinds[which] = in_slices(
            _describe,
            batch.values,
            setting.model,
            splits,
            stops,
            changed,
            statistic,
            seen.decided,
            seen.backend,
        )
        found.methods.add(str(seen.decided.method))
        found.keep(which, tallies)
        found.records[which] = records


def _splits_after(rows: Array, given: Array) -> Array:
    """Return how many of each sample's (B, n) rows go up to one of the rows as given."""
    return np.asarray((rows <= given[:, None]).sum(axis=1))


def _joined(descending: list[Array], count: int) -> list[Array]:
    """Join so many chunks at a time, each time with the series in increasing order."""
    starts = range(0, len(descending), count)
    return [np.concatenate(descending[at : at + count][::-1]) for at in starts]


def _describe(
    values: AnyArray,
    model: NullModel,
    splits: Array,
    stops: Array | None,
    changed: Array,
    statistic: Statistic,
    decided: Decisions,
    backend: Backend,
) -> tuple[Array, Array, Array]:
    """Return the effects and the sizes of some samples, and the kinds of any that may have changed.

    Only those come to the host, if the samples are on a device.
    """
    parting = Parting.of(values, model, splits, stops)
    effects = to_host(parting.effects)
    if model.covariates is not None:
        by_column = to_host(parting.coefficients).reshape(len(effects), -1, effects.shape[1]).mT
        effects = np.concatenate([effects, by_column], axis=2)
    kinds = np.zeros(len(values), np.int8)
    some = np.flatnonzero(changed)
    if len(some):
        own = parting.on_host(some)
        kinds[some] = own.evidence_for(statistic, decided.question, decided.asked.lag).kinds()
    rules = decided.size_rules
    is_plain = model.is_plain and rules == SizeRules()
    sums = backend.size_sums(values, splits, effects) if is_plain else None
    if sums is None:
        return effects, parting.sizes(rules), kinds
    return effects, SizeSums.of(sums).measures(np.array(model.n - 2)), kinds


def fewest_usable(statistic: Statistic, decided: Decisions) -> int:
    return max(
        decided.fewest_rows(statistic), 0 if decided.bandwidth == "auto" else 2 * decided.bandwidth
    )
