"""`gpu-npcp monitor`, which suits a nightly job."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import inspect
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpu_npcp._checks import show
from gpu_npcp._cli import input_flags, monitor_feeds, monitor_resuming, monitor_rows
from gpu_npcp._cli.arguments import add_flags, given, path, unless_the_pipe_is_closed
from gpu_npcp._cli.commands import monitor_report
from gpu_npcp._cli.commands.monitor_report import Run
from gpu_npcp._cli.monitor_intake import Intake
from gpu_npcp._errors import CheckpointError
from gpu_npcp._files.reading import netcdf, reader
from gpu_npcp._files.reading import request as _request
from gpu_npcp._files.reading.long_table import LongTable
from gpu_npcp._files.reading.request import Request
from gpu_npcp._files.writing import sole_use
from gpu_npcp._input import pairings
from gpu_npcp._input.time.xarray_dimension import time_labels
from gpu_npcp._monitoring import settings as _settings
from gpu_npcp._monitoring.batch_monitor import BatchMonitor
from gpu_npcp._monitoring.monitor import Monitor
from gpu_npcp._monitoring.quick import settings as quick_settings

ALARM_STATUS = 3
SHORTFALL_STATUS = 4


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("monitor", help="raise an alarm when new rows stop matching old")
    parser.set_defaults(command=_monitor)
    add = parser.add_argument
    add(
        "--learn",
        metavar="ROWS|LABEL",
        help="the learning sample: the rows up to a label such as 1990 or 1990-09, or a number of "
        "rows. Write 2000rows where a number could be a year",
    )
    add("--auto", action="store_true", help="the quick detector, which chooses for itself")
    add("--each", action="store_true", help="watch each column, station or cell on its own")
    add("--restart", action="store_true", help="learn again after each alarm, and go on")
    add("--horizon", type=int, metavar="ROWS", help="how many new rows to watch (default: no end)")
    add("--state", type=path, metavar="FILE", help="keeps the monitor from one run to the next")
    add(
        "--fail-on-alarm",
        action="store_true",
        help=f"exit with {ALARM_STATUS} after an alarm, or else with {SHORTFALL_STATUS} if the "
        "run watched nothing new, or less than it was given",
    )
    add(
        "--out",
        type=path,
        metavar="FILE",
        help="with --each, a row for each series, as .csv or .nc",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add("--plot", type=path, metavar="IMAGE", help="save a figure")
    input_flags.add_input(parser)
    add = parser.add_argument_group("options of the monitor").add_argument
    add("--alpha", type=float, help="the chance of any false alarm (default: 0.05)")
    add(
        "--alpha-for",
        choices=quick_settings.ALPHA_FOR,
        help="with --each, whether --alpha is for each series or for all (default: each)",
    )
    add(
        "--run-length",
        type=float,
        metavar="ROWS",
        help="in place of --alpha, the mean rows between false alarms",
    )
    add("--statistic", choices=_settings.STATISTICS, help="what is watched (default: distribution)")
    add("--detector", type=str.upper, metavar="LETTER", help="T, S, R, Q, P or E: see the manual")
    add("--gamma", type=float, help="larger values see a recent change sooner")
    add(
        "--steps",
        type=int,
        help="with a horizon, more steps hear of an early change sooner (default: 1)",
    )
    add("--method", choices=_settings.METHODS, help="how the thresholds are found, with a horizon")
    add("--n-resamples", type=int, metavar="N", help="the number of null paths")
    add_flags(add, ("nan_policy", "bandwidth", "window", "season", "given"))
    add_flags(add, ("alternative", "margin", "column_types"))
    add_flags(add, ("rng", "backend", "dtype", "progress"))


def _monitor(options: argparse.Namespace) -> int:
    keywords = given(options, *monitor_resuming.FIXED, "auto", "nan_policy", "backend", "progress")
    if keywords.get("season") == "none":
        keywords["season"] = None
    source, request = input_flags.find_source(options)
    name = getattr(options, "state", None)
    with _holding(name) as is_saved:
        if is_saved:
            monitor = monitor_resuming.resume(options, keywords)
            job = monitor._job
            request = monitor_resuming.as_before(request, options, monitor)
            edition = _read(source, request, options, job, isinstance(monitor, BatchMonitor))
            monitor_resuming.check_covariates(options, monitor)
        else:
            job = {}
            monitor, edition = _start(source, request, options, keywords, job)
        job["flags"] = job.get("flags", {}) | given(options, *_request.KEYWORDS)
        intake = Intake(monitor_feeds.seen_by(monitor), name, is_saved, job)
        run = _watch(monitor, edition, intake)
        # Were the state saved first, a run that is killed in between would lose its alarm.
        with unless_the_pipe_is_closed():
            monitor_report.report(monitor, run, edition.data, options)
        if name is not None:
            monitor._job = job
            monitor.save(name)
    if "fail_on_alarm" not in options:
        return 0
    return ALARM_STATUS if run.is_ringing else SHORTFALL_STATUS if run.shortfalls else 0


class _Edition(NamedTuple):
    """The file as it stands tonight."""

    data: Any
    """A DataFrame, or the DataArray of a grid."""
    labels: Any
    dim: Any
    open_period: str | None


@contextlib.contextmanager
def _holding(state: str | None) -> Iterator[bool]:
    """Keep other runs off the state file, and yield whether there is one yet."""
    with contextlib.ExitStack() as stack:
        try:
            if state is not None:
                stack.enter_context(sole_use(Path(state).resolve()))
        except BlockingIOError:
            raise CheckpointError(f"{state} is in use by another run; wait for it") from None
        yield state is not None and os.path.exists(state)


def _read(
    source: Any, request: Request, options: argparse.Namespace, job: dict[str, Any], is_batch: bool
) -> _Edition:
    memory = job.setdefault("reading", {})
    request = dataclasses.replace(request, memory=memory)
    if is_batch and netcdf.is_netcdf(source) and request.columns is None:
        with netcdf.open_variable(source, request) as (data, dim):
            if not isinstance(data, LongTable):
                if request.aggregate or request.column_types or "given" in options:
                    raise ValueError("a grid is monitored without --aggregate, --type or --given")
                data = data.load()
                data = data.where(~data.isin(list(request.vocabulary.missing_numbers)))
                return _Edition(data, time_labels(data, dim, "the file"), dim, None)

    def read_table(how: Request) -> Any:
        if not is_batch:
            return reader.read(source, how)
        table = reader.read_many(source, how)
        return table.side_by_side() if isinstance(table, LongTable) else table

    if is_batch and request.group is not None and "given" in options:
        raise ValueError("the series of a long table are monitored without --given")
    frame = input_flags.read_with_covariates(options, read_table, request)
    return _Edition(frame, frame.index, 0, memory.pop("open_period", None))


def _start(
    source: Any,
    request: Request,
    options: argparse.Namespace,
    keywords: dict[str, Any],
    job: dict[str, Any],
) -> tuple[Monitor | BatchMonitor, _Edition]:
    if "learn" not in options:
        raise ValueError("a new monitor needs --learn: its last learning row, or their number")
    is_batch = monitor_resuming.asks_for_a_batch(options, keywords)
    if not is_batch and ("alpha_for" in options or "out" in options):
        raise ValueError("--alpha-for and --out are for many series; give --each too")
    edition = _read(source, request, options, job, is_batch)
    count = monitor_rows.count_learning_rows(options.learn, edition.labels)
    data = edition.data
    learning = data.iloc[:count] if edition.dim == 0 else data.isel({edition.dim: slice(count)})
    keywords = keywords | given(options, "given")
    if not is_batch:
        if "column_types" in options:  # which the reader has noted
            pairings.refuse_invalid([pairings.OF_THE_QUICK], _others_among(keywords))
            keywords["auto"] = True
        return Monitor(learning, **keywords), edition
    pairings.refuse_invalid([pairings.OF_THE_QUICK], _others_among(keywords))
    known = inspect.signature(BatchMonitor).parameters
    keywords = {name: each for name, each in keywords.items() if name in known}
    return BatchMonitor(learning, dim=edition.dim, **keywords), edition


def _others_among(keywords: dict[str, Any]) -> list[str]:
    return [pairings.OF_NPCP] if keywords.keys() & quick_settings.OTHERS_DEFAULTS else []


def _watch(monitor: Monitor | BatchMonitor, edition: _Edition, intake: Intake) -> Run:
    """Give the monitor the rows that it has not seen."""
    data = edition.data
    if edition.dim == 0:
        data = _own_columns(data, monitor, intake)
    feed = monitor_feeds.Feed(monitor, data)
    first = intake.seen.learned
    if intake.was_saved:
        first = intake.first_unseen(feed.values, edition.labels)
    rows = intake.choose(feed.values, edition.labels, first, edition.open_period)
    alarms = monitor_feeds.count_alarms(monitor)
    unwatched = monitor_feeds.count_unwatched(monitor)
    is_ringing = feed.take(rows)
    if monitor_feeds.count_unwatched(monitor) > unwatched:
        intake.shortfalls.append("some new values had no learning rows to be compared with")
    new_alarms = monitor_feeds.count_alarms(monitor) - alarms
    return Run(len(rows), new_alarms, is_ringing, intake.was_saved, intake.shortfalls)


def _own_columns(frame: Any, monitor: Monitor | BatchMonitor, intake: Intake) -> Any:
    """A gauge of a network may be absent from a file, but a column of one series may not."""
    watched, covariates = monitor_feeds.columns_of(monitor)
    own = [*watched, *covariates]
    present = [each for each in own if each in frame.columns]
    is_batch = isinstance(monitor, BatchMonitor)
    if not present or (len(present) < len(own) and not is_batch):
        raise ValueError(
            f"{intake.state} watches the columns {show(own)}; "
            f"the file has {show(list(frame.columns))}"
        )
    others = list(frame.columns.difference(own))
    frame.attrs["skipped"] |= dict.fromkeys(others, "not in the learning sample")
    if others and is_batch:
        intake.fall_short(
            f"the series {show(others)} cannot be watched, as the learning sample lacks them"
        )
    return frame[present]
