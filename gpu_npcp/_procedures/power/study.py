"""`power_study`: plans the work, keeps the checkpoint, and makes the table."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from gpu_npcp._checks import check_flag, show
from gpu_npcp._errors import BackendWarning, warn, warn_of_unused
from gpu_npcp._files.checkpoints import Saver, holding
from gpu_npcp._input import pairings
from gpu_npcp._input.decisions import Decisions, check_resolution, decide
from gpu_npcp._input.options import Options, StudyOptions
from gpu_npcp._maths.features.of_the_user import Kernel, Scores
from gpu_npcp._maths.pvalues import resamples_needed
from gpu_npcp._maths.statistics import listed_statistics
from gpu_npcp._procedures.one_series import change_point_test
from gpu_npcp._procedures.power.checkpoint import Checkpoint
from gpu_npcp._procedures.power.experiments import BLOCK, Design, Experiment, make_experiments
from gpu_npcp._procedures.power.protocol import Protocol, is_list, values_of, variants
from gpu_npcp._procedures.power.rivals import read_rivals
from gpu_npcp._procedures.power.runners import run_pieces
from gpu_npcp._procedures.power.scenarios import Scenario
from gpu_npcp._procedures.power.table import make_table
from gpu_npcp._procedures.shared_options import lists_options
from gpu_npcp._progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

_PIECE_CELLS = 5e10
"""A few seconds on a CPU, and enough to fill a GPU."""
_PIECE_VALUES = 1 << 22
_PIECE_BLOCKS = 20


@lists_options(change_point_test)
def power_study(
    scenarios: Scenario | Iterable[Scenario],
    statistics: Iterable[str | Scores | Kernel] | None = None,
    *,
    method: str | Iterable[str] | None = None,
    n_samples: int = 1000,
    n_resamples: int | str = 999,
    alpha: float | Iterable[float] = 0.05,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    tests: Mapping[str, Callable[..., Any]] | None = None,
    size_corrected: bool = False,
    keep_pvalues: bool = False,
    gamma: float | Iterable[float] = Options.gamma,
    bandwidth: int | str | Iterable[int | str] | None = Options.bandwidth,
    **options: Unpack[StudyOptions],
) -> pd.DataFrame:
    """Estimate by simulation how often the tests reject.

    Parameters
    ----------
    scenarios : Scenario or list of them
        `scenario_grid` makes such lists.
    statistics : list of str, Scores or Kernel, optional
        By default the paper's, as far as they apply to each scenario. With `tests` it may be empty.
    method : str or list of str
        By default each statistic's own. All methods see the same samples.
    n_samples : int
        How many series are simulated for each scenario. Every sample has its own replicates.
    n_resamples : int, "auto" or "pooled"
        The number of replicates in each test. "pooled" takes one from each sample, and one
        critical value from all of them. That is many times faster, and approximate. The interval
        then includes the error of the critical value.
    alpha : float or list of float
        A test rejects when its p-value is at most this.
    client : distributed.Client or str, optional
        A Dask client or scheduler address. Each worker picks its own backend.
    checkpoint : path, optional
        Finished work is saved there, and the same call resumes from it. With ``rng=None`` it also
        supplies the seed. Only one study at a time may use it.
    tests : dict, optional
        Rivals, by name. Each is a function of (x, rng), which gets the same (n, d) records as the
        statistics do, and a NumPy generator. It returns a p-value, or a result that has a
        ``pvalue`` and perhaps a ``change_point``. With an argument `given` it gets any covariates.
    size_corrected : bool
        Adds the power that each test would have if its level were exactly alpha. Each scenario is
        then also run without its change, which gives the critical p-value.
    keep_pvalues : bool
        Adds the column ``pvalues``, with the array of all the samples' p-values in each row.
        `plot_pvalues` draws them.
    gamma, bandwidth : one value or a list
        As for `change_point_test`. Every combination sees the same samples.
    **options
        The options of `change_point_test`, which are listed below. The tests are given each
        scenario's own covariates, unless ``given=False`` withholds them. An array as `given` serves
        scenarios that have none.

    Returns
    -------
    DataFrame
        A row for each scenario, method and statistic, and for each value of a listed option.
        ``rejection_rate`` is a fraction, with its ``standard_error`` and the exact 95% interval
        ``ci_low`` to ``ci_high``. ``location_error`` is the mean distance in rows from the
        estimated change to the true one, over all samples. Each listed option has a column, as has
        each parameter that differs among the scenarios, such as ``after_loc`` or ``before_tau``.
        With `size_corrected`, ``level`` is the rate without the change, and ``size_corrected_rate``
        has a ``_low``, a ``_high`` and an ``_error``. ``attrs["seed"]`` repeats the study.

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
    listable = {"gamma": gamma, "bandwidth": bandwidth, "alpha": alpha}
    values = {name: values_of(name, each) for name, each in listable.items()}
    protocol = Protocol(
        statistics=None if statistics is None else listed_statistics(statistics),
        n_samples=n_samples,
        alphas=values.pop("alpha"),
        rivals=read_rivals(tests),
        keeps_pvalues=check_flag("keep_pvalues", keep_pvalues),
        corrects_size=check_flag("size_corrected", size_corrected),
        listed=[name for name, each in listable.items() if is_list(each)],
    )
    methods = values_of("method", method)
    designs = [(scenario, methods) for scenario in listed]
    keywords = {**options, **values, "n_resamples": n_resamples}
    return run_study(designs, protocol, client, checkpoint, keywords)


def plot_power(table: pd.DataFrame, x: str | None = None, axes: Any = None) -> Any:
    """Draw the power curves of a table from `power_study`; return the Matplotlib axes.

    Parameters
    ----------
    table : DataFrame
        What `power_study` returned.
    x : str, optional
        The column along the curves: by default the first of "n", "t", "after" and "before" that
        varies. The others make the panels. It may be any other column too, such as "after_loc" or
        "gamma". A table with size-corrected power shows that.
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


def plot_pvalues(table: pd.DataFrame, axes: Any = None, *, up_to: float = 1.0) -> Any:
    """Draw the distributions of the p-values that a study has kept; return the Matplotlib axes.

    Each curve is the rejection rate at every alpha. With no change, that of an exact test stays
    within the band along the diagonal, 19 times in 20 at each point.

    Parameters
    ----------
    table : DataFrame
        What `power_study` returned with ``keep_pvalues=True``, or some of its rows.
    axes : optional
        Matplotlib axes to draw on, one for each scenario.
    up_to : float
        The largest alpha to show.

    Returns
    -------
    ndarray of Matplotlib axes

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> from scipy import stats
    >>> table = npcp.power_study(npcp.Scenario(30, stats.norm()), n_samples=50, keep_pvalues=True)
    >>> len(npcp.plot_pvalues(table))
    1
    """
    from gpu_npcp._results.plots import power_figure

    return power_figure.plot_pvalues(table, axes, up_to)


def run_study(
    designs: Sequence[Design],
    protocol: Protocol,
    client: Any,
    path: str | os.PathLike[str] | None,
    keywords: dict[str, Any],
) -> pd.DataFrame:
    """Run scenarios that each have their own methods."""
    with holding(path, "study") as file:
        checkpoint = Checkpoint(file)
        if keywords.get("rng") is None:
            keywords = keywords | {"rng": checkpoint.seed}
        decided = decide(variants([None], keywords)[0], pairings.STUDY)
        _check_resolution(protocol, decided)
        if decided.asked.nan_policy != "raise":
            warn_of_unused('nan_policy="omit"', "a law may not give missing values")
        keywords = keywords | {"rng": decided.asked.rng}
        experiments = checkpoint.begin(make_experiments(designs, protocol, keywords))
        backends = _finish(experiments, checkpoint, client, decided.asked.progress)
    table = make_table(experiments, checkpoint)
    alpha = list(protocol.alphas) if "alpha" in protocol.listed else protocol.alphas[0]
    table.attrs = {"seed": decided.asked.rng, "alpha": alpha, "backends": sorted(backends - {""})}
    return table


def _check_resolution(protocol: Protocol, decided: Decisions) -> None:
    alpha = min(protocol.alphas)
    pools = decided.asked.pools
    if not pools and protocol.statistics != []:
        check_resolution(alpha, decided)
    if (pools or protocol.corrects_size) and protocol.n_samples < resamples_needed(alpha):
        option = 'n_resamples="pooled"' if pools else "size_corrected=True"
        raise ValueError(
            f"with {option} the samples give the critical value, so n_samples must be at least "
            f"{resamples_needed(alpha):,} for alpha = {alpha}; got {protocol.n_samples:,}"
        )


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
