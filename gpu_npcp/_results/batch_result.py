"""The result of testing many series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.effects import KINDS, effect_names
from gpu_npcp._results.change_at_split import relation_index, relation_table
from gpu_npcp._results.stored_fields import BatchRecord
from gpu_npcp._results.words import printing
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
        ``auto=True``, or ``method="simulation"`` with ``bandwidth="auto"``, estimated it.""",
    )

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
        if name.startswith("label_"):
            return self._layout.labels(records[name.removeprefix("label_")])
        counts = {"change_point": records["before"] + 1, "peak": self._peak}
        values = counts[name] if name in counts else records[name]
        if name in ("change_point", "peak", "bandwidth") and not values.all():
            return np.where(values, values, np.nan)
        return values

    def __repr__(self) -> str:
        return printable(printing.describe_batch(self))

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each series."""
        import pandas as pd

        columns = {name: self._values(name) for name in _FIELDS}
        return pd.DataFrame(columns, self._layout.index(len(self._records)))

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Show when the series whose adjusted p-value is at most `alpha` changed; return the axes.

        A grid of two dimensions is drawn as a map, and anything else as p-values against dates.
        """
        from gpu_npcp._results.plots.batch_figure import plot_batch

        return plot_batch(self, ax, alpha)
