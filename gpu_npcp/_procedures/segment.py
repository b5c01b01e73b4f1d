"""Several changes in one series."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import to_host
from gpu_npcp._backends.base import Backend
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._checks import check_integer, check_probability
from gpu_npcp._engine.batch import Batch
from gpu_npcp._engine.calendar import settle_sample
from gpu_npcp._engine.doubts import warn_of_level
from gpu_npcp._engine.features import Scored
from gpu_npcp._engine.patterns import find_patterns, warn_of_patterns
from gpu_npcp._engine.planning import describe_work
from gpu_npcp._engine.search import Search
from gpu_npcp._errors import warn_of_dependence, warn_of_ties
from gpu_npcp._input.options import check_resolution, make_options, warn_of_unused_options
from gpu_npcp._input.sample import Sample, make_sample
from gpu_npcp._maths import dependence
from gpu_npcp._maths.anomalies import adjusted
from gpu_npcp._maths.statistics import one_statistic
from gpu_npcp._maths.steps import best_fit, fit_steps, is_staircase, without_steps
from gpu_npcp._progress import progress_bar
from gpu_npcp._results.records import run_fields
from gpu_npcp._results.segmentation import Segmentation


def find_change_points(
    x: Any,
    alpha: float = 0.05,
    *,
    statistic: str | None = None,
    min_size: int | None = None,
    **options: Any,
) -> Segmentation:
    """Find any number of changes, with no penalty to tune.

    Parameters
    ----------
    x : array-like, shape (n,) or (n, d)
    alpha : float
        The chance of reporting any change when there is none.
    statistic : str, optional
    min_size : int, optional
        The fewest rows in a segment: by default 5, or half of a shorter series, or
        what the statistic needs.
    **options
        As for `change_point_test`, except that multipliers cannot be an array.

    Returns
    -------
    Segmentation

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> found = npcp.find_change_points(npcp.load_example("nile"), rng=1)
    >>> found.change_points.tolist(), found.labels_before
    ([28], (1898,))
    """
    alpha, checked = check_probability("alpha", alpha), make_options(options)
    checked.refuse_supplied_multipliers("find_change_points")
    check_resolution(alpha, checked)
    sample = make_sample(x, checked.nan_policy, _backends.row_flags)
    sample = Sample(to_host(sample.values), sample.rows, sample.labels, sample.columns)
    n, d = sample.values.shape
    chosen = one_statistic(statistic, d)
    checked.check_shape(n, d, [chosen])
    warn_of_unused_options(checked, [chosen], d)
    calendar, setting = settle_sample(sample, checked)
    checked, timing = setting.options, setting.timing
    warn_of_level(sample.values[None], chosen, checked)
    permutes, checked = checked.permutes, checked.for_statistic(chosen)
    least = -(-checked.fewest_rows(chosen) // 2)
    if n < 2 * least:
        raise ValueError(f"two segments need {2 * least} rows for this statistic; got {n}")
    size = max(least, min(5, n // 2))
    if min_size is not None:
        size = check_integer("min_size", min_size, least, n // 2)

    whole = Batch(NumpyBackend(), sample.values[None], checked, timing)
    view = whole.view(chosen)
    fits = fit_steps(view.persistent()[0] if isinstance(view, Scored) else sample.values)
    steps = best_fit(fits)
    autocorrelations, bandwidth = steps.autocorrelations, checked.bandwidth
    if bandwidth == "auto":
        count = len(steps.edges) - 2
        bandwidth = int(
            dependence.choose_bandwidths(
                autocorrelations, n, checked.window, count, chosen.clustering(d)
            )[0]
        )
    # Dependent multipliers carry a change into the replicates, which then hide it in any short
    # interval. So where the steps are clear, the replicates come from the series without them.
    clear = bandwidth != 1 and steps.cautious_criterion < fits[0].cautious_criterion
    levelled = None
    if clear:
        plain = (
            sample.values
            if timing is None
            else adjusted(whole.on_host, timing, for_ranks=False)[1][0]
        )
        levelled = without_steps(plain, steps)
    patterns = {}
    if whole.patterned(chosen)[0]:
        patterns = find_patterns(sample.values, sample.rows, calendar, setting)
        if "trend" in patterns and is_staircase(sample.values, calendar.clock.times[sample.rows]):
            del patterns["trend"]
    warn_of_patterns("x has", patterns.items())
    judged = checked.assumes_independence and n >= dependence.MIN_ROWS_TO_WARN
    if judged and not patterns and dependence.clearly_dependent(autocorrelations)[0]:
        warn_of_dependence("x is", permutes)

    def work(backend: Backend) -> tuple[str, int, list[int], list[float]]:
        if whole.unheeded_ties(chosen):
            warn_of_ties()
        with progress_bar(checked.progress, "Searching") as progress:
            search = Search(
                backend,
                sample.values,
                levelled,
                chosen,
                checked,
                int(bandwidth),
                size,
                timing,
                progress,
            )
            found = search.run(alpha)
            progress.update(1.0)
        return backend.name, search.most_drawn, *found

    # A search with a few changes costs about ten tests, in many small batches.
    expected = describe_work((n, d), [chosen], checked, samples=10, batches=40)
    backend, drawn, splits, pvalues = _backends.run(checked.backend, work, expected)
    return Segmentation(
        change_points=np.array([sample.change_point(split) for split in splits], np.int64),
        pvalues=np.array(pvalues),
        labels_before=tuple(sample.label(split - 1) for split in splits),
        labels_after=tuple(sample.label(split) for split in splits),
        alpha=alpha,
        _drawn=drawn,
        **run_fields(sample, chosen, setting, bandwidth, backend, patterns),
    )
