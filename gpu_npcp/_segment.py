"""Several changes in one series."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp import _backends, _dependence, _summary
from gpu_npcp._backends.base import Array, Backend
from gpu_npcp._backends.cuda.arrays import to_host
from gpu_npcp._checks import check_integer, check_probability
from gpu_npcp._engine import Batch, suits_cpu
from gpu_npcp._errors import warn_of_dependence, warn_of_ties
from gpu_npcp._options import check_resolution, make_options
from gpu_npcp._progress import progress_bar
from gpu_npcp._results import SeriesResult, run_fields
from gpu_npcp._sample import Sample, make_sample
from gpu_npcp._search import Search
from gpu_npcp._statistics import one_statistic
from gpu_npcp._steps import best_fit, fit_steps, without_steps

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(SeriesResult):
    """What `find_change_points` returns.

    Attributes
    ----------
    change_points : ndarray
        Increasing, and counted in the rows as given: ``np.split(x, change_points)`` gives the
        segments.
    pvalues : ndarray
        For each change, the p-value of "no change between its two neighbours". The neighbours
        were chosen from the same data, so these rank the evidence but are not exact.
    labels_before, labels_after : tuple
        The labels of the rows on each side of each change.
    alpha, statistic_name, method, bandwidth, n, columns, directions, backend, seed
        As for `ChangePointResult`.
    """

    change_points: Array
    pvalues: Array
    labels_before: tuple[Any, ...]
    labels_after: tuple[Any, ...]
    alpha: float

    def _edges(self) -> list[int]:
        """Return the ends of the segments, in the rows used."""
        return [0, *map(self._sample.split, self.change_points), self.n]

    @property
    def segments(self) -> pd.DataFrame:
        """A DataFrame with a row for each segment.

        ``start`` and ``stop`` slice the rows as given, ``first`` and ``last`` are labels, and ``n``
        counts the rows used. Each column of the data adds its median, mean and standard deviation.
        """
        import pandas as pd

        sample, rows = self._sample, []
        given = itertools.pairwise([0, *self.change_points.tolist(), len(sample.labels)])
        for (low, high), (start, stop) in zip(
            itertools.pairwise(self._edges()), given, strict=True
        ):
            part = sample.values[low:high]
            summary = np.median(part, axis=0), part.mean(axis=0), part.std(axis=0, ddof=1)
            labels = sample.label(low), sample.label(high - 1)
            rows.append([start, stop, *labels, high - low, *np.column_stack(summary).ravel()])
        measures = [f"{name}_{each}" for name in self.columns for each in ("median", "mean", "std")]
        return pd.DataFrame(rows, columns=["start", "stop", "first", "last", "n", *measures])

    def __repr__(self) -> str:
        return _summary.describe_segmentation(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the series with its changes and each segment's median; return the axes."""
        from gpu_npcp._plots.series import plot_segmentation

        return plot_segmentation(self, ax)


def find_change_points(
    x: Any,
    alpha: float = 0.05,
    *,
    statistic: str | None = None,
    min_size: int | None = None,
    **options: Any,
) -> Segmentation:
    """Find any number of changes, with no penalty to tune.

    Parameters
    ----------
    x : array-like, shape (n,) or (n, d)
    alpha : float
        The chance of reporting any change when there is none.
    statistic : str, optional
    min_size : int, optional
        The fewest rows in a segment: by default 5, or half of a shorter series.
    **options
        As for `change_point_test`, except that multipliers cannot be an array.

    Returns
    -------
    Segmentation

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> found = npcp.find_change_points(npcp.load_example("nile"), rng=1)
    >>> found.change_points.tolist(), found.labels_before
    ([28], (1898,))
    """
    alpha, checked = check_probability("alpha", alpha), make_options(options)
    checked.refuse_supplied_multipliers("find_change_points")
    check_resolution(alpha, checked.n_resamples)
    sample = make_sample(x, checked.nan_policy)
    sample = Sample(to_host(sample.values), sample.rows, sample.labels, sample.columns)
    n, d = sample.values.shape
    chosen = one_statistic(statistic, d)
    checked.check_shape(n, d)
    size = min(5, n // 2) if min_size is None else check_integer("min_size", min_size, 2, n // 2)

    fits = fit_steps(sample.values)
    steps = best_fit(fits)
    autocorrelations, bandwidth = steps.autocorrelations, checked.bandwidth
    if bandwidth == "auto":
        count = len(steps.edges) - 2
        bandwidth = int(
            _dependence.choose_bandwidths(autocorrelations, n, checked.window, count)[0]
        )
    # Dependent multipliers carry a change into the replicates, which then hide it in any short
    # interval. So where the steps are clear, the replicates come from the series without them.
    clear = bandwidth != 1 and steps.cautious_criterion < fits[0].cautious_criterion
    levelled = without_steps(sample.values, steps) if clear else None
    judged = checked.assumes_independence and n >= _dependence.MIN_ROWS_TO_WARN
    if judged and _dependence.clearly_dependent(autocorrelations)[0]:
        warn_of_dependence("x is", checked.permutes)

    def work(backend: Backend) -> tuple[str, list[int], list[float]]:
        if Batch(backend, sample.values[None], checked).unheeded_ties():
            warn_of_ties()
        with progress_bar(checked.progress, "Searching") as progress:
            search = Search(
                backend, sample.values, levelled, chosen, checked, int(bandwidth), size, progress
            )
            found = search.run(alpha)
            progress.update(1.0)
        return backend.name, *found

    on_cpu = suits_cpu(n, d, [chosen], checked)
    backend, splits, pvalues = _backends.run(checked.backend, work, n, on_cpu)
    return Segmentation(
        change_points=np.array([sample.change_point(split) for split in splits], np.int64),
        pvalues=np.array(pvalues),
        labels_before=tuple(sample.label(split - 1) for split in splits),
        labels_after=tuple(sample.label(split) for split in splits),
        alpha=alpha,
        **run_fields(sample, chosen, checked, bandwidth, backend),
    )
