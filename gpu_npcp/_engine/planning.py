"""How work is grouped, cut and placed before it runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from gpu_npcp._backends.base import Process, Reductions
from gpu_npcp._backends.cuda import hat, pairs
from gpu_npcp._backends.work import Family, ScoreWork, Work
from gpu_npcp._checks import MAX_RANKS
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.episodes import episode_lengths
from gpu_npcp._maths.features.autocopula import Autocopula
from gpu_npcp._maths.features.base import Feature
from gpu_npcp._maths.features.gridded import Gridded, LevelScores
from gpu_npcp._maths.features.stretches import Estimated
from gpu_npcp._maths.statistics import STATISTICS, Statistic
from gpu_npcp._progress import Progress

_ELEMENTS_AT_ONCE = 1 << 23
_SORT_CELLS = 1000
_TERM_CELLS = 60
"""What sorting a value and adding a term to a projection cost, against a cell of the sweep."""
_CELLS_A_ROW = 2000
"""Long series have algorithms that cost no more than this."""


def feature_of(statistic: Statistic, n: int, d: int, decided: Decisions) -> Feature | None:
    """Return the statistic's definition by scores, if that is how it is computed."""
    if isinstance(statistic.feature, Autocopula):
        return Autocopula(decided.asked.lag, decided.asked.pairwise)
    question = decided.question
    if statistic.feature:
        has_several_scores = question.is_of_level and statistic.feature.count(n, d) > 1
        if not has_several_scores:
            return statistic.feature
    if not decided.needs_scores:
        return None
    directions = len(decided.asked.directions_for(n, d)) if statistic.projects(d) else None
    if question.is_of_level or question.is_episode:
        return LevelScores(statistic.peaks, directions, statistic.mean, question.is_episode)
    return Gridded(statistic.peaks, directions, statistic.mean)


def has_scores(statistic: Statistic, decided: Decisions) -> bool:
    return statistic.feature is not None or decided.needs_scores


def families(statistics: Sequence[Statistic], d: int, decided: Decisions) -> list[list[Statistic]]:
    """Group the statistics that share their indicators: orthants, half-spaces, then the others."""
    swept = [each for each in statistics if not has_scores(each, decided)]
    groups = [[each for each in swept if each.projects(d) == kind] for kind in (False, True)]
    alone = [[each] for each in statistics if has_scores(each, decided)]
    return [group for group in groups if group] + alone


def count_slopes(feature: Feature, d: int, decided: Decisions) -> int:
    """Return on how many axes a statistic looks for a change of slope: covariates, and then time.

    A bend in a line shows in the steps at other splits, so only a window needs the axis of time.
    """
    question = decided.question
    if not feature.relation_size(d) or question.is_of_level or question.is_episode:
        return 0
    return decided.covariates + bool(decided.trend and decided.asked.has_window)


def rankings(statistic: Statistic, n: int, d: int, decided: Decisions) -> int:
    """Return how many sets of n points the statistic is taken over, or how many scores."""
    feature = feature_of(statistic, n, d, decided)
    if feature:
        count = feature.count(n, d) + d * count_slopes(feature, d, decided)
        if n * count > MAX_RANKS:
            raise ValueError(
                f"rows times scores may be at most {MAX_RANKS:,}; got {n:,} x {count:,}"
            )
        return count
    return len(decided.asked.directions_for(n, d)) if statistic.projects(d) else 1


def sums_scores(statistic: Statistic, decided: Decisions) -> bool:
    """Whether its replicates come from the backend's kernel for scores, and not from estimates."""
    if statistic.feature is None or decided.needs_scores:
        return decided.needs_scores
    settled = decided.for_statistic(statistic)
    return settled.method == "check" or (settled.permutes and statistic.feature.is_sum)


def step_costs(
    n: int, d: int, statistic: Statistic, decided: Decisions
) -> tuple[float, float, float]:
    """Return the rough work of ranking, of the observed sweep and of resampling, in cells."""
    rows = n * rankings(statistic, n, d, decided)
    cells_a_row = min(n, _CELLS_A_ROW)
    feature = feature_of(statistic, n, d, decided)
    if feature:
        observing = rows * _TERM_CELLS * (1 if feature.is_sum else cells_a_row)
        each = rows * _TERM_CELLS // 4 if sums_scores(statistic, decided) else rows * cells_a_row
        if statistic.combines:  # it resamples as it observes
            return rows * _SORT_CELLS, observing + each * decided.n_resamples, 1
        return rows * _SORT_CELLS, observing, each * decided.n_resamples
    ranking = _SORT_CELLS + _TERM_CELLS * d
    return rows * ranking, rows * cells_a_row * 4, rows * cells_a_row * decided.n_resamples


def share_out(
    n: int, d: int, statistics: Sequence[Statistic], decided: Decisions, progress: Progress
) -> Iterator[tuple[list[Statistic], Progress, Progress]]:
    """Yield each family, with the shares of the progress for observing and for resampling it."""
    groups = families(statistics, d, decided)
    costs = [step_costs(n, d, group[0], decided) for group in groups]
    done = 0.0
    total = sum(map(sum, costs))
    for group, (ranking, sweeping, resampling) in zip(groups, costs, strict=True):
        start = done
        middle = done + ranking + sweeping
        done = middle + resampling
        yield group, progress.part(start, middle, total), progress.part(middle, done, total)


def _most_held(statistic: Statistic, n: int, d: int, decided: Decisions) -> int:
    """Return the most rankings or scores that it holds for each row."""
    if not statistic.is_wide:
        return rankings(statistic, n, d, decided)
    parts = statistic.parts(d, decided.question) or [statistic]
    return sum(d + each.feature.most_scores(n, d) for each in parts if each.feature)


def samples_at_once(n: int, d: int, statistics: Sequence[Statistic], decided: Decisions) -> int:
    """Return a batch size that keeps memory bounded."""
    most = max(_most_held(each, n, d, decided) for each in statistics)
    width = most + 4 * d + 4
    if decided.needs_scores:  # what fitting seasons and lines holds at once
        in_bands = (
            d == 1 and not decided.covariates and not any(each.feature for each in statistics)
        )
        width += 8 if in_bands else 2 * most + 24 * d + 12 * decided.covariates
    return max(1, _ELEMENTS_AT_ONCE // (n * width + decided.n_resamples))


def reductions_of(family: Sequence[Statistic]) -> Reductions:
    peaks = [each.peaks for each in family]
    return Reductions(squares=not all(peaks), peaks=any(peaks))


def process_of(decided: Decisions) -> Process:
    return "permutation" if decided.permutes else "hat" if decided.method == "hat" else "check"


def _describe_scores(statistic: Statistic, n: int, d: int, decided: Decisions) -> ScoreWork:
    feature = feature_of(statistic, n, d, decided)
    count = rankings(statistic, n, d, decided)
    assert feature is not None
    basis = decided.covariates + bool(decided.trend)
    squares = feature.form in ("size", "squares") and not basis
    return ScoreWork(
        columns=count,
        process=process_of(decided),
        plain_squares=squares and not feature.floors(d, count).any(),
        basis=basis,
        has_loadings=bool(count_slopes(feature, d, decided)),
        lengths=len(episode_lengths(n)) if decided.asked.shape == "episode" else 0,
        subtracts=feature.leak < 0,
    )


def describe_work(
    shape: tuple[int, int], statistics: Sequence[Statistic], *methods: Decisions, **changes: Any
) -> Work:
    """Describe the testing of one (n, d) sample on the host, but for `changes` to the fields."""
    n, d = shape
    if any(each.combines for each in statistics):
        statistics = [*statistics, STATISTICS["S_max"]]
    question = methods[0].question
    statistics = [part for each in statistics for part in each.parts(d, question) or [each]]
    sweeps = [
        Family(
            rankings(family[0], n, d, decided),
            d > 1 and not family[0].projects(d),
            process_of(decided),
            reductions_of(family),
        )
        for decided in methods
        for family in families(statistics, d, decided)
        if not has_scores(family[0], decided)
    ]
    settled = [(each, decided.for_statistic(each)) for decided in methods for each in statistics]
    scores = [
        _describe_scores(each, n, d, decided)
        for each, decided in settled
        if sums_scores(each, decided)
    ]
    estimates = [
        each.feature
        for each, decided in settled
        if decided.method == "hat" and not decided.needs_scores
        if isinstance(each.feature, Estimated) and hat.suits(each.feature, n, d)
    ]
    shuffles = [
        each.feature
        for each, decided in settled
        if decided.permutes and not decided.needs_scores
        if each.feature and pairs.suits(each.feature, n, d)
    ]
    first = methods[0]
    fields: dict[str, Any] = {
        "samples": 1,
        "replicates": first.n_resamples,
        "continuous": first.asked.has_normal_multipliers,
        "ranks_series": any(
            each.method == "simulation" and bool(each.trend or each.bandwidth != 1)
            for each in methods
        ),
        "extra_rows": 0 if first.bandwidth == "auto" else 2 * (int(first.bandwidth) - 1),
    }
    fields |= {"sweeps": sweeps, "scores": scores, "estimates": estimates, "shuffles": shuffles}
    return Work(n=n, d=d, dtype=first.asked.dtype, **fields | changes)
