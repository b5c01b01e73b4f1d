"""The thresholds of a closed-end monitor, from null paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array
from gpu_npcp._backends.base import Backend, PathPlan
from gpu_npcp._backends.work import Work
from gpu_npcp._engine.observation import TIE_TOLERANCE, make_draws
from gpu_npcp._errors import DataWarning, NpcpWarning, TiesWarning
from gpu_npcp._input import pairings
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation import long_run_variance
from gpu_npcp._maths.detectors import closed_end
from gpu_npcp._maths.detectors.closed_end import DETECTORS, Learned, Weights, step_of_each
from gpu_npcp._monitoring.learning import Doubt
from gpu_npcp._monitoring.settings import MOST_CLOSED_END_ROWS, Settings
from gpu_npcp._progress import progress_bar

_FEWEST_OTHER_ROWS = 10
"""That differ from the commonest. With 5 among 100 a monitor rings in 9%, and with 15 in 6.5%."""
_POINTS_LOOKED_AT = 200
_FEWEST_BELOW = 2
"""The detectors count the rows below each point, so there must be some on average."""


def settle_method(settings: Settings, learning: Array, decided: Decisions) -> Settings:
    """Simulate where that is exact: for one column of independent rows with no ties."""
    m, d = learning.shape
    assert settings.horizon is not None
    if m + settings.horizon > MOST_CLOSED_END_ROWS:
        raise ValueError(
            f"the learning rows and the horizon may be at most {MOST_CLOSED_END_ROWS:,} together; "
            f"got {m:,} and {settings.horizon:,}. Leave out horizon=..., or average the rows"
        )
    obstacles = pairings.among(
        {
            pairings.COLUMNS: d > 1,
            pairings.SEASON: decided.season is not None,
            pairings.COVARIATES: decided.covariates,
            pairings.BANDWIDTH: settings.bandwidth > 1,
            pairings.OTHER_MULTIPLIERS: not decided.asked.has_normal_multipliers,
        }
    )
    if settings.method is None:
        method = "multipliers" if obstacles or _has_ties(learning) else "simulation"
        return replace(settings, method=method)
    pairings.refuse_invalid(obstacles, [pairings.MONITOR, f'method="{settings.method}"'])
    return settings


def _has_ties(learning: Array) -> bool:
    return len(np.unique(learning)) < learning.size


def doubts_of(settings: Settings, learning: Array, decided: Decisions) -> list[Doubt]:
    """Say where the method is known to miss the chance of a false alarm."""
    if settings.method == "simulation":
        words = (
            'the learning sample has ties, and with many of them method="simulation" rings too '
            'often; method="multipliers" allows for them'
        )
        return [Doubt(words, TiesWarning)] if _has_ties(learning) else []
    doubts = []
    commonest = np.unique(learning, axis=0, return_counts=True)[1].max()
    others = len(learning) - commonest
    if others < min(_FEWEST_OTHER_ROWS, commonest):
        words = (
            f"all but {others} of the learning rows are the same, which says too little of how "
            "often others come, so false alarms can be twice as likely; learn from more rows"
        )
        doubts.append(Doubt(words, TiesWarning))
    some = learning[:: 1 + len(learning) // _POINTS_LOOKED_AT]
    others_below = closed_end.at_or_below(learning, some).sum(axis=1).mean() - 1
    if learning.shape[1] > 1 and others_below < _FEWEST_BELOW:
        words = (
            "hardly a learning row lies below another in every column, so the monitor may miss "
            "even a large change; give it fewer columns, or more learning rows"
        )
        doubts.append(Doubt(words, DataWarning))
    if settings.detector == "R" and not decided.asked.supplies_multipliers:
        words = (
            'with multipliers, detector="R" can raise twice as many false alarms as it is set '
            'for; detector="T" does not'
        )
        doubts.append(Doubt(words, NpcpWarning))
    return doubts


def path_plan(settings: Settings, learning: Array, decided: Decisions) -> PathPlan:
    """With multipliers the learning sample plays the whole record, on a shrunken clock."""
    assert settings.horizon is not None
    m = len(learning)
    new_rows = settings.horizon
    learned = None
    if settings.method == "multipliers":
        m = closed_end.shrunken_learning(m, settings.horizon)
        new_rows = len(learning) - m
        _check_shrunken_clock(settings, len(learning), m)
        learned = Learned.of(learning, m)
    detector = DETECTORS[settings.detector]
    return PathPlan(
        detector=detector,
        learning=m,
        weights=Weights.of(detector, m, new_rows, settings.gamma),
        steps=step_of_each(new_rows, settings.steps),
        learned=learned,
        draws=make_draws(decided, np.array([settings.bandwidth])),
        n_resamples=settings.n_resamples,
        dtype=decided.asked.dtype,
    )


def _check_shrunken_clock(settings: Settings, m: int, shrunken: int) -> None:
    if shrunken < 1:
        raise ValueError(
            f"multipliers cannot reach a horizon of {settings.horizon:,} rows from {m:,} learning "
            "rows; give a shorter one, or leave out horizon=..."
        )
    if settings.steps > m - shrunken:
        raise ValueError(
            f"with multipliers, these learning rows and this horizon allow at most "
            f"{m - shrunken:,} steps; got {settings.steps:,}"
        )


def find_thresholds(settings: Settings, learning: Array, decided: Decisions) -> tuple[Array, str]:
    """Return the threshold at each new row, and the name of the backend that found them."""
    assert settings.horizon is not None
    plan = path_plan(settings, learning, decided)

    def work(backend: Backend) -> tuple[Array, str]:
        with progress_bar(decided.asked.progress, "Finding thresholds") as progress:
            return backend.null_paths(plan, progress), backend.name

    expected = Work(
        samples=1,
        n=plan.size.n,
        d=learning.shape[1],
        sweeps=(),
        replicates=plan.n_resamples,
        dtype=plan.dtype,
        paths=[plan.size],
        extra_rows=plan.draws.extra_rows,
    )
    maxima, name = _backends.run(decided.asked.backend, work, expected)
    if settings.bandwidth > 1 and not decided.asked.supplies_multipliers:
        # The paths have the autocovariances of the learning sample, and the new rows the true ones.
        ratios = long_run_variance.estimate_over_truth(
            len(learning), settings.bandwidth, settings.window, plan.n_resamples
        )
        maxima = maxima / (np.sqrt(ratios) if plan.detector.peaks else ratios)
    rounding = TIE_TOLERANCE[plan.dtype.itemsize]
    by_step = closed_end.stepped_thresholds(maxima, settings.alpha, rounding)
    return by_step[step_of_each(settings.horizon, settings.steps)], name
