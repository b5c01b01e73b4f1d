"""The result of searching a series for several changes."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._checks import check_probability
from gpu_npcp._results.interval import Interval, intervals_of
from gpu_npcp._results.segmentation_fields import SegmentationRecord
from gpu_npcp._results.words import printing
from gpu_npcp._results.words.examine_account import give_in_words
from gpu_npcp._wording import printable


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(SegmentationRecord):
    """What `find_change_points` and `examine` return.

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
    alternative : Segmentation or None
        Another account that fits about as well: a line for a step, a step for a line, or many
        switches between regimes for persistent noise.
    answer : ChangePointResult or None
        The test of `at`, `between`, `shape`, `alternative` and `margin`, if any was given.
    resolution : int
        The usual number of rows in a block of the search, or 1 if it saw every row.
    alpha : float
        The chance of reporting any change when there is none.
    bandwidth : int
        That of the multipliers. The omnibus's own search draws none, and gives the bandwidth that
        a test would need for the noise that it found.

    Notes
    -----
    ``statistic_name``, ``method``, ``season``, ``trend``, ``n``, ``columns``,
    ``directions``, ``backend`` and ``seed`` are as for `ChangePointResult`.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> found = npcp.find_change_points(npcp.load_example("nile"), rng=1)
    >>> found.segments[["first", "last", "volume_median"]]
       first  last  volume_median
    0   1871  1898         1130.0
    1   1899  1970          842.5
    """

    def __repr__(self) -> str:
        describe = give_in_words if self._call else printing.describe_segmentation
        return printable(describe(self))

    @functools.cached_property
    def intervals(self) -> tuple[Interval, ...]:
        """For each change a 95% `Interval`, which supposes that its neighbours are right."""
        return intervals_of(self)

    @property
    def sizes(self) -> Any:
        """For each change, `ChangePointResult.size` between its neighbours.

        It is an array for one column, and otherwise a DataFrame with a row for each change point.
        In a record that wanders it may be the jump between the rows next to the change.
        """
        import pandas as pd

        sizes = self._sizes.of_all().size
        if len(self.columns) == 1:
            return sizes[:, 0]
        index = pd.Index(self.change_points, name="change_point")
        return pd.DataFrame(sizes, index, pd.Index(self.columns))

    def size_intervals(self, confidence_level: float = 0.95) -> Any:
        """Return the low and the high end of each of `sizes`. Its neighbours are taken as right.

        It is a (changes, 2) array for one column. Otherwise it is a DataFrame with ``low`` and
        ``high``, and a row for each change point and column.

        Examples
        --------
        >>> import gpu_npcp as npcp
        >>> found = npcp.examine(npcp.load_example("nile"), rng=1)
        >>> ((low, high),) = found.size_intervals()
        >>> bool(low < found.sizes[0] < high < 0)
        True
        """
        import pandas as pd

        level = check_probability("confidence_level", confidence_level)
        ends = np.stack(self._sizes.of_all().interval(level), axis=-1).reshape(-1, 2)
        if len(self.columns) == 1:
            return ends
        return pd.DataFrame(ends, self._by_change_and_column(), ["low", "high"])

    def plot(self, ax: Any = None) -> Any:
        """Draw the series with its changes and each segment's median or line; return the axes."""
        from gpu_npcp._results.plots.series_figure import plot_segmentation

        at_hand = self._intervals is not None or self._call  # the others take time to work out
        return plot_segmentation(self, self.intervals if at_hand else (), ax)
