"""Tests of many series at once."""

from __future__ import annotations

import functools
import statistics
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, BackendArray, device_of, take_rows, to_host
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.batch import Batch, make_draws
from gpu_npcp._engine.calendar import Calendar, Setting
from gpu_npcp._engine.doubts import warn_of_level
from gpu_npcp._engine.patterns import find_patterns, warn_of_patterns
from gpu_npcp._engine.planning import describe_work, samples_at_once, share_out
from gpu_npcp._errors import notice, warn_of_dependence, warn_of_ties
from gpu_npcp._input.options import Options, make_options, warn_of_unused_options
from gpu_npcp._input.sample import usable_rows
from gpu_npcp._input.stack import stack_series
from gpu_npcp._maths.breaks import seasonal_cycle, sides_of
from gpu_npcp._maths.effects import effect_names, effects, weigh_evidence
from gpu_npcp._maths.pvalues import LEVEL, may_reject, pvalue
from gpu_npcp._maths.statistics import Statistic, one_statistic
from gpu_npcp._progress import Progress, progress_bar
from gpu_npcp._results.batch import BatchResult
from gpu_npcp._results.records import UNTESTED
from gpu_npcp._results.resolution import floor_of_batch, warn_of_floor

_SERIES_JUDGED = 40


def batch_test(
    series: Any, *, statistic: str | None = None, dim: Hashable = "time", **options: Any
) -> BatchResult:
    """Test each of many series for a change.

    With the same seed, each series gets exactly what `change_point_test` gives it alone.

    Parameters
    ----------
    series
        A (B, n) or (B, n, d) array; a DataFrame with a series in each column; a DataArray with a
        series at each point of its other dimensions; or a Dataset, whose variables are then the
        columns of each series.
    statistic : str, optional
    dim : str or int
        What time runs along. For xarray, a dimension or coordinate; if none is called "time", the
        default finds the one that holds dates. For a DataFrame, 0 (the default), 1 for a series in
        each row, or the name of a column. For an array, an axis: every other one then spans
        series, so that ``dim=0`` tests each cell of (time, lat, lon). The exception is axis 1 of
        three, which is the default (B, n, d).
    **options
        As for `change_point_test`. With ``nan_policy="omit"`` each series has its own gaps, and
        one that is left too short gives NaN.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> import numpy as np, gpu_npcp as npcp
    >>> stations = np.random.default_rng(0).normal(size=(3, 60))
    >>> stations[1, 20:] += 5
    >>> many = npcp.batch_test(stations, rng=1)
    >>> (many.adjusted_pvalue < 0.01).tolist(), int(many.change_point[1])
    ([False, True, False], 20)
    """
    from scipy.stats import false_discovery_control

    checked = make_options(options)
    values, layout = stack_series(series, dim, _backends.row_flags)
    count, n, d = values.shape
    chosen = one_statistic(statistic, d)
    checked.check_shape(n, d, [chosen])
    warn_of_unused_options(checked, [chosen], d)
    usable = usable_rows(values, checked.nan_policy, "series", layout.times, _backends.row_flags)
    warn_of_level(values, chosen, checked)
    calendar, lengths = Calendar(layout.times, n, checked), usable.sum(axis=1)
    calendar.check(np.arange(n))
    found = _Findings.for_series(lengths, d, checked)
    shortest = max(
        checked.fewest_rows(chosen), 0 if checked.bandwidth == "auto" else 2 * checked.bandwidth
    )
    if (lengths[lengths >= shortest] < n).any():
        checked.refuse_supplied_multipliers("With gaps, batch_test")

    backends: set[str] = set()
    methods: set[str] = set()
    done, total = 0, np.sum(lengths[lengths >= shortest] ** 2.0)

    def work(length: int, chunks: list[Array], progress: Progress, backend: Backend) -> None:
        """A chunk leaves the list when it is done, so another backend can take up the rest."""
        nonlocal done
        while chunks:
            which, size = chunks[-1], len(chunks[-1]) * length**2
            rows = np.nonzero(usable[which])[1].reshape(-1, length)
            enough = calendar.fills_seasons(rows)
            which, rows, share = (
                which[enough],
                rows[enough],
                progress.part(done, done + size, total),
            )
            samples = _gather(values, which, rows)
            for members, setting in calendar.settle(samples, rows) if len(which) else ():
                some = samples if len(members) == len(which) else take_rows(samples, members)
                _test(backend, some, rows[members], chosen, setting, share, found, which[members])
                methods.add(str(setting.options.for_statistic(chosen).method))
            backends.add(backend.name)
            done += size
            chunks.pop()

    with progress_bar(checked.progress, "Testing series") as progress:
        for length in np.unique(lengths[lengths >= shortest]).tolist():
            members = np.flatnonzero(lengths == length)
            parts = even_slices(len(members), samples_at_once(length, d, [chosen], checked))
            size = {"samples": len(members), "batches": len(parts), "device": device_of(values)}
            _backends.run(
                checked.backend,
                functools.partial(work, length, [members[part] for part in parts], progress),
                describe_work((length, d), [chosen], checked, **size),
            )

    records = found.records
    tested = records["before"] >= 0
    records["adjusted_pvalue"][tested] = false_discovery_control(records["pvalue"][tested])
    if untested := count - tested.sum():
        message = f"{untested:,} of {count:,} series have fewer than {shortest} usable rows"
        seasons = ", or too few for their seasons" * bool(lengths[~tested].max() >= shortest)
        notice(f"{message}{seasons}; their results are NaN")
    patterns = _warn_of_assumptions(found, values, usable, calendar, checked)
    backend = "+".join(sorted(backends)) or "none"
    kept = checked.for_statistic(chosen).for_result()
    kept = replace(kept, method="+".join(sorted(methods)) or kept.method)
    details = found.kinds, found.effects, found.periods, patterns
    result = BatchResult(
        chosen.name, str(kept.method), backend, checked.seed, records, layout, kept, *details
    )
    warn_of_floor(floor_of_batch(result, LEVEL))
    return result


class _Findings(NamedTuple):
    """An entry for each series, filled as it is tested."""

    records: Array
    kinds: Array
    effects: Array
    periods: Array
    patterned: Array

    @classmethod
    def for_series(cls, lengths: Array, d: int, options: Options) -> _Findings:
        count = len(lengths)
        records = np.full(count, UNTESTED)
        records["n"] = lengths
        sizes = np.full((count, d, len(effect_names(options.trend))), np.nan)
        return cls(
            records, np.zeros(count, np.int8), sizes, np.zeros(count, int), np.zeros(count, bool)
        )


def _gather(values: BackendArray, series: Array, rows: Array) -> BackendArray:
    _, n, d = values.shape
    if isinstance(values, np.ndarray):
        return values[series[:, None], rows]
    flat = (series[:, None] * n + rows).ravel()
    return take_rows(values.reshape(-1, d), flat).reshape(*rows.shape, d)


def _test(
    backend: Backend,
    samples: BackendArray,
    rows: Array,
    statistic: Statistic,
    setting: Setting,
    progress: Progress,
    found: _Findings,
    which: Array,
) -> None:
    options, timing, (_, n, d) = setting.options, setting.timing, samples.shape
    batch, records = Batch(backend, samples, options, timing), found.records[which]
    records["bandwidth"] = bandwidths = batch.bandwidths(statistic)
    ((family, observing, resampling),) = share_out(n, d, [statistic], options, progress)
    seen, count = batch.observe(family, observing), options.n_resamples
    records["statistic"], each, splits = seen.values[0], np.arange(len(rows)), seen.splits[0]
    records["pvalue"] = pvalue(
        seen.count(make_draws(options, bandwidths), count, resampling)[0], count
    )
    records["before"], records["after"] = rows[each, splits - 1], rows[each, splits]
    records["dependent"] = batch.unheeded_dependence(statistic)
    records["tied"], found.patterned[which] = (
        batch.unheeded_ties(statistic),
        batch.patterned(statistic),
    )

    values, times = batch.on_host, None
    if timing is not None:
        values, times = values - seasonal_cycle(values, timing, sides_of(splits, n)), timing.times
        found.periods[which] = (
            0 if setting.cycle is None else setting.cycle.period or timing.groups.counts
        )
    found.effects[which] = effects(values, splits, times)
    if (changed := may_reject(records["pvalue"], count)).any():
        given = values[changed], splits[changed], statistic.lag_of(options.lag)
        evidence = weigh_evidence(*given, None if times is None else times[changed])
        found.kinds[which[changed]] = evidence.kinds()
    found.records[which] = records


def _warn_of_assumptions(
    found: _Findings, values: BackendArray, usable: Array, calendar: Calendar, options: Options
) -> tuple[str, ...]:
    """Return the sentences on cycles and trends. A few of the suspect series speak for them all."""
    records, suspects = found.records, np.flatnonzero(found.patterned)
    tested, dependent = int((records["before"] >= 0).sum()), int(records["dependent"].sum())
    chosen = suspects[:: -(-len(suspects) // _SERIES_JUDGED) or 1]
    scale, explained = len(suspects) / max(1, len(chosen)), 0
    seen: dict[str, list[str]] = {}
    for series, sample in zip(chosen, to_host(take_rows(values, chosen)), strict=True):
        rows = np.flatnonzero(usable[series])
        ((_, setting),) = calendar.settle(sample[None, rows], rows[None])
        patterns = find_patterns(sample[rows], rows, calendar, setting)
        explained += bool(patterns and records["dependent"][series])
        for name, words in patterns.items():
            seen.setdefault(name, []).append(words)
    sentences = []
    for name, said in seen.items():
        if _more_than_chance(count := round(scale * len(said)), tested):
            subject = f"{'about ' * (scale > 1)}{count:,} of {tested:,} series have"
            warn_of_patterns(subject, [(name, words := statistics.mode(said))])
            sentences.append(f"{subject.capitalize()} {words}.")
    unexplained = not sentences or 2 * scale * explained < dependent
    if unexplained and _more_than_chance(dependent, tested):
        warn_of_dependence(f"{dependent:,} of {tested:,} series are", options.permutes)
    if records["tied"].any():
        warn_of_ties()
    return tuple(sentences)


def _more_than_chance(flagged: int, tested: int) -> bool:
    """Among thousands of independent series a few always look autocorrelated."""
    from scipy.stats import binom

    return bool(binom.sf(flagged - 1, tested, 0.01) < 0.02)
