"""Dates a change that has rung, and finds which channels show it and how."""

from __future__ import annotations

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths import gappy, pvalues
from gpu_npcp._maths.column_kinds import turns
from gpu_npcp._maths.detectors.quick import FALL, LEVEL, RISE, SPREAD
from gpu_npcp._monitoring.quick.reference import ChannelRows, level_and_spread
from gpu_npcp._wording import MANYFOLD

KINDS = ("location", "spread", "dependence", "missing")
OF_LOCATION, OF_SPREAD, OF_DEPENDENCE, MISSING = range(4)
FINDING = np.dtype(
    [
        ("series", "i8"),
        ("channel", "i8"),
        # Both count rows: those seen when it rang, and those before the change.
        ("alarm", "i8"),
        ("change_point", "i8"),
        # The first of the rows that the series had last learned from.
        ("learned_from", "i8"),
        ("before", "f8"),
        ("after", "f8"),
        ("spread_ratio", "f8"),
        ("kind", "i1"),
        # The first finding of an alarm is its clearest.
        ("is_first", "?"),
        ("is_stuck", "?"),
        ("may_be_earlier", "?"),
    ]
)
"""What an alarm says of one channel. Saved monitors store these fields by name."""
_PLAIN_STEP = 3.0
"""In median absolute deviations. A larger step is dated by its values, which ranks cannot tell."""
_FEWEST_FOR_A_SPREAD = 5


def find_changes(
    rows: ChannelRows, scores: Array, channels: Array, forms: Array, rang: Array, earliest: Array
) -> Array:
    """Describe the alarms of some series at the last of these rows, which are counted from 0.

    The (2, n, C) scores are of all the series' channels. `rang` has the place among those of one
    for each series, and `earliest` the fewest rows that can have come before its change.
    """
    from scipy.special import ndtri

    owners = np.unique(forms["series"], return_inverse=True)[1]
    splits = _date(rows.values[:, rang], scores[:, :, rang], channels[rang], earliest)
    is_after = np.arange(len(rows.values))[:, None] >= splits[owners]
    after = np.where(is_after, scores, np.nan)
    count = gappy.counts(after[LEVEL])
    clarity = np.nansum(after, axis=1) * channels["shrinkage"].T / np.sqrt(np.maximum(count, 1))
    counted = _where_watched(clarity[:, None], channels["weights"])[:, 0]
    bars = -ndtri(pvalues.LEVEL / (4 * np.bincount(owners)))[owners]
    is_named = (counted.max(axis=0) > bars) & (channels["offset"] == 0)
    is_named[rang] = True
    kinds = np.where(counted[SPREAD] > counted[LEVEL], OF_SPREAD, OF_LOCATION)
    kinds[forms["is_of_pairs"]] = OF_DEPENDENCE
    # A shift of all the columns moves their products too, and either change widens their sum.
    is_indirect = np.where(forms["is_of_pairs"], 1, 2 * (forms["is_sum"] & (kinds == OF_SPREAD)))
    of_columns = np.bincount(owners, np.where(is_named, 1, -1) * ~forms["is_sum"])
    is_indirect += forms["is_sum"] & (of_columns >= 0)[owners]  # half of them can be named
    order = np.lexsort([-counted.max(axis=0), is_indirect, owners])
    order = order[is_named[order]]
    is_first = np.diff(owners[order], prepend=-1) > 0
    is_kept = is_first | ~forms["is_sum"][order]
    named = order[is_kept]

    found = np.zeros(len(named), FINDING)
    found["channel"] = named
    found["is_first"] = is_first[is_kept]
    found["change_point"] = splits[owners[named]]
    found["kind"] = kinds[named]
    values = np.where(is_after, rows.values, np.nan)[:, named]
    _measure(found, values, channels[named], forms["period"][named])
    return found


def _where_watched(sums: Array, weights: Array) -> Array:
    """Return the sizes of (2, any, C) sums, or zero in a direction that does not count."""
    may_rise, may_fall = (weights[:, :, each].T[:, None] > 0 for each in (RISE, FALL))
    return np.asarray(np.abs(sums) * np.where(sums > 0, may_rise, may_fall))


def _date(values: Array, scores: Array, channels: Array, earliest: Array) -> Array:
    """Return the split after which the scores add up to the most, against their number."""
    places = np.arange(len(values))[:, None]
    is_present = ~np.isnan(values)
    is_allowed = is_present & (places >= earliest)
    sizes = _from_the_end(np.nan_to_num(scores)) * channels["shrinkage"].T[:, None]
    gains = _where_watched(sizes, channels["weights"]).max(axis=0)
    gains /= np.sqrt(np.maximum(_from_the_end(is_present), 1))
    splits = np.where(is_allowed, gains, -1).argmax(axis=0)

    before = channels["level"]
    after, spread = level_and_spread(
        np.where(places >= splits, values, np.nan), channels["is_tied"]
    )
    nearer = _from_the_end(np.nan_to_num(np.abs(values - before) - np.abs(values - after)))
    by_values = np.where(is_allowed, nearer, -np.inf).argmax(axis=0)
    bar = _PLAIN_STEP * channels["spread"]
    # A wider spread also has runs that lie far to one side, but the rows before those are far too.
    is_passed_over = (places >= splits) & (places < by_values)
    follows_usual_rows = ~(
        gappy.means(np.where(is_passed_over, np.abs(values - before), np.nan)) > bar
    )
    step = np.abs(after - before)
    is_plain = (step > bar) & (follows_usual_rows | (step > _PLAIN_STEP * spread))
    splits = np.where(is_plain & ~channels["is_tied"], by_values, splits)

    differs = is_present & (values != values[-1])
    repeats_from = np.where(is_allowed & (_from_the_end(differs) == 0), places, len(values))
    is_stuck = _are_stuck(np.where(places >= repeats_from.min(axis=0), values, np.nan), channels)
    return np.where(is_stuck, repeats_from.min(axis=0), splits)


def _from_the_end(values: Array) -> Array:
    return np.flip(np.flip(values, -2).cumsum(axis=-2), -2)


def _are_stuck(values: Array, channels: Array) -> Array:
    is_constant = np.fmax.reduce(values) == np.fmin.reduce(values)
    is_enough = gappy.counts(values) >= _FEWEST_FOR_A_SPREAD
    return np.asarray(is_constant & is_enough & ~channels["is_tied"])


def _measure(found: Array, values: Array, channels: Array, periods: Array) -> None:
    """Fill in the sizes, from (n, findings) values that are NaN before the change."""
    angles = np.flatnonzero(periods)
    period = periods[angles]
    resultant = np.nansum(np.exp(2j * np.pi * values[:, angles] / period), axis=0)
    direction = np.angle(resultant) * period / (2 * np.pi)
    values[:, angles] = direction + turns(values[:, angles], direction, period)
    after, spread = level_and_spread(values, channels["is_tied"])
    before = channels["level"]
    turn = turns(after[angles], before[angles], period)
    after[angles] = before[angles] + turn
    # A few values far out have the ranks of both kinds of change, so their sizes must decide.
    has_moved = np.abs(after - before) > 2 * np.maximum(spread, channels["spread"])
    found["kind"][has_moved & (found["kind"] == OF_SPREAD)] = OF_LOCATION
    has_widened = ~has_moved & (spread > MANYFOLD * channels["spread"]) & ~channels["is_tied"]
    found["kind"][has_widened & (found["kind"] == OF_LOCATION)] = OF_SPREAD
    found["before"] = before
    found["after"] = after
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = spread / channels["spread"]
    found["spread_ratio"] = np.where(gappy.counts(values) >= _FEWEST_FOR_A_SPREAD, ratio, np.nan)
    found["is_stuck"] = _are_stuck(values, channels)
