"""What changed at one split of a series: as values, as a table and in words."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths import effects
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import explain
from gpu_npcp._maths.null_model.segments import segments_of
from gpu_npcp._maths.parting import Parting
from gpu_npcp._maths.size_words import movement
from gpu_npcp._maths.sizes import Sizes
from gpu_npcp._results.typed_columns import (
    as_numbers,
    directions,
    movement_of,
    rows_from,
    share_words,
    wrapped_levels,
)
from gpu_npcp._wording import (
    MANY_SHIFTED,
    MANYFOLD,
    column_name,
    counted,
    ratio_words,
    slope_change_words,
    slope_words,
    spread_of_many,
    spread_words,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_COLUMNS = 3


def relation_table(coefficients: Array, index: Any) -> pd.DataFrame:
    """Lay out (any, 2, p, d) coefficients, with a row for each entry, column and covariate."""
    import pandas as pd

    return pd.DataFrame(
        coefficients.transpose(0, 3, 2, 1).reshape(-1, 2), index, ["before", "after"], copy=True
    )


def relation_index(
    columns: Sequence[Hashable], names: Sequence[Hashable], outer: Any = None
) -> Any:
    """Return the index of `relation_table`. One column is not named, and nor is one entry."""
    import pandas as pd

    index = pd.Index(list(names), name="covariate", tupleize_cols=False)
    levels = [index]
    if len(columns) > 1:
        levels.insert(0, pd.Index(list(columns), name="column", tupleize_cols=False))
    if outer is None:
        return pd.MultiIndex.from_product(levels) if len(levels) > 1 else index
    inner = pd.MultiIndex.from_product(levels).to_frame(index=False)
    return pd.MultiIndex.from_frame(outer.to_frame(index=False).merge(inner, how="cross"))


class Change:
    """The change that parts one sample.

    `lag` is as for `effects.weigh_evidence`, and `unit` is that of the times. The kind and the
    evidence are judged here unless they are given. The `named` columns are those that a test has
    found to have shifted. The parting may be of only some `rows` of the sample.
    """

    def __init__(
        self,
        parting: Parting,
        sample: Sample,
        lag: int,
        unit: str,
        kind: int | None = None,
        evidence: effects.Evidence | None = None,
        named: Sequence[int] | None = None,
        rows: slice = slice(None),
    ) -> None:
        self.parting = parting
        self._sample = sample
        self._rows = rows
        self._columns = sample.columns
        self._covariates = sample.covariate_names
        self._lag = lag
        self._unit = unit
        self._has_lines = parting.model.times is not None
        self.effects = parting.effects[0]
        self._evidence = evidence or parting.evidence(lag)
        kinds = self._evidence.kinds() if kind is None else self._evidence.plainest(np.array(kind))
        self._kind = int(kinds[0])
        self._named = np.array(named or (), int) if len(self._columns) > 1 else np.zeros(0, int)
        self.is_diffuse = bool(self._evidence.are_diffuse()[0])
        """Whether it is told as a change of many columns, and not by the clearest of them."""
        is_told_otherwise = self._evidence.are_shared()[0] or (self._kind and not self.is_diffuse)
        if len(self._named) and not is_told_otherwise:
            self.is_diffuse = False
            self._kind = effects.LOCATION
        if self._kind == effects.SPREAD and self._spread_follows_a_share:
            self._kind = effects.LOCATION
        self.kind = effects.KINDS[self._kind]

    @property
    def _spread_follows_a_share(self) -> bool:
        """Ties are narrow, so a share that changes takes the spread of its column with it."""
        column = int(np.abs(self._evidence.spread[0]).argmax())
        kind = self._sample.type_of(column)
        has_moved = self._evidence.location[0, column] ** 2 > effects.CLEAR
        return kind.is_category or (kind.has_shares and has_moved)

    @property
    def clarity(self) -> Array:
        """How clearly each column changed in its level, its spread or its slope, as a z score."""
        evidence = self._evidence
        scores = [
            evidence.location[0],
            evidence.spread[0],
            evidence.slope[0],
            *evidence.relation[0].T,
        ]
        return np.asarray(np.nan_to_num(np.abs(scores)).max(axis=0))

    @property
    def clearest(self) -> Array:
        """The columns that stand out in that, from the clearest. There is at least one."""
        return _clearest(self.clarity)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        names = effects.effect_names(self._has_lines)
        return pd.DataFrame(
            wrapped_levels(self._sample.types, self.effects),
            pd.Index(self._columns),
            names,
            copy=True,
        )

    def relation_frame(self) -> pd.DataFrame | None:
        if not self._covariates:
            return None
        index = relation_index(self._columns, self._covariates)
        return relation_table(self.parting.coefficients, index)

    @property
    def turned(self) -> list[Hashable]:
        """The covariates whose slopes changed most clearly."""
        names = self._covariates
        return [
            names[at]
            for at in np.unique(_clearest(self._evidence.relation[0].ravel()) % len(names))
        ]

    def describe_relation(self) -> str:
        """Give the coefficients on both sides, the clearest change first."""
        return self._slopes(
            np.argsort(-np.abs(self._evidence.relation[0]), axis=None, kind="stable")
        )

    def _slopes(self, pairs: Array) -> str:
        """Word some pairs of a column and a covariate, which are given by their flat places."""
        names = self._covariates
        before, after = self.parting.coefficients[0]
        phrases = [
            (
                self._columns[column],
                slope_change_words(names, at, before[at, column], after[at, column]),
            )
            for column, at in zip(*np.divmod(pairs, len(names)), strict=True)
        ]
        return _join(phrases, len(self._columns) > 1)

    def describe_slopes(self) -> str:
        parts = [f"{before:.3g} before, {after:.3g} after" for before, after in self.effects[:, 4:]]
        return f"{by_column(self._columns, parts)}, per {self._unit}"

    def describe(self) -> str:
        """Give the size of the change, in the columns where it is clearest."""
        return self._in_clearest_columns(self._words)

    def in_words(self, sizes: Callable[[int], Sizes]) -> str:
        """Say the same as part of a sentence. `sizes` gives that of a column's shift."""
        return self._in_clearest_columns(functools.partial(self._phrase, sizes))

    @property
    def moves_level(self) -> bool:
        """Whether a level clearly changed, whatever changed more."""
        return bool(
            (self._evidence.location[0] ** 2).max() > effects.CLEAR + 2 * np.log(len(self._columns))
        )

    @property
    def shifted(self) -> Array:
        """The columns whose level changed most clearly."""
        clarity = self._evidence.location[0]
        if len(self._named):
            return self._named[np.argsort(-np.abs(clarity[self._named]), kind="stable")]
        return _clearest(clarity)

    @property
    def sized(self) -> list[int]:
        """Those of `shifted` whose change is told by a size, and not by shares."""
        return [j for j in self.shifted if not self._sample.type_of(j).has_shares]

    def _shares(self, column: int) -> str:
        values = to_host(self._sample.values)[self._rows, column]
        stops = self.parting.stops
        stop = len(values) if stops is None else int(stops[0])
        changed = rows_from(int(self.parting.splits[0]), stop, len(values))
        return share_words(self._sample.type_of(column), values[~changed], values[changed])

    def _of_all_columns(self) -> str:
        if self._kind == effects.SPREAD:
            ratio = float(np.nanmedian(self.effects[:, 3]))
            return spread_of_many(ratio)
        if self._kind == effects.DEPENDENCE:
            assert self._evidence.together is not None
            way = "rose" if self._evidence.together[0, 2] > 0 else "fell"
            return f"the correlations of many columns {way} together"
        if self._kind == effects.LOCATION:
            return MANY_SHIFTED
        return "nor does any one column"

    def _in_clearest_columns(self, words: Callable[[int, float], str]) -> str:
        evidence = self._evidence
        if self.is_diffuse:
            return self._of_all_columns()
        if self._kind == effects.DEPENDENCE:
            between = f"at lag {self._lag}"
            if not self._lag:
                between = "of " + " and ".join(
                    column_name(self._columns[j]) for j in evidence.pair[0]
                )
            return "rank correlation {} {:.2f} to {:.2f}".format(between, *evidence.correlations[0])
        if self._kind == effects.RELATION:
            return self._slopes(_clearest(evidence.relation[0].ravel())) + self._level_too()
        by_kind = {effects.SPREAD: evidence.spread, effects.SLOPE: evidence.slope}
        clarity = by_kind.get(self._kind, evidence.location)[0]
        clear = _clearest(clarity) if self._kind in by_kind else self.shifted
        parts = [
            self._shares(j)
            if self._sample.type_of(j).has_shares
            else words(j, clarity[j]) + self._spread_too(j)
            for j in clear
        ]
        return by_column([self._columns[j] for j in clear], parts, len(self._columns) > 1)

    def _level_too(self) -> str:
        """Mention a clear shift of one column that came with a change of its relation."""
        clarity = self._evidence.location[0]
        if len(clarity) > 1 or clarity[0] ** 2 <= effects.CLEAR:
            return ""
        return f", and level {level_words(*self.effects[0, :2], clarity[0])}"  # type: ignore[call-arg]

    def _spread_too(self, column: int) -> str:
        """Mention a large and clear change of spread that came with a shift."""
        ratio = self.effects[column, 3]
        clarity = self._evidence.spread[0, column]
        large = not 1 / MANYFOLD < ratio < MANYFOLD and clarity**2 > effects.CLEAR
        return f" and {spread_words(ratio)}" if large and self._kind == effects.LOCATION else ""

    def _spread(self, column: int, clarity: float) -> str:
        """The ratio is of the typical deviations, which many ties can hold at zero."""
        ratio = self.effects[column, 3]
        stops = self.parting.stops
        rows = slice(self.parting.splits[0], None if stops is None else stops[0])
        after = to_host(self._sample.values)[self._rows, column][rows]
        if ratio <= 1 and len(after) > 1 and (after == after[0]).all():
            return f"spread down to none (constant at {after[0]:.6g})"
        if ratio == 1:
            return f"spread {'up' if clarity > 0 else 'down'} in the rarer values"
        return spread_words(ratio)

    def _phrase(self, sizes: Callable[[int], Sizes], column: int, clarity: float) -> str:
        slopes = self.effects[column, 4:]
        if self._kind == effects.SLOPE:
            return "turned from {} to {}".format(*(slope_words(s, self._unit) for s in slopes))
        if self._kind == effects.SPREAD:
            return self._spread(column, clarity)
        kind = self._sample.type_of(column)
        if kind.period:
            return (
                f"{movement_of(kind, sizes(column))}, {directions(kind, *self.effects[column, :2])}"
            )
        if not sizes(column).size:
            return "median " + level_words(*self.effects[column, :2], clarity)  # type: ignore[call-arg]
        return movement(sizes(column))

    def _words(self, column: int, clarity: float) -> str:
        before, after, _, _, *slopes = self.effects[column]
        if self._kind == effects.SPREAD:
            return self._spread(column, clarity)
        if self._kind == effects.SLOPE:
            return f"slope {slopes[0]:.3g} to {slopes[1]:.3g} per {self._unit}"
        if self._sample.type_of(column).period:
            return f"direction {directions(self._sample.type_of(column), before, after)}"
        return ("level " if slopes or self._covariates else "median ") + level_words(
            before, after, clarity * bool(self._kind)
        )


def changes_at(
    sample: Sample,
    model: NullModel,
    edges: Sequence[int],
    lag: int = 0,
    unit: str = "row",
    kinds: Sequence[int] | None = None,
    is_wide: bool = False,
) -> list[Change]:
    """Describe the change at each inner edge of a sample, between its neighbours."""
    values = to_host(sample.values)
    coefficients, explained = explain(values[None], model, segments_of(edges))
    explained = explained * [not sample.type_of(j).is_category for j in range(values.shape[1])]
    changes = []
    for at, (start, split, stop) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
        rows = slice(start, stop)
        own = as_numbers(sample, rows, rows_from(split - start, stop, stop - start))
        parting = Parting(
            values=own[None],
            model=model.between(start, stop),
            splits=np.array([split - start]),
            explained=explained[:, start:stop],
            coefficients=coefficients[:, at : at + 2],
        )
        kind = kinds[at] if kinds else None
        evidence = parting.evidence(lag, is_wide)
        changes.append(Change(parting, sample, lag, unit, kind, evidence, rows=rows))
    return changes


def _clearest(clarity: Array) -> Array:
    """Return the places of the z scores that stand out, from the largest. There is at least one."""
    bar = max(effects.STANDS_OUT + 2 * np.log(len(clarity)), np.max(clarity**2) / 4)
    return np.argsort(-np.abs(clarity), kind="stable")[: max(1, np.sum(clarity**2 >= bar))]


def by_column(columns: Sequence[Hashable], parts: Sequence[str], named: bool = False) -> str:
    """Join what is said of each column, as far as there is room."""
    return _join(list(zip(columns, parts, strict=True)), named or len(columns) > 1, "column")


def level_words(before: float, after: float, clarity: float, as_ratio: bool = True) -> str:
    if before == after:  # as with counts
        rest = f", but other values {'rose' if clarity > 0 else 'fell'}" if clarity else ""
        return f"stays {before:.6g}{rest}"
    # Enough digits to show the difference, and no exponent for an everyday number.
    size = max(abs(before), abs(after))
    digits = max(4, int(np.ceil(np.log10(size / abs(after - before)))) + 1, 6 * (1e4 <= size < 1e6))
    change = f"{'up' if after > before else 'down'} {abs(after - before):.4g}"
    if as_ratio and before > 0 and after > 0:
        change = ratio_words(after / before)
    return f"{before:.{digits}g} to {after:.{digits}g} ({change})"


def gathered(phrases: Sequence[tuple[Hashable, str]]) -> list[tuple[Hashable, str]]:
    """Join all that is said of one column. What is said of None stays apart."""
    found: dict[tuple[Hashable, str], list[str]] = {}
    for column, words in phrases:
        found.setdefault((column, words if column is None else ""), []).append(words)
    return [(column, " and ".join(each)) for (column, _), each in found.items()]


def join_phrases(phrases: Sequence[tuple[Hashable, str]], named: bool) -> str:
    return _join(gathered(phrases), named)


def _join(phrases: Sequence[tuple[Hashable, str]], named: bool, noun: str = "") -> str:
    """Join pairs of a column and what is said of it. Those with no room are counted as a `noun`."""
    parts = [
        f"{column_name(column)}: {words}" if named and column is not None else words
        for column, words in phrases
    ]
    more = len(parts) - _MOST_COLUMNS
    if more > 0:
        rest = counted(more, f"more {noun}") if noun else f"{more} more"
        parts[_MOST_COLUMNS:] = [f"and {rest}"]
    return "; ".join(parts)
