"""What changed at a split, which way and by how much, whichever statistic found it.

Samples are (B, n, d), and `splits` (B,) holds the number of rows before each one's change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
    as_float,
    at_splits,
    beside,
    namespace,
    row_sums,
    sorted_last,
    take,
)
from gpu_npcp._arrays import Array, for_samples
from gpu_npcp._checks import MAX_COLUMNS
from gpu_npcp._maths.features.base import beside_their_past, standardised
from gpu_npcp._maths.null_model.anomalies import anomalies_of, robust_residuals
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import slope_changes
from gpu_npcp._maths.null_model.segments import segment_slopes, sides_of
from gpu_npcp._maths.null_model.steps import Breaks, Steps, best_splits, rows_before
from gpu_npcp._maths.ranks import column_midranks

KINDS = (None, "location", "spread", "dependence", "slope", "cycle", "memory", "relation")
NOTHING, LOCATION, SPREAD, DEPENDENCE, SLOPE, CYCLE, MEMORY, RELATION = range(8)
STANDS_OUT = 2.7
"""The square of a standard normal value exceeds this one time in ten."""
_LOCATION_WEIGHT = 0.7
"""Most tests choose the split at which location differs most, which flatters it."""
CLEAR = 12
"""A squared difference that chance seldom gives at any split."""
MANY_COLUMNS = 8
"""With more, a statistic for many columns may have found what no one of them shows."""
_ALONE = 7.0
"""What one of those columns must then show, beyond the discount for the choice among them."""
_ROWS_FOR_DEPENDENCE = 5
_ROWS_TO_PART = 3
_CORRELATIONS_AT_ONCE = 1 << 22


def effect_names(trend: object) -> list[str]:
    slopes = ["slope_before", "slope_after"] if trend else []
    return ["median_before", "median_after", "shift", "spread_ratio", *slopes]


def _deciles(samples: AnyArray, side: AnyArray) -> AnyArray:
    """Return (3, B, d): the first decile, the median and the last decile of the rows on a side."""
    xp = namespace(samples)
    ascending = sorted_last(xp.where(side, samples, xp.inf).mT)
    places = (row_sums(as_float(side)) - 1) * beside(samples, np.array([0.1, 0.5, 0.9]))
    below = xp.floor(places)
    low, high = (
        xp.take_along_axis(ascending, xp.astype(each, xp.int64), axis=2)
        for each in (below, -xp.floor(-places))
    )
    return xp.permute_dims(low + (high / 2 - low / 2) * (2 * (places - below)), (2, 0, 1))


def time_since(samples: AnyArray, splits: AnyArray, times: Array) -> AnyArray:
    """Return the (B, n, 1) times since each break, which is midway between its two rows."""
    midpoints = for_samples((times[:, :-1] + times[:, 1:]) / 2, samples.shape[0])
    since = beside(samples, times) - at_splits(beside(samples, midpoints), splits)[:, None]
    return since[..., None]


def _along_lines(samples: AnyArray, splits: AnyArray, times: Array) -> tuple[AnyArray, AnyArray]:
    """Move each row along its side's line to the time of the break. Also return the slopes."""
    n = samples.shape[1]
    slopes = segment_slopes(samples, times, sides_of(splits, n))
    return samples - slopes * time_since(samples, splits, times), take(slopes, np.array([0, n - 1]))


def effects(samples: AnyArray, splits: AnyArray, times: Array | None = None) -> AnyArray:
    """Return the (B, d, 4) values of `effect_names`, or with the times of a trend all six.

    Spread is the range of the middle 80%; or if that is zero on a side, as it can be for counts,
    the mean distance from the median.
    """
    xp = namespace(samples)
    if times is not None:
        moved, slopes = _along_lines(samples, splits, times)
        return xp.concat([effects(moved, splits), slopes.mT], axis=2)
    before = rows_before(splits, samples.shape[1])
    sides = before, ~before
    deciles = xp.stack([_deciles(samples, side) for side in sides])
    old = deciles[0, 1, ...]
    new = deciles[1, 1, ...]
    spreads = deciles[:, 2, ...] / 2 - deciles[:, 0, ...] / 2
    with np.errstate(all="ignore"):
        flat = xp.any(spreads == 0, axis=0)
        if xp.any(flat):
            distances = xp.abs(samples - xp.where(before, old[:, None, :], new[:, None, :]))
            masks = map(as_float, sides)
            means = [row_sums(distances * mask) / row_sums(mask) for mask in masks]
            spreads = xp.where(flat, xp.stack(means)[:, :, 0, :], spreads)
        first = spreads[0, ...]
        second = spreads[1, ...]
        ratio = xp.where(first == second, 1.0, second / first)
        return xp.stack([old, new, new - old, ratio], axis=-1)


class Evidence(NamedTuple):
    """Differences between the two sides, in standard errors. A rise is positive."""

    location: Array
    spread: Array
    """Each (B, d)."""
    dependence: Array
    """(B,): the size alone, for the pair of columns that differs most."""
    pair: Array
    """(B, 2): those columns."""
    correlations: Array
    """(B, 2): their rank correlations before and after."""
    slope: Array
    """(B, d), and zero unless there is a trend."""
    parted: Array
    """(B,): whether some column's median moved by more than the spread of either side."""
    relation: Array
    """(B, d, p): of the slope on each covariate, if there are any."""
    together: Array | None = None
    """(B, 3), if many columns are also judged together: the evidence that their levels changed, and
    the changes of their common spread and of their mean correlation."""

    def plainest(self, kinds: Array) -> Array:
        """Ranks cannot tell how large a shift is, so another kind could outscore a glaring one."""
        return np.where(self.parted & (kinds != SLOPE) & (kinds != RELATION), LOCATION, kinds)

    def of_level(self, some: Array) -> Evidence:
        """Leave out the spread and the dependence of the samples that (B,) flags name."""
        return self._replace(
            spread=self.spread * ~some[:, None], dependence=self.dependence * ~some
        )

    def _discounted(self) -> Array:
        """Return the (5, B) largest squares of each kind, less what the choice among many adds."""
        d = self.location.shape[1]
        location, spread, slope = (
            (each**2).max(axis=1) - 2 * np.log(d)
            for each in (self.location, self.spread, self.slope)
        )
        dependence = self.dependence**2 - 2 * np.log(max(1, d * (d - 1) // 2))
        slopes = max(1, self.relation[0].size)
        relation = (self.relation**2).max(axis=(1, 2), initial=0) - 2 * np.log(slopes)
        return np.array([location, spread, dependence, slope, relation])

    def are_shared(self) -> Array:
        """Return (B,) flags for the changes that many columns show better than any one does."""
        if self.together is None:
            return np.zeros(len(self.location), bool)
        of_one = np.maximum(self._discounted().max(axis=0), _ALONE)
        return np.asarray((self.together**2).max(axis=1) > of_one)

    def are_diffuse(self) -> Array:
        """Return (B,) flags for those, and for any that no one of many columns shows clearly."""
        are_faint = self._discounted().max(axis=0) < _ALONE
        return np.asarray(self.are_shared() | (are_faint & (self.together is not None)))

    def kinds(self) -> Array:
        """Return (B,) places in KINDS."""
        kinds = self._kinds_of_columns()
        if self.together is None:
            return kinds
        squares = self.together**2 * np.array([_LOCATION_WEIGHT, 1, 1])
        of_all = np.array([LOCATION, SPREAD, DEPENDENCE])[squares.argmax(axis=1)]
        return np.where(self.are_diffuse(), of_all * (squares.max(axis=1) > STANDS_OUT), kinds)

    def _kinds_of_columns(self) -> Array:
        evidence = self._discounted()
        location = evidence[0]
        relation = evidence[-1]
        weights = np.array([_LOCATION_WEIGHT, 1, 1, _LOCATION_WEIGHT, _LOCATION_WEIGHT])
        weighed = evidence * weights[:, None]
        kinds = np.array([LOCATION, SPREAD, DEPENDENCE, SLOPE, RELATION])[weighed.argmax(axis=0)]
        # A slope that turns about any other point than the covariate's mean moves the level too.
        # Where that has fixed the date, the slope needs less evidence than at any split.
        kinds = np.where(relation > np.where(location > CLEAR, CLEAR / 2, CLEAR), RELATION, kinds)
        return self.plainest(np.where(evidence.max(axis=0) > STANDS_OUT, kinds, NOTHING))

    def given_covariates(self, samples: Array, splits: Array, model: NullModel) -> Evidence:
        """Judge the level and the relation by what each explains beyond the whole null model.

        The rest of the evidence has come from the samples less the covariates' part.
        """
        if model.covariates is None:
            return self
        breaks = Breaks.of(column_midranks(anomalies_of(samples, model)), model)
        step, bend, both = (at_splits(each, splits) for each in breaks)
        error = np.sqrt(np.maximum(1 - both, 1e-12) / model.n)
        relation = slope_changes(samples, model, splits)
        return self._replace(location=step / error, slope=bend / error, relation=relation)


def weigh_evidence(
    samples: Array, splits: Array, lag: int = 0, times: Array | None = None
) -> Evidence:
    """With a lag, dependence is that of one column with its own past.

    A test dates badly what it sees only faintly, so each kind is judged where it is clearest near
    the split. Spread and dependence are judged on each side of any shift, which then cannot pass
    for them.
    """
    if times is not None:
        return _evidence_along_lines(samples, splits, lag, times)
    _, n, d = samples.shape
    ranks = column_midranks(samples)
    parted = _parted(samples, splits)
    near = np.abs(np.arange(1, n) - splits[:, None]) <= n // 4
    location, shift_at = _clearest(ranks, near)
    shifts = (location**2).max(axis=1) > CLEAR + 2 * np.log(d)
    splits = np.where(shifts, shift_at, splits)
    before = rows_before(splits, samples.shape[1])
    medians = [_deciles(samples, side)[1, :, None] for side in (before, ~before)]
    distances = np.abs(samples / 2 - np.where(before, medians[0], medians[1]) / 2)
    distances = column_midranks(distances)
    # If the median is the least value, as in counts with many zeros, spread is just location again.
    distances *= ~((distances == ranks).all(axis=1) | (distances == -ranks).all(axis=1))[:, None]
    spread, _ = _clearest(distances, near)
    if lag:
        ranks = beside_their_past(ranks, lag)
        splits = np.minimum(splits, n - lag - 1)
    step = max(1, _CORRELATIONS_AT_ONCE // ranks.shape[2] ** 2)
    parts = [
        _dependence(ranks[at : at + step], splits[at : at + step])
        for at in range(0, len(ranks), step)
    ]
    dependence, pair, correlations = map(np.concatenate, zip(*parts, strict=True))
    return Evidence(
        location=location,
        spread=spread,
        dependence=dependence,
        pair=pair,
        correlations=correlations,
        slope=np.zeros(location.shape),
        parted=parted,
        relation=np.zeros((*location.shape, 0)),
    )


def evidence_together(samples: Array, splits: Array) -> Array:
    """Return `Evidence.together`, from the ranks of what each side's median leaves."""
    _, n, d = samples.shape
    model = NullModel(n)

    def at_the_split(series: Array) -> Array:
        return np.asarray(at_splits(Steps(standardised(series), model).signed, splits))

    shifts = at_the_split(column_midranks(samples))
    bounded = np.minimum(shifts**2, 2 * np.log(d))  # so that a few columns cannot pass for many
    levels = (bounded.sum(axis=1, keepdims=True) - d).clip(0) / np.sqrt(2 * d)
    ranks = standardised(column_midranks(samples / 2 - sides_of(splits, n).medians(samples) / 2))
    squares = (ranks * ranks).sum(axis=2, keepdims=True)
    products = ranks.sum(axis=2, keepdims=True) ** 2 / np.maximum(squares, 1e-300)
    others = at_the_split(column_midranks(np.concatenate([squares, products], axis=2)))
    return np.concatenate([levels, others], axis=1)


def _evidence_along_lines(samples: Array, splits: Array, lag: int, times: Array) -> Evidence:
    """A step and a bend are judged by what each explains, and the rest on what two lines leave."""
    model = NullModel(samples.shape[1], times=times)
    sides = sides_of(splits, model.n)
    breaks = Breaks.of(robust_residuals(samples, model), model)
    step, bend, both = (at_splits(each, splits) for each in breaks)
    error = np.sqrt(np.maximum(1 - both, 1e-12) / samples.shape[1])
    moved = _along_lines(samples, splits, times)[0]
    rest = weigh_evidence(moved - sides.medians(moved), splits, lag)
    return rest._replace(location=step / error, slope=bend / error, parted=_parted(moved, splits))


def _parted(samples: Array, splits: Array) -> Array:
    before = rows_before(splits, samples.shape[1])
    (lows, medians, highs) = np.stack(
        [_deciles(samples, side) / 2 for side in (before, ~before)], 1
    )
    beyond = np.abs(medians[1] - medians[0]) > (highs - lows).max(axis=0)
    return beyond.any(axis=1) & (np.minimum(splits, samples.shape[1] - splits) >= _ROWS_TO_PART)


def _nearby(splits: Array, n: int) -> Array:
    """Return (B, 3): each split, and those a fifth of the rows away if they leave a tenth."""
    moved = splits[:, None] + np.array([0, -1, 1]) * (n // 5)
    return np.where(np.minimum(moved, n - moved) >= n / 10, moved, splits[:, None])


def _clearest(ranks: Array, allowed: Array) -> tuple[Array, Array]:
    """Return the (B, d) rank-sum statistics at the allowed split where one is largest, and that."""
    n = ranks.shape[1]
    differences = Steps(standardised(ranks), NullModel(n)).signed * np.sqrt((n - 1) / n)
    best = best_splits(np.where(allowed, np.abs(differences).max(axis=2), -1))
    return at_splits(differences, best), best


def _dependence(ranks: Array, splits: Array) -> tuple[Array, Array, Array]:
    """Compare Spearman's rho on the two sides by Fisher's transformation."""
    batch, n, d = ranks.shape
    if d == 1:
        return np.zeros(batch), np.zeros((batch, 2), int), np.ones((batch, 2))
    if d > MAX_COLUMNS:
        return _dependence_of_neighbours(ranks, splits)
    before = rows_before(splits, ranks.shape[1])
    k = splits[:, None, None]
    # Ranked one side after the other, then centred and scaled on each.
    own = column_midranks(ranks + 2 * n * ~before) + np.where(before, n - k, -k)
    own /= np.where(before, k, n - k)
    whole = own.swapaxes(1, 2) @ own
    scores = []
    correlations = []
    for split in _nearby(splits, n).T:
        part = own * rows_before(split, ranks.shape[1])
        sizes = np.array([split, n - split])[..., None]
        first = part.swapaxes(1, 2) @ part
        products = np.array([first, whole - first])
        norms = np.sqrt(np.maximum(np.diagonal(products, axis1=2, axis2=3), 1e-9))
        found = (products / norms[..., None] / norms[..., None, :]).reshape(2, batch, -1)
        error = np.sqrt(((1 + found**2 / 2) / np.maximum(sizes - 3, 1)).sum(axis=0))
        counts = np.triu(np.ones((d, d)), 1).ravel() * (sizes.min(axis=0) >= _ROWS_FOR_DEPENDENCE)
        scores.append(counts * np.diff(np.arctanh(np.clip(found, -0.99, 0.99)), axis=0)[0] / error)
        correlations.append(found)
    sizes = np.abs(scores).max(axis=0)
    each = np.arange(batch)
    best = sizes.argmax(axis=1)
    return sizes[each, best], np.column_stack(np.divmod(best, d)), correlations[0][:, each, best].T


def _dependence_of_neighbours(ranks: Array, splits: Array) -> tuple[Array, Array, Array]:
    """All the pairs of so many columns would not fit in memory, so each has only the next."""
    batch, n, d = ranks.shape
    pairs = np.stack([ranks[..., :-1].mT, ranks[..., 1:].mT], axis=3).reshape(-1, n, 2)
    sizes, _, correlations = _dependence(pairs, splits.repeat(d - 1))
    best = sizes.reshape(batch, -1).argmax(axis=1)
    places = np.arange(batch) * (d - 1) + best
    return sizes[places], np.column_stack([best, best + 1]), correlations[places]
