"""What has been decided for some data and a statistic, given what the user asked for."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._checks import MIN_ROWS_FOR_TREND
from gpu_npcp._errors import warn_of_unused
from gpu_npcp._input import pairings
from gpu_npcp._input.covariates import fewest_rows_for
from gpu_npcp._input.options import DEFAULTS, OF_THE_QUESTION, Options, make_options
from gpu_npcp._maths.pvalues import resamples_needed
from gpu_npcp._maths.questions import ANY_STEP, SIGNS, Question
from gpu_npcp._maths.sequential import FIRST_LOOK, look_for
from gpu_npcp._maths.size_estimate import SizeRules
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._wording import counted, covariate_name


@dataclass(frozen=True, eq=False)
class Decisions:
    """It starts as what was asked, and is settled step by step. Results are pickled with it."""

    asked: Options
    method: str | None
    """None until `for_statistic` settles it."""
    n_resamples: int
    """With n_resamples="auto", the early look."""
    bandwidth: int | Literal["auto"]
    season: int | Literal["auto"] | Array | None
    """None if "auto" found no cycle."""
    trend: str | None
    """None or "linear"."""
    covariates: int = 0
    """How many there are, once they have been read."""
    few_cycles: bool = False
    """Multipliers are then too cautious, so a statistic's own method is to permute if it can."""
    splits: tuple[int, int] | None = None
    """The first and the last that `at` or `between` allows among the rows used, once known."""

    @classmethod
    def of(cls, asked: Options) -> Decisions:
        count = FIRST_LOOK if asked.stops_early else 1 if asked.pools else asked.n_resamples
        return cls(
            asked=asked,
            method=asked.method,
            n_resamples=len(asked.multipliers) if asked.supplies_multipliers else count,
            bandwidth=asked.bandwidth or 1,
            season=asked.season,
            trend=asked.trend and "linear",
        )

    def as_if_asked(self, **options: Any) -> Decisions:
        """Return these decisions for a part of the work that has options of its own."""
        return replace(self, asked=replace(self.asked, **options))

    def with_covariates(self, names: Sequence[Hashable]) -> Decisions:
        """Return these with the names of the covariates, if there are any, in place of the data."""
        if self.asked.given is None and not names:
            return self
        decided = self.as_if_asked(given=list(map(covariate_name, names)) or None)
        return replace(decided, covariates=len(names))

    @property
    def adjusts(self) -> bool:
        """Whether the null model has more than a level. "auto" is settled before this."""
        return self.season is not None or self.trend is not None or self.covariates > 0

    @property
    def question(self) -> Question:
        asked = self.asked
        if not asked.has_question:
            return ANY_STEP
        return Question(
            self.splits, asked.shape == "episode", SIGNS[asked.alternative], asked.margin
        )

    def without_question(self) -> Decisions:
        if not self.asked.has_question:
            return self
        defaults = {name: DEFAULTS[name] for name in OF_THE_QUESTION}
        return replace(self.as_if_asked(**defaults), splits=None)

    @property
    def size_rules(self) -> SizeRules:
        return SizeRules(self.question, persistent=self.bandwidth != 1)

    @property
    def needs_scores(self) -> bool:
        """Whether every statistic is computed as a sum of scores."""
        return self.adjusts or self.asked.has_question or self.whitens

    @property
    def whitens(self) -> bool:
        """Whether persistence is taken out of the rows, which are then permuted."""
        return self.method == "permutation" and self.bandwidth == "auto"

    @property
    def fits_two_lines(self) -> bool:
        """Whether a break in a line may be a bend, so that two lines must date it."""
        question = self.question
        return bool(self.trend) and not (question.is_of_level or question.is_episode)

    @property
    def permutes(self) -> bool:
        return self.method in ("permutation", "simulation")

    def simulates(self, statistic: Statistic) -> bool:
        """Whether the replicates are those of a reference sample, and not of the data.

        With seasons alone, the paper's statistics permute each series' own rows. That is the same
        law, and a seed must go on giving the replicates that it has always given.
        """
        if self.method != "simulation":
            return False
        plain = not (statistic.feature or self.trend or self.bandwidth != 1 or self.asked.auto)
        return not (plain and self.season is not None)

    @property
    def simulates_persistence(self) -> bool:
        return self.method == "simulation" and self.bandwidth == "auto"

    @property
    def assumes_independence(self) -> bool:
        """Supplied multipliers may well be dependent ones."""
        return self.bandwidth == 1 and not self.asked.supplies_multipliers

    def for_result(self) -> Decisions:
        """Return these without supplied multipliers, which a result need not carry."""
        return self.as_if_asked(multipliers="supplied") if self.asked.supplies_multipliers else self

    def for_checkpoint(self, stored: Collection[str], unstored: Collection[str]) -> dict[str, Any]:
        """Return the options that a format has always `stored`, as they have been decided.

        An option that is in neither list is newer than the format. It is added if it was given.
        """
        values = vars(self.asked) | vars(self)
        values |= {"seed": self.asked.rng, "dtype": self.asked.dtype.name}
        if isinstance(self.asked.n_resamples, str):
            values["n_resamples"] = self.asked.n_resamples
        if self.asked.at is not None:
            values["at"] = str(self.asked.at)
        if self.asked.between is not None:
            values["between"] = list(map(str, self.asked.between))
        if isinstance(self.asked.column_types, dict):
            values["column_types"] = {str(k): each for k, each in self.asked.column_types.items()}
        newer = [name for name in DEFAULTS if name not in {*stored, *unstored, "rng"}]
        given = [name for name in newer if not np.array_equal(values[name], DEFAULTS[name])]
        return {name: values[name] for name in (*stored, *given)}

    def _own_method(self, statistic: Statistic) -> str:
        whitens = statistic.whitens and self.bandwidth == "auto"
        if self.asked.has_question or whitens:  # multipliers have little power for a few rows
            may_permute = self.asked.has_normal_multipliers and self.bandwidth in (1, "auto")
            return "permutation" if may_permute and "permutation" in statistic.methods else "check"
        methods = statistic.methods if self.bandwidth == 1 else (statistic.with_bandwidth,)
        # Permutations would miss noise that grows with a covariate.
        if "permutation" in methods and self.asked.has_normal_multipliers and not self.covariates:
            method = "permutation" if self.few_cycles else methods[0]
        else:
            method = next(each for each in methods if each != "permutation")
        return "check" if self.adjusts and method == "hat" else method

    def with_bandwidth_for(self, statistic: Statistic) -> Decisions:
        """Supplied multipliers are taken as they are."""
        if not statistic.allows_persistence or self.asked.supplies_multipliers:
            return self
        if self.asked.bandwidth is None or self.bandwidth == "auto":
            return replace(self, bandwidth="auto")
        least = statistic.least_bandwidth(self.asked.lag)
        return replace(self, bandwidth=max(self.bandwidth, least))

    def for_statistic(self, statistic: Statistic) -> Decisions:
        """Return these with a method and a bandwidth that the statistic can have."""
        decided = self.with_bandwidth_for(statistic)
        return decided if self.method else replace(decided, method=decided._own_method(statistic))

    def fewest_rows(self, statistic: Statistic) -> int:
        for_trend = MIN_ROWS_FOR_TREND if self.trend else 0
        return max(
            statistic.fewest_rows(self.asked.lag), for_trend, fewest_rows_for(self.covariates)
        )

    def check_shape(self, n: int, d: int, statistics: Sequence[Statistic]) -> None:
        """Raise unless the options and the statistics suit a sample of n rows and d columns."""
        asked = self.asked
        of_statistics = []
        for each in statistics:
            each.check_shape(n, d, asked.lag)
            of_statistics.append(pairings.choices_of(each, asked.method))
        pairings.refuse_invalid(asked.choices, [pairings.COLUMNS] if d > 1 else [], *of_statistics)
        if self.trend and n < MIN_ROWS_FOR_TREND:
            raise ValueError(f"a trend needs at least {MIN_ROWS_FOR_TREND} rows; got {n}")
        if n < fewest_rows_for(self.covariates):
            raise ValueError(
                f"a test given {counted(self.covariates, 'covariate')} needs at least "
                f"{fewest_rows_for(self.covariates)} complete rows; got {n}"
            )
        if isinstance(asked.directions, np.ndarray) and asked.directions.shape[1] != d:
            raise ValueError(
                f"directions must have shape (m, {d}), an entry for each column; "
                f"got {asked.directions.shape}"
            )
        if self.bandwidth == "auto":
            return
        if self.bandwidth > n // 2:
            raise ValueError(
                f"bandwidth may be at most half the number of rows, {n // 2}; got {self.bandwidth}"
            )
        columns = n + 2 * self.bandwidth - 2
        all_are_lagged = all(each.lagged and not each.combines for each in statistics)
        fewest = columns - asked.lag if all_are_lagged else columns
        if asked.supplies_multipliers and asked.multipliers.shape[1] not in (columns, fewest):
            reason = "an entry for each row"
            if self.bandwidth > 1:
                reason = "the n + 2 bandwidth - 2 draws to average (or leave bandwidth out)"
            raise ValueError(
                f"multipliers must have shape (N, {columns}), {reason}; "
                f"got {asked.multipliers.shape}"
            )


def decide(keywords: Mapping[str, Any], procedure: str = pairings.TEST) -> Decisions:
    """Validate the options of a procedure, and decide what needs no look at the data."""
    return Decisions.of(make_options(keywords, procedure))


def warn_of_unused_options(decided: Decisions, statistics: Sequence[Statistic], d: int) -> None:
    """Point out what would leave the user with a wrong idea of the test that was made."""
    asked = decided.asked
    has_own_bandwidth = any(each.allows_persistence for each in statistics)
    if asked.window != Options.window and decided.bandwidth == 1 and not has_own_bandwidth:
        warn_of_unused(
            f'window="{asked.window}"',
            'rows count as independent without a bandwidth, such as bandwidth="auto"',
        )
    if asked.lag != Options.lag and not any(each.lagged for each in statistics):
        warn_of_unused(
            f"lag={asked.lag}",
            'it is for statistic="autocovariance", "autocopula" or "stationarity"',
        )
    if asked.gamma and (asked.at is not None or asked.shape == "episode"):
        warn_of_unused(
            f"gamma={asked.gamma:g}", "a known date and an episode have their own weights"
        )
    if asked.pairwise and not has_own_bandwidth:
        warn_of_unused("pairwise=True", 'it is for statistic="autocopula" or "stationarity"')
    # In one column every direction, and every scale, gives the very test that is made.
    if asked.directions is not None and d > 1 and not any(s.projects(d) for s in statistics):
        names = ", ".join(each.name for each in statistics)
        verb = "does" if len(statistics) == 1 else "do"
        warn_of_unused("directions", f"they are for half-spaces, which {names} {verb} not use")
    if asked.scale == "rank" and all(s.feature and s.feature.uses_values for s in statistics):
        warn_of_unused("scale", "it is for half-spaces, and the values are tested as they are")


def check_resolution(alpha: float, decided: Decisions) -> None:
    n_resamples = look_for(alpha) if decided.asked.stops_early else decided.n_resamples
    if n_resamples < resamples_needed(alpha):
        raise ValueError(
            f"no p-value from {n_resamples:,} replicates is as small as alpha = {alpha}; "
            f"n_resamples must be at least {resamples_needed(alpha):,}"
        )
