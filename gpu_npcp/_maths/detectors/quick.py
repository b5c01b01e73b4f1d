"""The quick detector: sequential ranks, and the evidence for a change that they add up to.

A series is watched through one or more channels, each of which is a sequence of numbers. The state
of a channel has a fixed size. The Numba backend compiles these loops as they stand, and they also
run, slowly, as Python. `docs/method.md` gives the formulas.
"""

from __future__ import annotations

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array

LEVEL, SPREAD = range(2)
RISE, FALL = range(2)
SIZES = 5
"""Evidence is kept for shifts of 1/8, 1/4, 1/2, 1 and 2 in the mean of a score."""
KNOTS = 9
WATCHING, RELEARNING, FINISHED = range(3)
"""What a series is doing. One that has finished keeps its detector going, but cannot ring."""
NO_EVENT, CHANGE, SILENCE, READY = range(4)
HEARD, NEWLY_SILENT, SILENT = range(3)

_SMALLEST_SIZE = 0.125
_NORMAL_COSTS = tuple(math.exp((_SMALLEST_SIZE * 2**size) ** 2 / 2) for size in range(SIZES))
"""The means of exp(size score), for a normal score."""
_FEW_ROWS = 100
"""The ranks of no more rows than this, like those of ties, give scores that are far from normal."""
_EARLY_ROWS = 1000
"""The chance of a false alarm is spent evenly over about so many rows, and then ever slower."""
_MOST_EVIDENCE = 1e200
_FARTHEST = 8.0
"""Of a normal score."""
_STEPS = 4096
_MEMORIES = (6.0, 24.0, 96.0)
"""The rows over which running sums of the scores show a long memory."""
_COUNT, _SQUARES, _PRODUCTS, _OF_MEMORIES = range(4)
_REVISED_EVERY = 64
_QUIET = 5000.0
"""While the likelihood ratios add up to more than this, a change may have begun."""
_FOR_A_FIXED_REFERENCE = 1.5
"""The standard errors by which its level may be wrong."""

_SUMS = (2, _OF_MEMORIES + len(_MEMORIES))
CHANNEL = np.dtype(
    [
        # The shares of the chance of a false alarm, for each feature and direction.
        ("weights", "f8", (2, 2)),
        # A margin, which is taken from each new value. The ranks then have a fixed reference.
        ("offset", "f8"),
        # The normal score of a value is read from these, and beyond them from two lines.
        ("knots", "f8", (KNOTS,)),
        ("knot_scores", "f8", (KNOTS,)),
        ("tail_slopes", "f8", (2,)),
        ("rho", "f8"),
        ("last_score", "f8"),
        ("last_tick", "i8"),
        ("last_row", "i8"),
        # The longest silence that does not ring, in ticks.
        ("patience", "i8"),
        # For each feature, the factor that allows for what persistence whitening has left.
        ("shrinkage", "f8", (2,)),
        ("previous", "f8", (2,)),
        ("running", "f8", (2, len(_MEMORIES))),
        ("pending", "f8", _SUMS),
        ("settled", "f8", _SUMS),
        ("evidence", "f8", (2, 2, SIZES)),
        # The level and the spread of the rows that it learned from.
        ("level", "f8"),
        ("spread", "f8"),
        ("silence", "i1"),
        ("is_learned", "?"),
        ("is_tied", "?"),
        ("may_persist", "?"),
    ],
    align=True,
)
SERIES = np.dtype(
    [
        # Its channels.
        ("first", "i8"),
        ("stop", "i8"),
        # The rows that it last learned from, or is learning from.
        ("learned_from", "i8"),
        ("learned_to", "i8"),
        ("next_row", "i8"),
        ("watched", "i8"),
        # The values that had no learning rows to be compared with.
        ("unwatched", "i8"),
        ("clearest", "i8"),
        ("detector", "f8"),
        ("threshold", "f8"),
        ("state", "i1"),
        ("event", "i1"),
    ],
    align=True,
)
"""Saved monitors store the fields of both by name."""


@functools.cache
def score_integrals() -> Array:
    """Return the integrals of the level's score and of the spread's, from a rank of zero."""
    normal = NormalDist()
    inner = [-normal.pdf(normal.inv_cdf(at / _STEPS)) for at in range(1, _STEPS)]
    level = np.array([0, *inner, 0])
    spread = np.concatenate([-level[:0:-2], level[::2]]) / 2
    return np.array([level, spread])


def normal_score(channel: Any, value: float) -> float:
    knots = channel["knots"]
    scores = channel["knot_scores"]
    if value <= knots[0]:
        return float(max(scores[0] + (value - knots[0]) * channel["tail_slopes"][0], -_FARTHEST))
    for at in range(1, KNOTS):
        if value <= knots[at]:
            share = (knots[at] - value) / (knots[at] - knots[at - 1])
            return float(scores[at] - share * (scores[at] - scores[at - 1]))
    beyond = (value - knots[KNOTS - 1]) * channel["tail_slopes"][1]
    return float(min(scores[KNOTS - 1] + beyond, _FARTHEST))


def innovation(channel: Any, value: float, tick: int) -> float:
    """Return what the last value does not predict of this one, which then becomes the last."""
    elapsed = tick - channel["last_tick"]
    channel["last_tick"] = tick
    if channel["rho"] == 0:
        return value
    score = normal_score(channel, value)
    kept = channel["rho"] ** elapsed
    surprise = (score - kept * channel["last_score"]) / math.sqrt(1 - kept * kept)
    channel["last_score"] = score
    return float(surprise)


def bin_of(cuts: Array, value: float) -> int:
    """The odd bins hold the values that equal a cut, and the even ones those between two."""
    below = 0
    while below < len(cuts) and cuts[below] < value:
        below += 1
    return 2 * below + (1 if below < len(cuts) and cuts[below] == value else 0)


def ranks_of(counts: Array, place: int, added: int) -> tuple[float, float, int]:
    """Return the ranks, from 0 to 1, that a bin spans with so many more rows; and all its rows."""
    below = 0
    total = added
    for at in range(len(counts)):
        total += int(counts[at])
        below += int(counts[at]) if at < place else 0
    return below / total, (below + int(counts[place]) + added) / total, total


def integral_at(integrals: Array, feature: int, rank: float) -> float:
    step = min(int(rank * _STEPS), _STEPS - 1)
    start = integrals[feature, step]
    return float(start + (rank * _STEPS - step) * (integrals[feature, step + 1] - start))


def mean_score(integrals: Array, feature: int, low: float, high: float) -> float:
    area = integral_at(integrals, feature, high) - integral_at(integrals, feature, low)
    return area / (high - low)


def note_score(channel: Any, feature: int, score: float) -> None:
    """Add it to the sums from which persistence is judged."""
    sums = channel["pending"]
    running = channel["running"]
    sums[feature, _COUNT] += 1
    sums[feature, _SQUARES] += score * score
    sums[feature, _PRODUCTS] += score * channel["previous"][feature]
    channel["previous"][feature] = score
    for at in range(len(_MEMORIES)):
        running[feature, at] = (1 - 1 / _MEMORIES[at]) * running[feature, at] + score
        sums[feature, _OF_MEMORIES + at] += running[feature, at] ** 2


def revise_shrinkage(channel: Any, is_quiet: bool) -> None:
    """Allow for the variance of long sums of the scores, and for one standard error more.

    Rows in which a change may have begun are left out, since it would pass for persistence.
    What few rows show is drawn toward none, or their noise could hide the plainest jump.
    """
    sums = channel["settled"]
    for feature in range(2):
        for at in range(_SUMS[1]):
            sums[feature, at] += channel["pending"][feature, at] if is_quiet else 0.0
            channel["pending"][feature, at] = 0.0
        count = sums[feature, _COUNT]
        squares = sums[feature, _SQUARES]
        if squares > 0:
            weight = count / (count + _FEW_ROWS / 2)
            rho = weight * (sums[feature, _PRODUCTS] / squares + count**-0.5)
            rho = min(max(rho, 0.0), 0.95)
            of_one_lag = (1 + rho) / (1 - rho)
            inflation = of_one_lag
            for at in range(len(_MEMORIES)):
                kept = (1 - 1 / _MEMORIES[at]) ** 2
                ratio = (1 - kept) * sums[feature, _OF_MEMORIES + at] / squares
                error = math.sqrt(2 * (1 + kept) / (1 - kept) / count)
                if ratio > of_one_lag * (1 + 2 * error):
                    inflation = max(inflation, ratio * (1 + error))
            channel["shrinkage"][feature] = inflation**-0.5


def coarse_costs(
    counts: Array, total: int, integrals: Array, feature: int, tilt: float, costs: Array
) -> None:
    """Write, for each size, the mean of exp(size tilt score) over the rows so far."""
    for size in range(SIZES):
        costs[size] = 0.0
    below = 0
    for at in range(len(counts)):
        if counts[at]:
            above = below + int(counts[at])
            found = mean_score(integrals, feature, below / total, above / total)
            gain = math.exp(_SMALLEST_SIZE * tilt * found)
            for size in range(SIZES):
                costs[size] += gain * (above - below) / total
                gain *= gain
            below = above


def add_evidence(evidence: Array, shift: float, costs: Array, prior: float) -> None:
    """The recursion of Shiryaev and Roberts, for each size of a shift in one direction."""
    gain = math.exp(_SMALLEST_SIZE * shift)
    for size in range(SIZES):
        evidence[size] = min((evidence[size] + prior) * gain / costs[size], _MOST_EVIDENCE)
        gain *= gain


def judge(
    channel: Any,
    counts: Array,
    group: int,
    place: int,
    prior: float,
    integrals: Array,
    costs: Array,
) -> float:
    """Take in a value that falls in some bin. Return the evidence, which rings when it passes 1."""
    low, high, total = ranks_of(counts[group], place, 1)
    goes_on_learning = channel["offset"] == 0
    allowance = 0.0
    if goes_on_learning:
        counts[group, place] += 1
    else:
        allowance = _FOR_A_FIXED_REFERENCE / math.sqrt(total * len(counts))
    is_coarse = goes_on_learning and (channel["is_tied"] or total <= _FEW_ROWS)
    weighted = 0.0
    unweighted = 0.0
    for feature in range(2):
        found = mean_score(integrals, feature, low, high)
        if goes_on_learning and channel["may_persist"]:
            note_score(channel, feature, found)
        for direction in range(2):
            shrinkage = channel["shrinkage"][feature]
            if channel["rho"] > 0 and direction == RISE:
                # In a persistent series, a stormy spell lasts as long as a high level does.
                shrinkage = min(shrinkage, channel["shrinkage"][LEVEL])
            tilt = shrinkage if direction == RISE else -shrinkage
            if is_coarse:
                coarse_costs(counts[group], total, integrals, feature, tilt, costs)
            for size in range(SIZES):
                costs[size] = costs[size] ** (shrinkage**-2) if is_coarse else _NORMAL_COSTS[size]
            shift = tilt * found - shrinkage * allowance
            add_evidence(channel["evidence"][feature, direction], shift, costs, prior)
            for size in range(SIZES):
                evidence = channel["evidence"][feature, direction, size] / SIZES
                weighted += channel["weights"][feature, direction] * evidence
                unweighted += evidence / 4
    if channel["pending"][LEVEL, _COUNT] >= _REVISED_EVERY:
        revise_shrinkage(channel, unweighted < _QUIET * prior)
    return weighted


def prior_of(watched: int, alpha: float, run_length: float) -> float:
    """Return the weight of a change at this row. With no run length they add up to below alpha."""
    if run_length > 0:
        return 1 / run_length
    return alpha / ((watched + _EARLY_ROWS) * (1 + math.log(1 + watched / _EARLY_ROWS)) ** 2)


def falls_silent(series: Any, channels: Array, values: Array, row: int, tick: int) -> bool:
    """Mark the channels that have now gone too long without a value, and say if there are any."""
    found = False
    for c in range(series["first"], series["stop"]):
        channel = channels[c]
        gap = tick - channel["last_tick"] - (0 if math.isnan(values[row, c]) else 1)
        if channel["is_learned"] and channel["silence"] == HEARD and gap > channel["patience"]:
            channel["silence"] = NEWLY_SILENT
            found = True
    return found


def walk(
    values: Array,
    groups: Array,
    ticks: Array,
    first_row: int,
    all_series: Array,
    channels: Array,
    cuts: Array,
    counts: Array,
    integrals: Array,
    alpha: float,
    run_length: float,
    path: Array,
    costs: Array,
) -> int:
    """Take each series through (rows, C) values, until it has an event. Return how many have.

    Each row is ranked within its group of seasons. `cuts` are (C, groups, K), and `counts` have
    the 2 K + 1 bins of each. `path` has no rows, or takes a lone series' detector and threshold.
    `costs` is room for SIZES numbers.
    """
    events = 0
    for at in range(len(all_series)):
        series = all_series[at]
        while series["event"] == NO_EVENT and series["next_row"] < first_row + len(values):
            row = series["next_row"] - first_row
            if falls_silent(series, channels, values, row, ticks[row]):
                series["event"] = SILENCE
                break
            prior = prior_of(series["watched"] + 1, alpha, run_length)
            most = -1.0
            for c in range(series["first"], series["stop"]):
                channel = channels[c]
                if math.isnan(values[row, c]):
                    continue
                value = innovation(channel, values[row, c] - channel["offset"], ticks[row])
                channel["last_row"] = series["next_row"]
                channel["silence"] = HEARD
                if series["state"] == RELEARNING:
                    continue
                own_cuts = cuts[c, groups[row]]
                if not channel["is_learned"] or math.isnan(own_cuts[0]):
                    series["unwatched"] += 1
                    continue
                place = bin_of(own_cuts, value)
                evidence = judge(channel, counts[c], groups[row], place, prior, integrals, costs)
                if evidence > most:
                    most = evidence
                    series["clearest"] = c
            series["next_row"] += 1
            if most >= 0:
                series["watched"] += 1
                series["detector"] = math.log(max(most / prior, 1.0))
                series["threshold"] = -math.log(prior)
                if len(path):
                    path[row, 0] = series["detector"]
                    path[row, 1] = series["threshold"]
            if series["state"] == WATCHING and most > 1:
                series["event"] = CHANGE
            if series["state"] == RELEARNING and series["next_row"] == series["learned_to"]:
                series["event"] = READY
        events += 0 if series["event"] == NO_EVENT else 1
    return events


def whiten(values: Array, ticks: Array, channels: Array, as_scores: bool, out: Array) -> None:
    """Write the `innovation` of each of (n, C) values, or else its `normal_score`."""
    for c in range(len(channels)):
        channel = channels[c]
        channel["last_tick"] = ticks[0] - _STEPS
        channel["last_score"] = 0.0
        for row in range(len(values)):
            if math.isnan(values[row, c]):
                out[row, c] = math.nan
            elif as_scores:
                out[row, c] = normal_score(channel, values[row, c])
            else:
                out[row, c] = innovation(channel, values[row, c], ticks[row])


def tally(values: Array, groups: Array, cuts: Array, counts: Array) -> None:
    for c in range(len(cuts)):
        for row in range(len(values)):
            if not math.isnan(values[row, c]):
                counts[c, groups[row], bin_of(cuts[c, groups[row]], values[row, c])] += 1


def score(
    values: Array, groups: Array, cuts: Array, counts: Array, integrals: Array, out: Array
) -> None:
    """Write the (2, n, C) scores of values by the counts as they are, and NaN in the gaps."""
    for c in range(len(cuts)):
        for row in range(len(values)):
            place = bin_of(cuts[c, groups[row]], values[row, c])
            own = counts[c, groups[row]]
            low, high, _ = ranks_of(own, place, 0 if own[place] else 1)
            for feature in range(2):
                found = mean_score(integrals, feature, low, high)
                out[feature, row, c] = math.nan if math.isnan(values[row, c]) else found


def note_scores(scores: Array, channels: Array) -> None:
    """Judge the persistence that is left in the (2, n, C) scores of learning rows."""
    for c in range(len(channels)):
        channel = channels[c]
        if channel["may_persist"]:
            for row in range(scores.shape[1]):
                for feature in range(2):
                    if not math.isnan(scores[feature, row, c]):
                        note_score(channel, feature, scores[feature, row, c])
            revise_shrinkage(channel, True)


HELPERS = (
    *(normal_score, innovation, bin_of, ranks_of, integral_at, mean_score, note_score),
    *(revise_shrinkage, coarse_costs, add_evidence, judge, prior_of, falls_silent),
)
LOOPS = (walk, whiten, tally, score, note_scores)
