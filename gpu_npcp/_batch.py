"""Tests of many series at once."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp import _backends, _summary
from gpu_npcp._backends.base import Array, Backend, BackendArray
from gpu_npcp._backends.cuda.arrays import take_rows
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._checks import MIN_ROWS
from gpu_npcp._engine import Batch, make_draws, samples_at_once, suits_cpu
from gpu_npcp._errors import notice, warn_of_dependence, warn_of_ties
from gpu_npcp._frozen import Frozen
from gpu_npcp._options import Options, make_options
from gpu_npcp._progress import Progress, progress_bar
from gpu_npcp._sample import usable_rows
from gpu_npcp._stack import Layout, stack_series
from gpu_npcp._statistics import Statistic, one_statistic

if TYPE_CHECKING:
    import pandas as pd

_RECORD = np.dtype(
    [
        *((name, np.float64) for name in ("statistic", "pvalue", "adjusted_pvalue")),
        *((name, np.int64) for name in ("before", "after", "bandwidth", "n")),
        *((name, np.bool_) for name in ("dependent", "tied")),
    ]
)
_UNTESTED = np.array((np.nan, np.nan, np.nan, -1, -1, 0, 0, False, False), _RECORD)
_FIELDS = (
    *("statistic", "pvalue", "adjusted_pvalue", "change_point"),
    *("label_before", "label_after", "n", "bandwidth"),
)


def _by_series(name: str, doc: str) -> Any:
    return property(lambda self: self._layout.arrange(self._values(name), name), doc=doc)


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult(Frozen):
    """What `batch_test` returns.

    Its per-series attributes are arrays, Series or DataArrays, arranged as the series were. They
    are NaN for a series that was too short to test, which makes the integer ones floats.
    """

    statistic_name: str
    method: str
    backend: str
    seed: int
    _records: Array
    _layout: Layout
    _options: Options

    statistic = _by_series("statistic", "The observed statistic.")
    pvalue = _by_series("pvalue", "The p-value of each series on its own.")
    adjusted_pvalue = _by_series("adjusted_pvalue", "Benjamini-Hochberg, over the series tested.")
    change_point = _by_series("change_point", "The number of rows, as given, before the change.")
    label_before = _by_series("label_before", "The label of the last row used before the change.")
    label_after = _by_series("label_after", "The label of the first row used after the change.")
    n = _by_series("n", "The number of rows without a missing value.")
    bandwidth = _by_series("bandwidth", "The bandwidth used.")

    def _values(self, name: str) -> Array:
        records = self._records
        if name.startswith("label_"):
            return self._layout.labels(records[name.removeprefix("label_")])
        values = records["before"] + 1 if name == "change_point" else records[name]
        if name in ("change_point", "bandwidth") and not values.all():
            return np.where(values, values, np.nan)
        return values

    def __repr__(self) -> str:
        return _summary.describe_batch(self)

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each series."""
        import pandas as pd

        columns = {name: self._values(name) for name in _FIELDS}
        return pd.DataFrame(columns, self._layout.index(len(self._records)))

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Show when the series whose adjusted p-value is at most `alpha` changed; return the axes.

        A grid of two dimensions is drawn as a map, and anything else as p-values against dates.
        """
        from gpu_npcp._plots.batch import plot_batch

        return plot_batch(self, ax, alpha)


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
    dim : str
        The time dimension of xarray input.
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
    values, layout = stack_series(series, dim)
    count, n, d = values.shape
    chosen = one_statistic(statistic, d)
    checked.check_shape(n, d)
    usable = usable_rows(values, checked.nan_policy, "series", layout.times)
    records = np.full(count, _UNTESTED)
    records["n"] = lengths = usable.sum(axis=1)
    shortest = max(MIN_ROWS, 0 if checked.bandwidth == "auto" else 2 * checked.bandwidth)
    tested = lengths >= shortest
    if (lengths[tested] < n).any():
        checked.refuse_supplied_multipliers("With gaps, batch_test")

    backends, done, total = set(), 0, np.sum(lengths[tested] ** 2.0)
    with progress_bar(checked.progress, "Testing series") as progress:
        for length in np.unique(lengths[tested]).tolist():
            members = np.flatnonzero(lengths == length)
            for part in even_slices(len(members), samples_at_once(length, d, [chosen], checked)):
                which = members[part]
                rows = np.nonzero(usable[which])[1].reshape(-1, length)
                share = progress.part(done, done + len(which) * length**2, total)
                samples = _gather(values, which, rows)
                work = functools.partial(_test, samples, rows, chosen, checked, share)
                on_cpu = suits_cpu(length, d, [chosen], checked)
                backend, records[which] = _backends.run(checked.backend, work, length, on_cpu)
                backends.add(backend)
                done += len(which) * length**2

    records["adjusted_pvalue"][tested] = false_discovery_control(records["pvalue"][tested])
    if untested := count - tested.sum():
        message = f"{untested:,} of {count:,} series have fewer than {shortest} usable rows"
        notice(f"{message}; their results are NaN")
    if _more_than_chance(dependent := int(records["dependent"].sum()), int(tested.sum())):
        warn_of_dependence(f"{dependent:,} of {tested.sum():,} series are", checked.permutes)
    if records["tied"].any():
        warn_of_ties()
    backend = "+".join(sorted(backends)) or "none"
    kept = checked.for_result()
    return BatchResult(chosen.name, checked.method, backend, checked.seed, records, layout, kept)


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
) -> tuple[str, Array]:
    batch, records = Batch(backend, samples, options), np.full(len(rows), _UNTESTED)
    records["bandwidth"] = bandwidths = batch.bandwidths()
    outcome = batch.test([statistic], make_draws(options, bandwidths), progress)[statistic.name]
    each = np.arange(len(rows))
    records["before"], records["after"] = rows[each, outcome.split - 1], rows[each, outcome.split]
    records["statistic"], records["pvalue"] = outcome.statistic, outcome.pvalue
    records["dependent"], records["tied"] = batch.unheeded_dependence(), batch.unheeded_ties()
    records["n"] = rows.shape[1]
    return backend.name, records


def _more_than_chance(flagged: int, tested: int) -> bool:
    """Among thousands of independent series a few always look autocorrelated."""
    from scipy.stats import binom

    return bool(binom.sf(flagged - 1, tested, 0.01) < 0.02)
