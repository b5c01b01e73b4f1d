"""Tests of many series at once."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp import _backends
from gpu_npcp._arrays import Array, to_host
from gpu_npcp._engine.many import Findings, Stack, fewest_usable
from gpu_npcp._engine.patterns import warn_of_patterns
from gpu_npcp._errors import notice, warn_of_dependence, warn_of_ties
from gpu_npcp._input import pieces
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.layout import Layout
from gpu_npcp._input.options import Options, make_options, warn_of_unused_options
from gpu_npcp._input.stack import stack_series
from gpu_npcp._maths.pvalues import LEVEL
from gpu_npcp._maths.sequential import LATEST_LOOK, last_after, look_is_late_enough
from gpu_npcp._maths.statistics import one_statistic
from gpu_npcp._procedures.piecewise import Piecewise, Plan
from gpu_npcp._progress import Progress, progress_bar
from gpu_npcp._results.batch import BatchResult
from gpu_npcp._results.resolution import floor_of_batch, warn_of_floor

_FIRST_SHARE = 0.5
"""Of the work with n_resamples="auto", up to the first look."""
_SERIES_JUDGED = 40


def batch_test(
    series: Any,
    *,
    statistic: str | None = None,
    dim: Hashable = "time",
    client: Any = None,
    **options: Any,
) -> BatchResult:
    """Test each of many series for a change.

    With the same seed, each series gets exactly what `change_point_test` gives it alone. With
    ``n_resamples="auto"``, those that need more replicates for the false discovery rate get them.

    Parameters
    ----------
    series
        A (B, n) or (B, n, d) array; a DataFrame with a series in each column; a DataArray with a
        series at each point of its other dimensions; or a Dataset, whose variables are then the
        columns of each series. A large DataArray is loaded in pieces, so one that is still on disk
        need not fit in memory.
    statistic : str, optional
    dim : str or int
        What time runs along. For xarray, a dimension or coordinate; if none is called "time", the
        default finds the one that holds dates. For a DataFrame, 0 (the default), 1 for a series in
        each row, or the name of a column. For an array, an axis: every other one then spans
        series, so that ``dim=0`` tests each cell of (time, lat, lon). The exception is axis 1 of
        three, which is the default (B, n, d).
    client : distributed.Client or str, optional
        A Dask cluster, or its address, to spread the series over.
    **options
        As for `change_point_test`. With ``nan_policy="omit"`` each series has its own gaps, and
        one that is left too short gives NaN.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> import numpy as np, gpu_npcp as npcp
    >>> stations = np.random.default_rng(0).normal(size=(3, 60))
    >>> stations[1, 20:] += 5
    >>> many = npcp.batch_test(stations, rng=1)
    >>> (many.adjusted_pvalue < 0.01).tolist(), int(many.change_point[1])
    ([False, True, False], 20)
    """
    checked = make_options(options)
    if (
        is_instance(series, "xarray", "DataArray")
        and series.size > pieces.VALUES_A_PIECE
        and not _on_device(series)
    ):
        return test_stack(
            *pieces.cut_grid(series, "time" if dim is None else dim), statistic, checked, client
        )
    values, layout = stack_series(series, dim, _backends.row_flags)
    shape = values.shape[1], values.shape[2]
    if client is not None:
        values = list(pieces.cut(to_host(values), 1, shape[1]))
    return test_stack(values, layout, shape, statistic, checked, client)


def _on_device(array: Any) -> bool:
    return hasattr(array.variable._data, "__cuda_array_interface__")  # `data` would load a file


def test_stack(
    values: Any,
    layout: Layout,
    shape: tuple[int, int],
    statistic: str | None,
    checked: Options,
    client: Any,
) -> BatchResult:
    """Test what `Plan.stack` takes, or a list of its pieces. `shape` is (n, d)."""
    from scipy.stats import false_discovery_control

    chosen = one_statistic(statistic, shape[1])
    checked.check_shape(*shape, [chosen])
    warn_of_unused_options(checked, [chosen], shape[1])
    plan = Plan(layout.times, checked, chosen.name)
    stack: Stack | Piecewise
    if isinstance(values, list):
        stack = Piecewise(values, plan, client)
    else:
        stack = plan.stack(values)
        plan.warn_of_level(values)
    with progress_bar(checked.progress, "Testing series") as progress:
        first = _FIRST_SHARE if checked.sequential else 1
        found = stack.test(progress.part(0, first))
        tested = np.flatnonzero(found.records["before"] >= 0)
        if checked.sequential:
            _settle(stack, found, tested, checked.n_resamples, progress.part(first, 1))

    records = found.records
    records["adjusted_pvalue"][tested] = false_discovery_control(records["pvalue"][tested])
    _notice_untested(records, fewest_usable(chosen, checked))
    patterns = _warn_of_assumptions(stack, found, len(tested), checked)
    kept = checked.for_statistic(chosen).for_result()
    kept = replace(kept, method="+".join(sorted(found.methods)) or kept.method)
    run = chosen.name, str(kept.method), "+".join(sorted(found.backends)) or "none", checked.seed
    details = found.kinds, found.effects, found.periods
    result = BatchResult(*run, records, layout, kept, *details, patterns, found.drawn, found.peaks)
    warn_of_floor(floor_of_batch(result, LEVEL))
    return result


def _settle(
    stack: Stack | Piecewise, found: Findings, tested: Array, look: int, progress: Progress
) -> None:
    """Put the early look off until the series that stop at it are discoveries, and then finish."""
    passes = itertools.count()

    def draw(going: Array, until: int) -> None:
        which, done = tested[going[0]], next(passes)
        share = progress.part(done / (done + 4), (done + 1) / (done + 5))
        found.keep(which, stack.draw_more(which, found.tallies(which), until, share))

    while not look_is_late_enough(tallies := found.tallies(tested), look):
        draw(tallies.open(), look := min(2 * look + 1, LATEST_LOOK))
    draw(tallies.open(look), last_after(look))
    found.records["pvalue"][tested] = found.tallies(tested).pvalues(look)[0]
    progress.update(1.0)


def _notice_untested(records: Array, shortest: int) -> None:
    if len(lengths := records["n"][records["before"] < 0]):
        message = (
            f"{len(lengths):,} of {len(records):,} series have fewer than {shortest} usable rows"
        )
        seasons = ", or too few for their seasons" * bool(lengths.max() >= shortest)
        notice(f"{message}{seasons}; their results are NaN")


def _warn_of_assumptions(
    stack: Stack | Piecewise, found: Findings, tested: int, options: Options
) -> tuple[str, ...]:
    """Return the sentences on cycles and trends. A few of the suspect series speak for them all."""
    dependent, suspects = found.records["dependent"], np.flatnonzero(found.patterned)
    chosen = suspects[:: -(-len(suspects) // _SERIES_JUDGED) or 1]
    scale, judged, sentences = len(suspects) / max(1, len(chosen)), stack.patterns(chosen), []
    for name in ("season", "trend"):
        said = [patterns[name] for patterns in judged if name in patterns]
        if _more_than_chance(count := round(scale * len(said)), tested) and len(said) > (scale > 1):
            subject = f"{'about ' * (scale > 1)}{count:,} of {tested:,} series have"
            warn_of_patterns(subject, [(name, words := statistics.mode(said))])
            sentences.append(f"{subject.capitalize()} {words}.")
    explained = scale * np.sum(dependent[chosen] & np.array(list(map(bool, judged)), bool))
    flagged = int(dependent.sum())
    if (not sentences or 2 * explained < flagged) and _more_than_chance(flagged, tested):
        warn_of_dependence(f"{flagged:,} of {tested:,} series are", options.permutes)
    if found.records["tied"].any():
        warn_of_ties()
    return tuple(sentences)


def _more_than_chance(flagged: int, tested: int) -> bool:
    """Among thousands of independent series a few always look autocorrelated."""
    from scipy.special import bdtrc

    return bool(flagged and bdtrc(flagged - 1, tested, 0.01) < 0.02)
