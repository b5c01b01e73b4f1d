"""Retells what `examine` found in indicators, cosines and sines, for the columns as given."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.effects import LOCATION, SPREAD, effects, weigh_evidence
from gpu_npcp._results.typed_columns import directions, share_words
from gpu_npcp._wording import MOVED, column_name, spread_words

_COLUMN_AXES = {
    "_fitted": 1,
    "_seasonal": 1,
    "_slopes": 1,
    "_effects": 1,
    "_centres": 1,
    "_coefficients": 2,
}
Phrases = tuple[tuple[Hashable, str], ...]


def for_given_columns(
    fields: dict[str, Any],
    sample: Sample,
    tested: Sequence[Hashable],
    owners: Array,
    splits: Sequence[int],
) -> dict[str, Any]:
    """Return a report's fields for the sample that a result keeps, from those for the `tested`."""
    firsts = owners.searchsorted(np.arange(len(sample.columns)))
    plain = [j for j, kind in enumerate(sample.types) if not kind.is_encoded]
    found = dict(fields)
    for name, axis in _COLUMN_AXES.items():
        if fields[name] is not None:
            found[name] = fields[name].take(firsts, axis=axis)
    for name in ("_logged", "_means", "_wandering"):
        found[name] = tuple(j for j in plain if firsts[j] in fields[name])
    edges = [0, *splits, len(sample.rows)]
    for j in sorted(set(owners.tolist()) - set(plain)):
        _fit_levels(found, sample, j, edges)
    owner_of = dict(zip(tested, owners.tolist(), strict=True))
    told = [
        _of_change(phrases, kind, sample, owner_of, edges[at : at + 3])
        for at, (phrases, kind) in enumerate(zip(fields["_phrases"], fields["_kinds"], strict=True))
    ]
    found["_phrases"] = tuple(phrases for phrases, _ in told)
    found["_kinds"] = tuple(kind for _, kind in told)
    found["_trends"] = _of_trends(fields["_trends"], sample, owner_of)
    indicators = [name for name, j in owner_of.items() if sample.types[j].is_category]
    openings = tuple(f"With only two values, {column_name(each)} " for each in indicators)
    found["_cautions"] = tuple(
        each for each in fields["_cautions"] if not each.startswith(openings)
    )
    return found


def _fit_levels(fields: dict[str, Any], sample: Sample, column: int, edges: list[int]) -> None:
    """Give a column of angles its median in each segment. One of categories has no level."""
    values = sample.values[:, column]
    for name in ("_fitted", "_effects", "_centres", "_coefficients"):
        if fields[name] is not None:
            np.moveaxis(fields[name], _COLUMN_AXES[name], 0)[column] = np.nan
    fields["_seasonal"][:, column] = 0
    fields["_slopes"][:, column] = 0
    if not sample.types[column].period:
        return
    for start, stop in itertools.pairwise(edges):
        rows = start + np.flatnonzero(~np.isnan(values[start:stop]))
        fields["_fitted"][rows, column] = np.median(values[rows]) if len(rows) else np.nan
    for at in range(len(edges) - 2):
        sides = _sides(values, edges[at : at + 3])
        if min(map(len, sides)) > 1:
            fields["_effects"][at, column, :4] = effects(*_joined(sides))[0, 0]


def _sides(values: Array, edges: Sequence[int]) -> list[Array]:
    parts = (values[start:stop] for start, stop in itertools.pairwise(edges))
    return [each[~np.isnan(each)] for each in parts]


def _joined(sides: list[Array]) -> tuple[Array, Array]:
    return np.concatenate(sides)[None, :, None], np.array([len(sides[0])])


def _of_change(
    phrases: Phrases, kind: int, sample: Sample, owner_of: dict[Hashable, int], edges: list[int]
) -> tuple[Phrases, int]:
    """Whatever was said of the parts of one column is said once, in that column's own words."""
    found: dict[tuple[Hashable, str], None] = {}
    for at, (name, words) in enumerate(phrases):
        owners = {owner_of[name]} if name is not None else _owners_in(words, sample, owner_of)
        (column, *others) = owners
        own = sample.types[column]
        sides = _sides(sample.values[:, column], edges)
        if others or not (own.has_shares or own.period) or min(map(len, sides)) < 2:
            found[sample.columns[column] if name is not None else None, words] = None
            continue
        if own.period:
            own_kind, words = _of_angles(sample, column, sides)
        else:
            own_kind = LOCATION
            words = share_words(own, *sides)
        found[sample.columns[column], words] = None
        kind = kind if at else own_kind
    return tuple(found), kind


def _owners_in(words: str, sample: Sample, owner_of: dict[Hashable, int]) -> set[int]:
    """Return the columns of a phrase about several: those of the pair that it names, or all."""
    for first, second in itertools.combinations(owner_of if " and " in words else (), 2):
        if f" of {column_name(first)} and {column_name(second)} " in words:
            return {owner_of[first], owner_of[second]}
    return set(range(len(sample.columns)))


def _of_angles(sample: Sample, column: int, sides: list[Array]) -> tuple[int, str]:
    before, after, _, ratio = effects(*_joined(sides))[0, 0]
    evidence = weigh_evidence(*_joined(sides), 0)
    if abs(evidence.spread[0, 0]) > abs(evidence.location[0, 0]):
        return SPREAD, spread_words(ratio)
    return LOCATION, f"{MOVED} {directions(sample.types[column], before, after)}"


def _of_trends(trends: Phrases, sample: Sample, owner_of: dict[Hashable, int]) -> Phrases:
    found = {}
    for name, words in trends:
        kind = sample.types[owner_of[name]]
        if kind.is_encoded:
            words = "in the shares" if kind.is_category else "in the directions"
        found[sample.columns[owner_of[name]]] = words
    return tuple(found.items())
