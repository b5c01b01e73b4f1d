"""The result of testing many series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import check_probability
from gpu_npcp._maths.effects import KINDS, effect_names
from gpu_npcp._maths.pvalues import INTERVAL_LEVEL
from gpu_npcp._maths.sizes import SIZE_MEASURES, Sizes
from gpu_npcp._results.change_at_split import relation_index, relation_table
from gpu_npcp._results.stored_fields import BatchRecord
from gpu_npcp._results.words import batch_words
from gpu_npcp._wording import printable

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = (
    *("statistic", "pvalue", "adjusted_pvalue", "change_point"),
    *("label_before", "label_after", "n", "bandwidth", "peak"),
)


def _by_series(name: str, doc: str) -> Any:
    return property(lambda self: self._layout.arrange(self._values(name), name), doc=doc)


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult(BatchRecord):
    """What `batch_test` returns.

    Its per-series attributes are arrays, Series or DataArrays, arranged as the series were. They
    are NaN for a series that could not be tested, which makes the integer ones floats.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> many = npcp.batch_test(npcp.load_example("atlantic_hurricanes"), rng=1)
    >>> int(many.label_before["storms"]), bool(many.adjusted_pvalue["storms"] < 0.05)
    (1994, True)
    """

    statistic = _by_series("statistic", "The observed statistic.")
    pvalue = _by_series("pvalue", "The p-value of each series on its own.")
    adjusted_pvalue = _by_series("adjusted_pvalue", "Benjamini-Hochberg, over the series tested.")
    change_point = _by_series("change_point", "The number of rows, as given, before the change.")
    peak = _by_series("peak", "The paper's estimate of that: the profile's first maximum.")
    label_before = _by_series("label_before", "The label of the last row used before the change.")
    label_after = _by_series("label_after", "The label of the first row used after the change.")
    n = _by_series("n", "The number of rows without a missing value.")
    bandwidth = _by_series("bandwidth", "The bandwidth used.")

    kind = _by_series("kind", "As for `ChangePointResult`, by the series' own p-value.")
    n_resamples = _by_series("n_resamples", "The number of replicates drawn.")
    season = _by_series("season", "The number of seasons that were allowed for, or zero.")
    persistence = _by_series(
        "persistence",
        """The AR(1) coefficient that was simulated: the mean of its posterior. NaN unless
        ``auto=True`` or ``bandwidth="auto"`` estimated it, as for `ChangePointResult`.""",
    )

    episode_stop = _by_series("episode_stop", "The stop of an `episode`, or NaN for a step.")
    label_last = _by_series("label_last", "The label of an episode's last row.")

    @property
    def episode(self) -> tuple[Any, Any] | None:
        """With ``shape="episode"``, the starts and the stops, as for `ChangePointResult`."""
        if self._last is None:
            return None
        return self.change_point, self.episode_stop

    @property
    def size(self) -> Any:
        """`ChangePointResult.size`. For several columns it is a DataFrame, a row a series."""
        return self._by_column(self._measured.size, "size")

    @property
    def size_low(self) -> Any:
        """The low end of the 95% `size_interval`."""
        return self.size_interval()[0]

    @property
    def size_high(self) -> Any:
        """Its high end."""
        return self.size_interval()[1]

    def size_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return (low, high), each arranged as `size` is.

        Each interval holds its level for its own series. It does not allow for the choice of the
        largest among many.

        Examples
        --------
        >>> import gpu_npcp as npcp
        >>> many = npcp.batch_test(npcp.load_example("atlantic_hurricanes"), rng=1)
        >>> low, high = many.size_interval()
        >>> bool(0 < low["storms"] < many.size["storms"] < high["storms"])
        True
        """
        low, high = self._measured.interval(check_probability("confidence_level", confidence_level))
        return self._by_column(low, "size_low"), self._by_column(high, "size_high")

    @property
    def _measured(self) -> Sizes:
        measures = self._sizes
        if measures is None:
            d = 1 if self._effects is None else self._effects.shape[1]
            measures = np.full((len(self._records), d, SIZE_MEASURES), np.nan)
        return Sizes.of(measures, self._options.question.searched)

    def _by_column(self, values: Array, name: str) -> Any:
        import pandas as pd

        count, d = values.shape
        if d == 1:
            return self._layout.arrange(values[:, 0], name)
        columns = pd.Index(list(self._layout.columns or range(d)), name="column")
        return pd.DataFrame(values, self._layout.index(count), columns, copy=True)

    def _later_fields(self) -> dict[str, Array]:
        """Return the columns of `to_frame` that follow `_FIELDS`."""
        sizes = self._measured
        fields = {}
        if sizes.size.shape[1] == 1:
            low, high = sizes.interval(INTERVAL_LEVEL)
            fields = {"size": sizes.size[:, 0], "size_low": low[:, 0], "size_high": high[:, 0]}
        if self._last is not None:
            fields |= {name: self._values(name) for name in ("episode_stop", "label_last")}
        return fields

    @property
    def trend(self) -> str | None:
        """The trend that was allowed for in all the series, or None."""
        return self._options.trend

    @property
    def effects(self) -> pd.DataFrame:
        """`ChangePointResult.effects`, with a row for each series; or for each and each column."""
        import pandas as pd

        count = len(self._records)
        values = self._effects
        names = effect_names(self.trend)
        values = np.full((count, 1, len(names)), np.nan) if values is None else values
        index = self._layout.index(count)
        d = values.shape[1]
        frame = pd.DataFrame(
            values[..., : len(names)].reshape(count * d, -1), index.repeat(d), names, copy=True
        )
        if d == 1:
            return frame
        columns = pd.Index(list(self._layout.columns or range(d)) * count, name="column")
        return frame.set_index(columns, append=True)

    @property
    def relation(self) -> pd.DataFrame | None:
        """`ChangePointResult.relation`, with rows for each series; or None with no covariates."""
        names = self._covariate_names
        if not names or self._effects is None:
            return None
        count, d, _ = self._effects.shape
        coefficients = self._effects[..., -2 * len(names) :].mT.reshape(count, 2, len(names), d)
        columns = self._layout.columns or range(d)
        return relation_table(
            coefficients, relation_index(columns, names, self._layout.index(count))
        )

    def _values(self, name: str) -> Array:
        records = self._records
        if name == "kind":
            places = np.zeros(len(records), int) if self._kinds is None else self._kinds
            return np.array(KINDS, object)[places]
        if name == "n_resamples":
            return self._n_resamples
        if name == "persistence":
            return (
                np.full(len(records), np.nan) if self._coefficients is None else self._coefficients
            )
        if name == "season":
            return np.zeros(len(records), int) if self._periods is None else self._periods
        last = np.full(len(records), -1) if self._last is None else self._last
        if name == "label_last":
            return self._layout.labels(last)
        if name.startswith("label_"):
            return self._layout.labels(records[name.removeprefix("label_")])
        counts = {
            "change_point": records["before"] + 1,
            "peak": self._peak,
            "episode_stop": last + 1,
        }
        values = counts[name] if name in counts else records[name]
        if (name in counts or name == "bandwidth") and not values.all():
            return np.where(values, values, np.nan)
        return values

    def __repr__(self) -> str:
        return printable(batch_words.describe_batch(self))

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each series.

        Its columns are attributes of the result. It has the sizes only if the series have one
        column, and ``episode_stop`` and ``label_last`` only for episodes.
        """
        import pandas as pd

        columns = {name: self._values(name) for name in _FIELDS} | self._later_fields()
        return pd.DataFrame(columns, self._layout.index(len(self._records)))

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Show when the series whose adjusted p-value is at most `alpha` changed; return the axes.

        A grid of two dimensions is drawn as a map, and anything else as p-values against dates.
        """
        from gpu_npcp._results.plots.batch_figure import plot_batch

        return plot_batch(self, ax, alpha)
