"""Tests of many series at once."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, BackendArray, device_of, take_rows, to_host
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.batch import Batch, make_draws
from gpu_npcp._engine.doubts import warn_of_level
from gpu_npcp._engine.planning import describe_work, samples_at_once, share_out
from gpu_npcp._errors import notice, warn_of_dependence, warn_of_ties
from gpu_npcp._input.options import Options, make_options, warn_of_unused_options
from gpu_npcp._input.sample import usable_rows
from gpu_npcp._input.stack import stack_series
from gpu_npcp._maths.effects import EFFECTS, effects, weigh_evidence
from gpu_npcp._maths.pvalues import LEVEL, may_reject, pvalue
from gpu_npcp._maths.statistics import Statistic, one_statistic
from gpu_npcp._progress import Progress, progress_bar
from gpu_npcp._results.batch import BatchResult
from gpu_npcp._results.records import UNTESTED
from gpu_npcp._results.resolution import floor_of_batch, warn_of_floor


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
    records = np.full(count, UNTESTED)
    warn_of_level(values, chosen, checked)
    records["n"] = lengths = usable.sum(axis=1)
    shortest = max(
        chosen.fewest_rows(checked.lag), 0 if checked.bandwidth == "auto" else 2 * checked.bandwidth
    )
    tested = lengths >= shortest
    if (lengths[tested] < n).any():
        checked.refuse_supplied_multipliers("With gaps, batch_test")

    kinds, sizes = np.zeros(count, np.int8), np.full((count, d, len(EFFECTS)), np.nan)
    backends: set[str] = set()
    done, total = 0, np.sum(lengths[tested] ** 2.0)

    def work(length: int, chunks: list[Array], progress: Progress, backend: Backend) -> None:
        """A chunk leaves the list when it is done, so another backend can take up the rest."""
        nonlocal done
        while chunks:
            which, size = chunks[-1], len(chunks[-1]) * length**2
            rows = np.nonzero(usable[which])[1].reshape(-1, length)
            samples, share = _gather(values, which, rows), progress.part(done, done + size, total)
            records[which] = _test(samples, rows, chosen, checked, share, backend)
            splits = (rows <= records["before"][which, None]).sum(axis=1)
            found = may_reject(records["pvalue"][which], checked.n_resamples)
            lag = checked.lag * chosen.lagged
            kinds[which], sizes[which] = _what_changed(to_host(samples), splits, found, lag)
            backends.add(backend.name)
            done += size
            chunks.pop()

    with progress_bar(checked.progress, "Testing series") as progress:
        for length in np.unique(lengths[tested]).tolist():
            members = np.flatnonzero(lengths == length)
            parts = even_slices(len(members), samples_at_once(length, d, [chosen], checked))
            size = {"samples": len(members), "batches": len(parts), "device": device_of(values)}
            _backends.run(
                checked.backend,
                functools.partial(work, length, [members[part] for part in parts], progress),
                describe_work((length, d), [chosen], checked, **size),
            )

    records["adjusted_pvalue"][tested] = false_discovery_control(records["pvalue"][tested])
    if untested := count - tested.sum():
        message = f"{untested:,} of {count:,} series have fewer than {shortest} usable rows"
        notice(f"{message}; their results are NaN")
    if _more_than_chance(dependent := int(records["dependent"].sum()), int(tested.sum())):
        warn_of_dependence(f"{dependent:,} of {tested.sum():,} series are", checked.permutes)
    if records["tied"].any():
        warn_of_ties()
    backend = "+".join(sorted(backends)) or "none"
    kept = checked.for_statistic(chosen).for_result()
    result = BatchResult(
        chosen.name, str(kept.method), backend, checked.seed, records, layout, kept, kinds, sizes
    )
    warn_of_floor(floor_of_batch(result, LEVEL))
    return result


def _gather(values: BackendArray, series: Array, rows: Array) -> BackendArray:
    _, n, d = values.shape
    if isinstance(values, np.ndarray):
        return values[series[:, None], rows]
    flat = (series[:, None] * n + rows).ravel()
    return take_rows(values.reshape(-1, d), flat).reshape(*rows.shape, d)


def _test(
    samples: BackendArray,
    rows: Array,
    statistic: Statistic,
    options: Options,
    progress: Progress,
    backend: Backend,
) -> Array:
    batch, records = Batch(backend, samples, options), np.full(len(rows), UNTESTED)
    records["bandwidth"] = bandwidths = batch.bandwidths(statistic)
    ((family, observing, resampling),) = share_out(
        rows.shape[1], samples.shape[2], [statistic], options, progress
    )
    seen, count = batch.observe(family, observing), options.n_resamples
    records["statistic"], each, split = seen.values[0], np.arange(len(rows)), seen.splits[0]
    records["pvalue"] = pvalue(
        seen.count(make_draws(options, bandwidths), count, resampling)[0], count
    )
    records["before"], records["after"] = rows[each, split - 1], rows[each, split]
    records["dependent"], records["tied"] = (
        batch.unheeded_dependence(statistic),
        batch.unheeded_ties(statistic),
    )
    records["n"] = rows.shape[1]
    return records


def _what_changed(samples: Array, splits: Array, found: Array, lag: int) -> tuple[Array, Array]:
    kinds, sizes = np.zeros(len(samples), np.int8), effects(samples, splits)
    if found.any():
        kinds[found] = weigh_evidence(samples[found], splits[found], lag).kinds()
    return kinds, sizes


def _more_than_chance(flagged: int, tested: int) -> bool:
    """Among thousands of independent series a few always look autocorrelated."""
    from scipy.stats import binom

    return bool(binom.sf(flagged - 1, tested, 0.01) < 0.02)
