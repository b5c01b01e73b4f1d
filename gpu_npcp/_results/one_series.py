"""The results of testing one series."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpu_npcp._checks import MAX_RESAMPLES, check_integer, check_probability
from gpu_npcp._results.frozen import Frozen
from gpu_npcp._results.interval import Interval, interval_of
from gpu_npcp._results.stored_fields import ChangeRecord
from gpu_npcp._results.words import printing
from gpu_npcp._wording import printable

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ChangePointResult(ChangeRecord):
    """What `change_point_test` returns.

    Attributes
    ----------
    statistic, pvalue : float
        The observed value of the statistic, and its p-value.
    statistic_name, method : str
        Which statistic was used, and how its p-value was found.
    change_point : int
        ``x[:change_point]`` is before the change and ``x[change_point:]`` after it, counted in the
        rows as given. It is the best single split, whether or not the test rejects.
    peak : int
        The paper's estimate of that, which is the profile's first maximum. It leans toward the
        middle, so `change_point` differs from it where another split fits decisively better.
    label_before : label
        The label of the last row used before the change. Without an index it is the row's position,
        from 0.
    label_after : label
        The same for the first row used after the change.
    profile : ndarray
        ``profile[k - 1]`` is the statistic for the split into ``x[:k]`` and ``x[k:]``, so that
        ``peak == profile.argmax() + 1``. Across omitted rows its value repeats. It is zero where
        a side is too short to estimate from, and outside `at` or `between`. For episodes it is
        that of the best one to start at each split.
    null_distribution : ndarray
        The replicates of the statistic.
    episode : tuple or None
        With ``shape="episode"``, the (start, stop) for which ``x[start:stop]`` is the stretch that
        stands out most. `change_point` is its start, and `episode_labels` names its two end rows.
    size : float or Series
        The level after the change less that before it.
    kind : str or None
        What changed most clearly.
    effects : DataFrame
        By how much each column changed.
    shares : DataFrame or None
        Those of any categories, or below a detection limit, before and after.
    relation : DataFrame or None
        With covariates, their coefficients before and after.
    components : DataFrame or None
        For "stationarity" and "combined", the statistic, p-value and best split of each test that
        it joins.
    changed_columns : tuple or None
        For "sparse" and "combined", the columns whose level changed.
    bandwidth : int
        The one used, also when it was chosen automatically. Under ``method="simulation"`` it only
        sets the length of the blocks that `confidence_interval` resamples.
    persistence : float or None
        The AR(1) coefficient that ``bandwidth="auto"`` estimated: with ``method="simulation"``, or
        to whiten the rows for a known date, a window, an episode, a sign or a margin.
    season : int, array or None
        The number of seasons that were allowed for, or the labels that you gave.
    trend : str or None
        The trend that was allowed for.
    n : int
        The number of rows used.
    columns : tuple
        The names of the columns, or their positions.
    directions : ndarray or None
        The (m, d) directions, if half-spaces were used.
    backend : str
        Where the replicates were computed.
    seed : int
        ``rng=result.seed`` repeats the run.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> result = npcp.change_point_test(npcp.load_example("nile"), rng=1)
    >>> result.change_point, result.label_before, result.kind
    (28, 1898, 'location')
    >>> float(result.effects.loc["volume", "shift"])
    -287.5
    """

    def __repr__(self) -> str:
        return printable(printing.describe_test(self))

    def confidence_interval(self, level: float = 0.95, *, n_resamples: int = 999) -> Interval:
        """Return (low, high) for `change_point`, with their labels in `.labels`.

        Each side of the change is resampled, in blocks if the bandwidth is above 1, with the
        result's seed. For a faint change the interval also holds every split that fits about as
        well as the best, and for a date that is not the `peak` it holds just those. It supposes
        that there is exactly one change. With a window, a sign, a margin or an episode it holds
        the splits that fit about as well as the best, and for an episode it is of the start.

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
        return interval_of(self, level, n_resamples)

    def size_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return (low, high) for `size`: two numbers, or two Series by column.

        Unless the date was given with `at`, it was chosen to make the change look large. The
        interval allows for that, and so holds its level also among significant results.

        Examples
        --------
        >>> import gpu_npcp as npcp
        >>> result = npcp.change_point_test(npcp.load_example("nile"), rng=1)
        >>> low, high = result.size_interval()
        >>> low < result.size < high < 0
        True
        """
        low, high = self._sizes.interval(check_probability("confidence_level", confidence_level))
        return self._by_column(low, "low"), self._by_column(high, "high")

    def plot(self, axes: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw the series, the profile and the replicates; return the Matplotlib axes.

        Parameters
        ----------
        axes : optional
            Three axes to draw on. With one or two, only the first panels are drawn. With
            covariates, up to three more show the relation on each side of the change.
        alpha : float
            Sets the critical level, and the interval, which is drawn if the test rejects.

        Examples
        --------
        >>> import gpu_npcp as npcp
        >>> series, profile, replicates = npcp.change_point_test(npcp.load_example("nile")).plot()
        """
        from gpu_npcp._results.plots.one_series_figure import plot_result

        return plot_result(self, axes, alpha)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Frozen, Mapping[str, ChangePointResult]):
    """What `compare_statistics` returns: a mapping from a statistic's name to its result.

    Each value is a `ChangePointResult`. It prints as a table, with a column for each statistic.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> table = npcp.compare_statistics(npcp.load_example("nile"), ["S_max", "pettitt"], rng=1)
    >>> table["pettitt"].label_before
    1898
    >>> list(table.to_frame().index)
    ['S_max', 'pettitt']
    """

    _results: dict[str, ChangePointResult]

    def __getitem__(self, name: str) -> ChangePointResult:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return printable(printing.describe_comparison(list(self.values())))

    def plot(self, ax: Any = None) -> Any:
        """Draw each statistic's profile, scaled to a maximum of 1; return the axes."""
        from gpu_npcp._results.plots.one_series_figure import plot_comparison

        return plot_comparison(self, ax)

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each statistic."""
        import pandas as pd

        fields = ("statistic", "pvalue", "change_point", "label_before", "label_after", "peak")
        table = {field: [getattr(each, field) for each in self.values()] for field in fields}
        results = list(self.values())
        if results[0].episode is not None:
            table["episode"] = [each.episode for each in results]
        return pd.DataFrame(table, index=pd.Index(list(self), name="name"))
