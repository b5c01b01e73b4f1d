"""Tests of one series for one change."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import device_of
from gpu_npcp._backends.base import Backend
from gpu_npcp._engine.adjustment.covariate_doubts import warn_of_covariates
from gpu_npcp._engine.adjustment.overlooked import Patterns, find_patterns, warn_of_patterns
from gpu_npcp._engine.adjustment.settling import settle_sample
from gpu_npcp._engine.level_warnings import warn_of_level
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._engine.testing import Batch, Outcome
from gpu_npcp._errors import warn_of_dependence
from gpu_npcp._input.decisions import Decisions, decide, warn_of_unused_options
from gpu_npcp._input.encoding import as_shown, encode, statistic_for, suited, takes_one_each
from gpu_npcp._input.options import KEYWORDS, Options, SharedOptions
from gpu_npcp._input.sample import Sample, make_sample
from gpu_npcp._maths.features.of_the_user import Kernel, Scores
from gpu_npcp._maths.pvalues import LEVEL, may_reject
from gpu_npcp._maths.statistics import (
    Statistic,
    listed_statistics,
    one_statistic,
    several_statistics,
)
from gpu_npcp._procedures.shared_options import lists_options
from gpu_npcp._progress import progress_bar
from gpu_npcp._results.one_series import ChangePointResult, Comparison
from gpu_npcp._results.stored_fields import run_fields
from gpu_npcp._results.words.pvalue_floor import floor_of_tests, warn_of_floor


def change_point_test(
    x: Any,
    *,
    statistic: str | Scores | Kernel | None = None,
    method: str | None = Options.method,
    n_resamples: int | str = Options.n_resamples,
    multipliers: Any = Options.multipliers,
    directions: Any = Options.directions,
    scale: str | None = Options.scale,
    gamma: float = Options.gamma,
    bandwidth: int | str | None = Options.bandwidth,
    window: str = Options.window,
    nan_policy: str = Options.nan_policy,
    rng: Any = Options.rng,
    backend: str = Options.backend,
    dtype: Any = Options.dtype,
    progress: bool | None = Options.progress,
    lag: int = Options.lag,
    season: Any = Options.season,
    trend: str | None = Options.trend,
    pairwise: bool = Options.pairwise,
    given: Any = Options.given,
    at: Any = Options.at,
    between: tuple[Any, Any] | None = Options.between,
    shape: str = Options.shape,
    alternative: str = Options.alternative,
    margin: float = Options.margin,
    column_types: str | Mapping[Any, str] | None = Options.column_types,
) -> ChangePointResult:
    """Test whether the distribution of a series changed, and estimate when.

    Parameters
    ----------
    x : array-like, shape (n,) or (n, d)
        Rows in time order: a list, or NumPy, pandas, polars, xarray, CuPy or DLPack data.
    statistic : str, Scores or Kernel, optional
        "S_max", "S_mean", "T_max" or "T_mean" (orthants); "U_max", "U_mean", "V_max" or "V_mean"
        (half-spaces). The default is "S_max" for one column and "V_mean" for more. "omnibus" sees
        changes of location, spread and dependence alike. For one feature there are "mean",
        "variance", "gini", "autocovariance", "gev_location", "gev_scale", "gev_shape", "pettitt",
        "snht" and "buishand" (one column); "covariance" (two); "kendall", "spearman" and "copula".
        "autocopula" looks for a change in the serial dependence of one column, and "stationarity"
        joins that test with "S_max". For up to 20,000 columns there are "energy", for a slight
        change in many; "sparse", for a shift in a few; and "combined", which sees both of those,
        and changes of spread and dependence. `Scores` and `Kernel` make a statistic of your own.
    method : {"check", "hat", "permutation", "simulation"}, optional
        How the p-value is found: by default in the statistic's own way, which for the paper's is
        "check". "check" and "hat" are multiplier bootstraps. "permutation" is
        exact for independent rows. "simulation" is for the ranks of one column: the paper's
        statistics, "omnibus" and "pettitt". With ``bandwidth="auto"`` it simulates AR(1) noise.
    n_resamples : int or "auto"
        The number N of replicates: copies of the statistic that are simulated under no change. The
        p-value is (1 + #{replicate >= observed}) / (N + 1).
        "auto" draws only until the verdict is settled, and gives a valid p-value from 0.001 up.
    multipliers : {"normal", "rademacher"} or array, shape (N, n)
        The random weights of the bootstrap. An array is used as it is, and sets N.
        With a bandwidth b above 1 it holds the draws to
        average, and has n + 2 b - 2 columns.
    directions : int or array, shape (m, d), optional
        The directions onto which the half-space statistics U and V project the columns.
        By default there are 8 for d = 2, 32 for d = 3, and 16 d above that.
    scale : {"std", "rank", None}
        What is done to the columns before they are projected. With None, as in the paper, the
        half-space tests depend on the units.
    gamma : float
        From 0 to 0.5. Larger values give more weight to changes near the ends.
    bandwidth : int or "auto", optional
        Above 1 the multipliers are moving averages of 2 * bandwidth - 1 draws, which allows for
        serial dependence. "auto" chooses it from the data. The default is 1, but for
        "autocopula" and "stationarity" it is "auto", and they raise any bandwidth to lag + 1.
    window : {"parzen", "bartlett"}
        The weights of that moving average.
    nan_policy : {"raise", "omit"}
        "omit" leaves out rows with a missing value; locations still count the rows as given.
    rng : int or numpy.random.Generator, optional
        A seed, or whatever else `numpy.random.default_rng` takes. It makes the result repeatable.
    backend : {"auto", "cuda", "numba", "numpy"}
        "auto" takes GPU_NPCP_BACKEND if that is set, or else the fastest that works.
    dtype : {"float32", "float64"}
        The precision of the replicates. The observed statistic is always float64.
    progress : bool, optional
        By default a bar appears in a terminal or notebook once the work proves slow.
    lag : int
        How many rows apart the compared values lie, for "autocovariance", "autocopula" and
        "stationarity".
    season : int, "auto" or array, shape (n,), optional
        Compares each row only with those of its season. Give the period in rows, or a label for
        each row. "auto" reads the calendar from the time labels, or with none looks for a period,
        and uses it only if a cycle is there.
    trend : {"linear"}, optional
        Tests for a break beyond one straight line: in level, slope or spread.
    pairwise : bool
        "autocopula" compares the joint law of lag + 1 successive values, or with `pairwise` that of
        the first and the last alone. "stationarity" then joins the tests of each lag up to `lag`.
    given : array-like, shape (n,) or (n, p), or list of str, optional
        Up to 20 covariates, or the names of those among the columns of x. The test is then for a
        change beyond what they explain: in the level, the spread or the slopes on them. They are
        aligned with x by their labels, where both have labels.
    at : label, optional
        A date that was known before the data were seen: the label of the first row after the
        change, such as 1975, "2005-01", a Timestamp, a Period or a cftime date. One between two
        rows means the next row. With no labels, ``x[:at]`` is before the change.
    between : pair of labels, optional
        A window, with both its ends, in which that row lies.
    shape : {"step", "episode"}
        An episode is a change that ends again. `at` and `between` are then about its start.
    alternative : {"two-sided", "greater", "less"}
        The level after the change, or within the episode, against that of the other rows. It takes
        one column. For a statistic such as "variance" it is about that feature.
    margin : float
        Rejects only for a change of level that is larger than this, in the units of the one column.
    column_types : str or dict, optional
        "category", "degrees", "radians" or "number": for all the columns, or by name as in
        ``{"wind": "degrees"}``. A Categorical needs none, and nor do values such as "<0.5". With
        categories or angles the default statistic is "energy" for one column and "combined" for
        more, or beyond 2,000 rows "omnibus".

    Returns
    -------
    ChangePointResult
        The p-value, the estimated change point and what changed. It prints as a short verdict.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> result = npcp.change_point_test(npcp.load_example("nile"), rng=1)
    >>> result.label_before, round(result.statistic, 6), result.pvalue
    (1898, 0.812836, 0.0001)
    """
    arguments = locals()
    decided = decide({name: arguments[name] for name in KEYWORDS})
    sample = _sample(x, decided.asked, [one_statistic(statistic, 1)])
    chosen = statistic_for(statistic, sample, decided.asked)
    return run_tests(sample, [chosen], decided)[chosen.name]


@lists_options(change_point_test)
def compare_statistics(
    x: Any,
    statistics: Iterable[str | Scores | Kernel] | None = None,
    **options: Unpack[SharedOptions],
) -> Comparison:
    """Test one series with several statistics, on the same random draws.

    This shows how far the statistics agree. The smallest of their p-values overstates the
    evidence, so choose in advance which one you will report.

    Parameters
    ----------
    x : array-like, shape (n,) or (n, d)
        Rows in time order, in any form that `change_point_test` takes.
    statistics : list of str, Scores or Kernel, optional
        By default the paper's eight, or for one column the four of S and T, which U and V then are.
    **options
        The options of `change_point_test`, which are listed below.

    Returns
    -------
    Comparison
        A mapping from each name to its `ChangePointResult`, which prints as a table.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> table = npcp.compare_statistics(npcp.load_example("atlantic_hurricanes"), rng=1)
    >>> len(table), table["S_max"].label_before, table["V_mean"].pvalue < 0.05
    (8, 1994, True)
    """
    decided = decide(options)
    statistics = None if statistics is None else listed_statistics(statistics)
    sample = _sample(x, decided.asked, several_statistics(statistics, 1))
    tested, _ = encode(sample, one_statistic(None, 1), decided.asked)
    return Comparison(
        run_tests(sample, several_statistics(statistics, len(tested.columns)), decided)
    )


def _sample(x: Any, asked: Options, statistics: Sequence[Statistic]) -> Sample:
    may_be_wide = any(each.is_wide for each in statistics)
    return make_sample(
        x,
        asked.nan_policy,
        _backends.row_flags,
        given=asked.given,
        may_be_wide=may_be_wide,
        column_types=asked.column_types,
    )


def run_tests(
    sample: Sample, statistics: Sequence[Statistic], decided: Decisions
) -> dict[str, ChangePointResult]:
    """Statistics that need the columns in another form are tested apart."""
    forms: dict[Any, list[Statistic]] = {}
    for each in statistics:
        form = sample.types and (takes_one_each(each, decided.asked), each.has_outlines)
        forms.setdefault(form, []).append(each)
    results: dict[str, ChangePointResult] = {}
    for some in forms.values():
        own = sample
        for each in some:
            own = suited(own, each, decided.asked)
        results |= _run_alike(own, some, decided)
    warn_of_floor(floor_of_tests(results.values(), LEVEL))
    return {each.name: results[each.name] for each in statistics}


def _run_alike(
    given: Sample, statistics: Sequence[Statistic], decided: Decisions
) -> dict[str, ChangePointResult]:
    sample, owners = encode(given, statistics[0], decided.asked)
    n, d = sample.values.shape
    decided = decided.with_covariates(sample.covariate_names)
    supplied = decided.asked.supplies_multipliers
    if (
        supplied
        and decided.bandwidth == 1
        and decided.asked.multipliers.shape[1] == len(sample.labels) != n
    ):
        decided = decided.as_if_asked(multipliers=decided.asked.multipliers[:, sample.rows])
    decided.check_shape(n, d, statistics)
    warn_of_unused_options(decided, statistics, d)
    calendar, setting = settle_sample(sample, decided)
    decided = setting.decided
    for each in statistics:
        warn_of_level(sample.values.reshape(1, n, d), each, decided)

    def work(backend: Backend) -> tuple[str, dict[str, Outcome], Patterns]:
        batch = Batch(backend, sample.values.reshape(1, n, d), decided, setting.model)
        with progress_bar(decided.asked.progress, "Resampling") as progress:
            outcomes = batch.test(statistics, progress)
        patterns: Patterns = {}
        if batch.patterned(statistics[0])[0]:
            patterns = find_patterns(batch.on_host[0], sample.rows, calendar, setting)
        warn_of_patterns("x has", patterns.items())
        if not patterns and any(batch.unheeded_dependence(each)[0] for each in statistics):
            warn_of_dependence("x is", decided.method)
        return backend.name, outcomes, patterns

    expected = describe_work((n, d), statistics, decided, device=device_of(sample.values))
    backend, outcomes, patterns = _backends.run(decided.asked.backend, work, expected)

    found = [
        int(each.split[0])
        for each in outcomes.values()
        if may_reject(each.pvalue[0], each.drawn[0])
    ]
    doubts = warn_of_covariates(sample, setting.model, found[:1])
    results = {}
    for each in statistics:
        outcome = outcomes[each.name]
        split = int(outcome.split[0])
        posteriors = outcome.persistence
        shown = as_shown(given, [split] if outcome.stop is None else [split, int(outcome.stop[0])])
        results[each.name] = ChangePointResult(
            statistic=float(outcome.statistic[0]),
            pvalue=float(outcome.pvalue[0]),
            change_point=sample.change_point(split),
            label_before=sample.label(split - 1),
            label_after=sample.label(split),
            profile=sample.spread_profile(outcome.profile[0]),
            null_distribution=outcome.replicates[0, : outcome.drawn[0]],
            persistence=None if outcome.coefficients is None else float(outcome.coefficients[0]),
            episode=None
            if outcome.stop is None
            else (sample.change_point(split), sample.change_point(int(outcome.stop[0]))),
            _longer_memory=posteriors is not None and bool(posteriors.longer_memory[0]),
            _components=_components_of(outcome, sample),
            _untied=bool(outcome.untied[0]),
            _doubts=doubts,
            _witnesses=() if outcome.witnesses is None else (outcome.witnesses[0],),
            _changed=None
            if outcome.changed is None
            else tuple(np.unique(owners[outcome.changed[0]]).tolist()),
            **run_fields(shown, each, setting, int(outcome.bandwidths[0]), backend, patterns, d),
        )
    return results


def _components_of(outcome: Outcome, sample: Sample) -> tuple[dict[str, Any], ...]:
    parts = outcome.components
    if parts is None:
        return ()
    return tuple(
        {
            "name": name,
            "statistic": float(parts.values[at, 0]),
            "pvalue": float(parts.pvalues[at, 0]),
            "change_point": sample.change_point(parts.splits[at, 0]),
            "label_before": sample.label(parts.splits[at, 0] - 1),
        }
        for at, name in enumerate(parts.names)
    )
