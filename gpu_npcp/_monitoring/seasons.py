"""Gives each new row its season, and takes the season out with the learning rows alone.

What a row becomes never depends on a later row, so rows may come one at a time or all at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.sample import name_row
from gpu_npcp._input.time.spacing import Cycle, read_clock


@dataclass(frozen=True)
class SeasonRule:
    """How rows fall into seasons. Saved monitors store these fields by name."""

    cycle: str
    """The calendar's name for it, or nothing."""
    period: int | None
    names: list[str] | None
    """If the user labels the seasons: the label of each code, as text."""

    @classmethod
    def of(cls, cycle: Cycle, asked: Any) -> SeasonRule:
        if cycle.period is not None:
            return cls(cycle.name, cycle.period, None)
        _, firsts = np.unique(cycle.seasons, return_index=True)
        return cls("", None, _as_text(asked[firsts]))

    def of_labels(self, count: int, given: Any) -> Array:
        """Return the codes of so many new rows, with -1 for a season that is not known."""
        if given is None or np.ndim(given) > 1 or np.size(given) not in (1, count):
            raise ValueError(
                "the learning rows had labels for their seasons, so update needs season=... "
                f"with one for each of the {count:,} new rows"
            )
        codes = {name: code for code, name in enumerate(self.names or ())}
        found = [codes.get(name, -1) for name in _as_text(np.ravel(given))]
        return np.broadcast_to(np.array(found, np.int64), count)

    def of_new_rows(self, known: Array, labels: Any, learned: int, given: Any) -> Array:
        """Return the codes of the rows that `labels` has beyond those with `known` codes."""
        if self.names is not None:
            return self.of_labels(len(labels) - len(known), given)
        clock = read_clock(labels, len(labels), settled=learned)
        codes_of_all = None if self.cycle else clock.ticks % self.period
        for cycle in (*(clock.cycles or ()), clock.weeks_of_year):
            if cycle and cycle.name == self.cycle:
                codes_of_all = cycle.seasons
        if codes_of_all is None or not np.array_equal(codes_of_all[: len(known)], known):
            raise ValueError(
                "the labels of the new rows do not continue the calendar of the learning rows, "
                "so their seasons are not known"
            )
        return np.asarray(codes_of_all[len(known) :])


def check_unlabelled(rule: SeasonRule | None, given: Any) -> None:
    if given is not None and (rule is None or rule.names is None):
        raise ValueError(
            "update takes season=... only if the learning rows had labels for their seasons"
        )


def _as_text(labels: Array) -> list[str]:
    """A whole number is the same label, whether it comes as an integer or as a float."""
    whole = (isinstance(each, float) and each.is_integer() for each in labels.tolist())
    return [
        str(int(each) if is_whole else each) for each, is_whole in zip(labels, whole, strict=True)
    ]


def check_learned(codes: Array, rows: Array, m: int, first: int, labels: Any) -> None:
    """Raise unless each row used, from `first` on, has two learning rows in its season."""
    sizes = np.bincount(codes[:m] + 1, minlength=codes.max() + 2)[codes[first:] + 1]
    if (sizes < 2).any():
        at = int(np.argmax(sizes < 2))
        has = "only one row" if sizes[at] else "no row"
        raise ValueError(
            f"the learning sample has {has} in the season of {name_row(rows[first + at], labels)}, "
            "and a monitor needs two in each; learn from more cycles"
        )


def without_seasons(values: Array, codes: Array, m: int, first: int, as_ranks: bool) -> Array:
    """Return what the detector sees of the (n, d) values from row `first` on.

    For the mean, that is the value less its season's mean in the m learning rows.

    For the distribution it is the row's rank among all but one of its season's learning rows. A
    learning row leaves out itself, and new rows leave out each in turn. Both kinds of row then
    have the same law, ties and all, however few cycles there are.
    """
    out = np.empty((len(values) - first, values.shape[1]))
    for season in np.unique(codes[first:]):
        members = np.flatnonzero(codes == season)
        learned = values[members[members < m]]
        wanted = members >= first
        own = values[members[wanted]]
        if as_ranks:
            left_out = learned[np.flatnonzero(wanted) % len(learned)]
            balance = _lower_less_higher(learned, own) - (own > left_out) + (own < left_out)
            out[members[wanted] - first] = balance / len(learned)
        else:
            out[members[wanted] - first] = own - learned.mean(axis=0)
    return out


def _lower_less_higher(learned: Array, values: Array) -> Array:
    """Return, column by column, how many learned values are below each, less how many are above."""
    pairs = zip(np.sort(learned, axis=0).T, values.T, strict=True)
    places = [known.searchsorted(own) + known.searchsorted(own, "right") for known, own in pairs]
    return np.column_stack(places) - len(learned)
