"""`power_study`: plans the work, keeps the checkpoint, and makes the table."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from gpu_npcp._checks import check_integer, check_probability, show
from gpu_npcp._engine.observation import lowest_that_tie
from gpu_npcp._errors import BackendWarning, warn, warn_of_unused
from gpu_npcp._files.checkpoints import Saver, holding
from gpu_npcp._input import pairings
from gpu_npcp._input.decisions import check_resolution, decide
from gpu_npcp._input.options import StudyOptions
from gpu_npcp._maths.pooled_replicates import pooled_rate
from gpu_npcp._maths.pvalues import exact_interval, resamples_needed
from gpu_npcp._maths.statistics import listed_statistics
from gpu_npcp._procedures.one_series import change_point_test
from gpu_npcp._procedures.power.checkpoint import Checkpoint
from gpu_npcp._procedures.power.experiments import BLOCK, Design, Experiment, make_experiments
from gpu_npcp._procedures.power.runners import run_pieces
from gpu_npcp._procedures.power.scenarios import Scenario
from gpu_npcp._procedures.shared_options import lists_options
from gpu_npcp._progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLES = 10_000_000
_PIECE_CELLS = 5e10
"""A few seconds on a CPU, and enough to fill a GPU."""
_PIECE_VALUES = 1 << 22
_PIECE_BLOCKS = 20


@lists_options(change_point_test)
def power_study(
    scenarios: Scenario | Iterable[Scenario],
    statistics: Iterable[str] | None = None,
    *,
    method: str | Iterable[str] | None = None,
    n_samples: int = 1000,
    n_resamples: int | str = 999,
    alpha: float = 0.05,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[StudyOptions],
) -> pd.DataFrame:
    """Estimate by simulation how often the tests reject.

    Parameters
    ----------
    scenarios : Scenario or list of them
        `scenario_grid` makes such lists.
    statistics : list of str, optional
        By default the paper's, as far as they apply to each scenario.
    method : str or list of str
        By default each statistic's own. All methods see the same samples.
    n_samples : int
        How many series are simulated for each scenario. Every sample has its own replicates.
    n_resamples : int, "auto" or "pooled"
        The number of replicates in each test. "pooled" takes one from each sample, and one
        critical value from all of them. That is many times faster, and approximate. The interval
        then includes the error of the critical value.
    alpha : float
        A test rejects when its p-value is at most this.
    client : distributed.Client or str, optional
        A Dask client or scheduler address. Each worker picks its own backend.
    checkpoint : path, optional
        Finished work is saved there, and the same call resumes from it. With ``rng=None`` it also
        supplies the seed. Only one study at a time may use it.
    **options
        The options of `change_point_test`, which are listed below. The tests are given each
        scenario's own covariates, unless ``given=False`` withholds them. An array as `given` serves
        scenarios that have none.

    Returns
    -------
    DataFrame
        A row for each scenario, method and statistic. ``rejection_rate`` is a fraction, with the
        exact 95% interval ``ci_low`` to ``ci_high``. ``location_error`` is the mean distance in
        rows from the estimated change to the true one, over all samples. ``attrs["seed"]``
        repeats the study.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> grid = npcp.scenario_grid(50, stats.norm(0, 1), [None, stats.norm(2, 1)])
    >>> table = npcp.power_study(grid, ["S_max"], n_samples=100, rng=1)
    >>> (table["rejection_rate"] > 0.9).tolist()
    [False, True]
    """
    listed: list[Any] = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    for scenario in listed or [None]:
        if not isinstance(scenario, Scenario):
            raise TypeError(f"scenarios must be one or more of Scenario; got {show(scenario)}")
    methods: list[Any] = [method]
    if isinstance(method, Iterable) and not isinstance(method, str):
        methods = list(dict.fromkeys(method))
    if not methods:
        raise ValueError("method must name at least one method; got none")
    names = None if statistics is None else listed_statistics(statistics)
    keywords = {**options, "n_resamples": n_resamples}
    designs = [(scenario, methods) for scenario in listed]
    return run_study(designs, names, n_samples, alpha, client, checkpoint, keywords)


def plot_power(table: pd.DataFrame, x: str | None = None, axes: Any = None) -> Any:
    """Draw the power curves of a table from `power_study`; return the Matplotlib axes.

    Parameters
    ----------
    table : DataFrame
        What `power_study` returned.
    x : str, optional
        The column along the curves: by default the first of "n", "t", "after" and "before" that
        varies. The others make the panels. It may also be a column that you have added.
    axes : optional
        Matplotlib axes to draw on, one for each panel.

    Returns
    -------
    ndarray of Matplotlib axes

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> grid = npcp.scenario_grid([20, 40], stats.norm(0, 1), stats.norm(1, 1))
    >>> len(npcp.plot_power(npcp.power_study(grid, n_samples=50, rng=1)))
    1
    """
    from gpu_npcp._results.plots import power_figure

    return power_figure.plot_power(table, x, axes)


def run_study(
    designs: Sequence[Design],
    statistics: Sequence[str] | None,
    n_samples: int,
    alpha: float,
    client: Any,
    path: str | os.PathLike[str] | None,
    keywords: dict[str, Any],
) -> pd.DataFrame:
    """Run scenarios that each have their own methods."""
    n_samples = check_integer("n_samples", n_samples, 1, MAX_SAMPLES)
    alpha = check_probability("alpha", alpha)
    with holding(path, "study") as file:
        checkpoint = Checkpoint(file)
        if keywords.get("rng") is None:
            keywords = keywords | {"rng": checkpoint.seed}
        decided = decide(keywords | {"given": None}, pairings.STUDY)
        if not decided.asked.pools:
            check_resolution(alpha, decided)
        elif n_samples < resamples_needed(alpha):
            raise ValueError(
                f'with n_resamples="pooled" the samples give the critical value, so n_samples must '
                f"be at least {resamples_needed(alpha):,} for alpha = {alpha}; got {n_samples:,}"
            )
        if decided.asked.nan_policy != "raise":
            warn_of_unused('nan_policy="omit"', "a law may not give missing values")
        keywords = keywords | {"rng": decided.asked.rng}
        experiments = checkpoint.begin(
            make_experiments(designs, statistics, n_samples, alpha, keywords)
        )
        backends = _finish(experiments, checkpoint, client, decided.asked.progress)
    table = _make_table(experiments, checkpoint)
    table.attrs = {"seed": decided.asked.rng, "alpha": alpha, "backends": sorted(backends)}
    return table


def _unfinished(experiment: Experiment, finished: dict[str, Any]) -> list[range]:
    by_memory = _PIECE_VALUES // (BLOCK * experiment.scenario.n * experiment.width)
    most = min(_PIECE_BLOCKS, by_memory, _PIECE_CELLS // experiment.block_cells)
    runs: list[range] = []
    for block in range(experiment.blocks):
        if str(block) in finished:
            continue
        if runs and runs[-1].stop == block and len(runs[-1]) < most:
            runs[-1] = range(runs[-1].start, block + 1)
        else:
            runs.append(range(block, block + 1))
    return runs


def _finish(
    experiments: Sequence[Experiment], checkpoint: Checkpoint, client: Any, show_bar: bool | None
) -> set[str]:
    """Run the blocks that the checkpoint lacks, and return the backends that did."""
    todo = [
        (number, blocks)
        for number, experiment in enumerate(experiments)
        for blocks in _unfinished(experiment, checkpoint.blocks(number))
    ]
    pieces = [(experiments[number], blocks) for number, blocks in todo]
    backends = set[str]()
    told = set[str]()
    with (
        Saver(checkpoint.save, "study") as saver,
        progress_bar(show_bar, "Power study") as progress,
        contextlib.closing(run_pieces(pieces, client, progress)) as results,
    ):
        for index, tally in results:
            number, blocks = todo[index]
            counts = dict(zip(map(str, blocks), tally.blocks, strict=True))
            with saver.adding():
                checkpoint.blocks(number).update(counts)
            backends.add(tally.backend)
            for message in sorted(set(tally.fallbacks) - told):
                told.add(message)
                warn(("On a Dask worker: " if client is not None else "") + message, BackendWarning)
    return backends


def _rate(outcomes: Sequence[Any], experiment: Experiment) -> tuple[float, float, float]:
    """Return the rejection rate and its interval, from what the blocks of one test hold."""
    asked = experiment.tests[0].asked
    if not asked.pools:
        rejections = sum(outcomes)
        return rejections / experiment.n_samples, *exact_interval(rejections, experiment.n_samples)
    statistics, replicates = np.concatenate(outcomes).T
    return pooled_rate(lowest_that_tie(statistics, asked.dtype), replicates, experiment.alpha)


def _make_table(experiments: Sequence[Experiment], checkpoint: Checkpoint) -> pd.DataFrame:
    import pandas as pd

    rows = []
    for number, experiment in enumerate(experiments):
        scenario = experiment.scenario
        total = experiment.n_samples
        changes = scenario.changes
        blocks = list(checkpoint.blocks(number).values())
        for method, decided in enumerate(experiment.tests):
            for at, each in enumerate(experiment.statistics):
                outcomes, errors = zip(*(block[method][at] for block in blocks), strict=True)
                rate, low, high = _rate(outcomes, experiment)
                rows.append(
                    {
                        "scenario": experiment.label,
                        "before": experiment.laws[0],
                        "after": experiment.laws[1],
                        "n": scenario.n,
                        "t": scenario.t if changes else np.nan,
                        "statistic": each.name,
                        "method": experiment.method(decided, each),
                        "rejection_rate": rate,
                        "ci_low": low,
                        "ci_high": high,
                        "location_error": sum(errors) / total if changes else np.nan,
                        "n_samples": total,
                    }
                )
    return pd.DataFrame(rows)
