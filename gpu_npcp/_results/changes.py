"""What changed at one split of a series: as values, as a table and in words."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths import effects

if TYPE_CHECKING:
    import pandas as pd

_MOST_COLUMNS = 3


class Change:
    """The change after `split` of (n, d) values. `lag` is as for `effects.weigh_evidence`."""

    def __init__(self, values: Array, split: int, columns: Sequence[Hashable], lag: int) -> None:
        given = values[None], np.array([split])
        self._columns, self._lag = columns, lag
        self.effects = effects.effects(*given)[0]
        self._evidence = effects.weigh_evidence(*given, lag)
        self._kind = int(self._evidence.kinds()[0])
        self.kind = effects.KINDS[self._kind]

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.effects, pd.Index(self._columns), list(effects.EFFECTS), copy=True)

    def describe(self) -> str:
        """Give the size of the change, in the columns where it is clearest."""
        evidence, several = self._evidence, len(self._columns) > 1
        if self._kind == effects.DEPENDENCE:
            between = f"at lag {self._lag}"
            if not self._lag:
                between = "of " + " and ".join(map(self._name, evidence.pair[0]))
            return "rank correlation {} {:.2f} to {:.2f}".format(between, *evidence.correlations[0])
        of_spread = self._kind == effects.SPREAD
        clarity = (evidence.spread if of_spread else evidence.location)[0]
        bar = max(effects.STANDS_OUT + 2 * np.log(len(clarity)), np.max(clarity**2) / 4)
        clear = np.argsort(-np.abs(clarity), kind="stable")[: max(1, np.sum(clarity**2 >= bar))]
        parts = []
        for j in clear[:_MOST_COLUMNS]:
            before, after, _, ratio = self.effects[j]
            words = (
                _spread(ratio)
                if of_spread
                else _medians(before, after, clarity[j] * bool(self._kind))
            )
            parts.append(f"{self._name(j)}: " * several + words)
        more = len(clear) - len(parts)
        return "; ".join(parts + [f"and {more} more column{'s' * (more > 1)}"] * (more > 0))

    def _name(self, column: int) -> str:
        name = self._columns[column]
        return f"column {name}" if isinstance(name, int) else str(name)


def _by(ratio: float) -> str:
    if ratio >= 3:
        return f"up {ratio:.3g}-fold"
    percent = 100 * abs(ratio - 1)
    size = f"{percent:.2g}" if percent < 10 else f"{percent:.0f}"
    return f"{'up' if ratio > 1 else 'down'} {size}%"


def _spread(ratio: float) -> str:
    return "spread up from none" if np.isinf(ratio) else f"spread {_by(ratio)}"


def _medians(before: float, after: float, clarity: float) -> str:
    if before == after:  # as with counts
        rest = f", but other values {'rose' if clarity > 0 else 'fell'}" if clarity else ""
        return f"median stays {before:.6g}{rest}"
    # Enough digits to show the difference, and no exponent for an everyday number.
    size = max(abs(before), abs(after))
    digits = max(4, int(np.ceil(np.log10(size / abs(after - before)))) + 1, 6 * (1e4 <= size < 1e6))
    change = f"{'up' if after > before else 'down'} {abs(after - before):.4g}"
    if before > 0 and after > 0:
        change = _by(after / before)
    return f"median {before:.{digits}g} to {after:.{digits}g} ({change})"
