"""The results of testing one series."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpu_npcp import _summary
from gpu_npcp._backends.base import Array
from gpu_npcp._checks import MAX_RESAMPLES, check_integer, check_probability
from gpu_npcp._frozen import Frozen
from gpu_npcp._interval import Estimate, Interval, location_interval
from gpu_npcp._options import Options
from gpu_npcp._sample import Sample
from gpu_npcp._statistics import STATISTICS, Statistic

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class SeriesResult(Frozen):
    """What every result for one series records about its run."""

    statistic_name: str
    method: str
    bandwidth: int
    n: int
    columns: tuple[Hashable, ...]
    directions: Array | None
    backend: str
    seed: int
    _sample: Sample
    _options: Options


def run_fields(
    sample: Sample, statistic: Statistic, options: Options, bandwidth: int, backend: str
) -> dict[str, Any]:
    """Return the fields of `SeriesResult`."""
    n, d = sample.values.shape
    return {
        "statistic_name": statistic.name,
        "method": options.method,
        "bandwidth": bandwidth,
        "n": n,
        "columns": sample.columns,
        "directions": options.directions_for(n, d) if statistic.projects(d) else None,
        "backend": backend,
        "seed": options.seed,
        "_sample": sample,
        "_options": options.for_result(),
    }


@dataclass(frozen=True, eq=False, repr=False)
class ChangePointResult(SeriesResult):
    """What `change_point_test` returns.

    Attributes
    ----------
    statistic, pvalue : float
    statistic_name, method : str
    change_point : int
        ``x[:change_point]`` is before the change and ``x[change_point:]`` after it, counted in the
        rows as given. It is the best single split, whether or not the test rejects.
    label_before, label_after
        The index labels of the last row used before the change and of the first after it. Without
        an index they are row positions, from 0.
    profile : ndarray
        ``profile[k - 1]`` is the statistic for the split into ``x[:k]`` and ``x[k:]``, so that
        ``change_point == profile.argmax() + 1``. Across omitted rows its value repeats.
    null_distribution : ndarray
        The replicates of the statistic.
    bandwidth : int
        The one used, also when it was chosen automatically.
    n : int
        The number of rows used.
    columns : tuple
        The names of the columns, or their positions.
    directions : ndarray or None
        The (m, d) directions, if half-spaces were used.
    backend : str
    seed : int
        ``rng=result.seed`` repeats the run.
    """

    statistic: float
    pvalue: float
    change_point: int
    label_before: Any
    label_after: Any
    profile: Array
    null_distribution: Array

    def __repr__(self) -> str:
        return _summary.describe_test(self)

    def confidence_interval(self, level: float = 0.95, *, n_resamples: int = 999) -> Interval:
        """Return (low, high) for `change_point`, with their labels in `.labels`.

        Each side of the change is resampled, in blocks if the bandwidth is above 1, with the
        result's seed. The interval supposes that there is exactly one change.

        Examples
        --------
        >>> import gpu_npcp as npcp
        >>> result = npcp.change_point_test(npcp.load_example("nile"), rng=1)
        >>> low, high = interval = result.confidence_interval(0.95)
        >>> low <= 28 <= high, interval.labels[0] <= 1898 <= interval.labels[1]
        (True, True)
        """
        level = check_probability("level", level)
        n_resamples = check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES)
        split = self._sample.split(self.change_point)
        statistic = STATISTICS[self.statistic_name]
        estimate = Estimate(self._sample, split, statistic, self.bandwidth, self._options)
        return location_interval(estimate, level, n_resamples)

    def plot(self, axes: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw the series, the profile and the replicates; return the three Matplotlib axes.

        Parameters
        ----------
        axes : optional
            Three axes to draw on. With one or two, only the first panels are drawn.
        alpha : float
            Sets the critical level, and the interval, which is drawn if the test rejects.

        Examples
        --------
        >>> import gpu_npcp as npcp
        >>> series, profile, replicates = npcp.change_point_test(npcp.load_example("nile")).plot()
        """
        from gpu_npcp._plots.single import plot_result

        return plot_result(self, axes, alpha)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Frozen, Mapping[str, ChangePointResult]):
    """What `compare_statistics` returns: a mapping from a statistic's name to its result."""

    _results: dict[str, ChangePointResult]

    def __getitem__(self, name: str) -> ChangePointResult:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return _summary.describe_comparison(list(self.values()))

    def plot(self, ax: Any = None) -> Any:
        """Draw each statistic's profile, scaled to a maximum of 1; return the axes."""
        from gpu_npcp._plots.single import plot_comparison

        return plot_comparison(self, ax)

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each statistic."""
        import pandas as pd

        fields = ("statistic", "pvalue", "change_point", "label_before", "label_after")
        table = {field: [getattr(each, field) for each in self.values()] for field in fields}
        return pd.DataFrame(table, index=pd.Index(list(self), name="name"))
