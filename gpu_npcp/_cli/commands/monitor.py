"""`gpu-npcp monitor`, which suits a nightly job."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpu_npcp._cli import input_flags, monitor_rows
from gpu_npcp._cli.arguments import add_flags, given, path, split_verdict
from gpu_npcp._cli.commands.one_series import relation_field, report, rows_of
from gpu_npcp._errors import CheckpointError
from gpu_npcp._files.reading import reader
from gpu_npcp._files.writing import sole_use
from gpu_npcp._monitoring import settings as _settings
from gpu_npcp._monitoring.monitor import Monitor

ALARM_STATUS = 3
_CURE = "Leave the flag out, or start afresh with another --state"
_SAVED_AS = {"rng": "seed", "season": "asked_season", "bandwidth": "asked_bandwidth"}
_FIXED = (
    *("horizon", "alpha", "statistic", "detector", "gamma", "steps", "method", "n_resamples"),
    *("season", "bandwidth", "window", "rng", "dtype"),
)
"""These settle the thresholds, so a later run cannot change them."""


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
    add("--horizon", type=int, metavar="ROWS", help="how many new rows to watch (default: no end)")
    add("--state", type=path, metavar="FILE", help="keeps the monitor from one run to the next")
    add("--fail-on-alarm", action="store_true", help=f"exit with {ALARM_STATUS} after an alarm")
    add("--json", action="store_true", help="print the result as JSON")
    add("--plot", type=path, metavar="IMAGE", help="save a figure")
    input_flags.add_input(parser)
    add = parser.add_argument_group("options of the monitor").add_argument
    add("--alpha", type=float, help="the chance of any false alarm (default: 0.05)")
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
    add_flags(add, ("rng", "backend", "dtype", "progress"))


def _monitor(options: argparse.Namespace) -> int:
    keywords = given(options, *_FIXED, "nan_policy", "backend", "progress")
    if keywords.get("season") == "none":
        keywords["season"] = None
    source, request = input_flags.find_source(options)
    with _holding(getattr(options, "state", None)) as is_saved:
        if not is_saved and "learn" not in options:
            raise ValueError("a new monitor needs --learn: its last learning row, or their number")
        if is_saved:
            monitor = _resume(options, keywords)
            rows = monitor._state.rows
            asked = getattr(options, "given", None)
            saved = list(rows.columns[len(rows.watched) :])
            if saved and not asked:
                options.given = saved
        frame = input_flags.read_with_covariates(
            options, functools.partial(reader.read, source), request
        )
        keywords |= given(options, "given")
        if is_saved:
            if set(keywords.get("given", ())) != set(saved):
                had = f"--given {','.join(map(str, saved))}" if saved else "no --given"
                raise ValueError(f"{options.state} was started with {had}. {_CURE}")
            unseen = monitor_rows.unseen_rows(frame, monitor._state.rows, options.state)
        else:
            count = monitor_rows.count_learning_rows(options.learn, frame.index)
            monitor = Monitor(frame.iloc[:count], **keywords)
            unseen = frame.iloc[count:]
        had_rung = monitor.alarm is not None
        state = monitor._state
        taken = monitor_rows.rows_to_take(unseen, state.rows, state.settings.horizon)
        has_rung = monitor.update(taken)
        if "state" in options:
            monitor.save(options.state)
    notes = {}
    if is_saved:
        earlier = "; the alarm is from an earlier run" if had_rung else ""
        notes["this run"] = f"took {len(taken):,} of the new rows{earlier}"
    for name in frame.columns.difference(state.rows.columns):
        frame.attrs["skipped"][name] = "not in the learning sample"
    of_run = {"n_taken": len(taken), "alarm_is_new": has_rung and not had_rung}
    report(monitor, _fields(monitor, frame) | of_run, notes, frame, options)
    return ALARM_STATUS if has_rung and "fail_on_alarm" in options else 0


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


def _resume(options: argparse.Namespace, keywords: dict[str, Any]) -> Monitor:
    """Load the monitor, and refuse flags that contradict it."""
    monitor = Monitor.load(options.state)
    settings = monitor._state.settings
    rows = monitor._state.rows

    for name in (each for each in _FIXED if each in keywords):
        saved = getattr(settings, _SAVED_AS.get(name, name))
        if saved != keywords[name]:
            flag = "--" + {"rng": "seed"}.get(name, name).replace("_", "-")
            had = f"no {flag}" if saved is None else f"{flag} {saved}"
            raise ValueError(f"{options.state} was started with {had}. {_CURE}")
    if "learn" in options and not monitor_rows.names_learning_rows(options.learn, rows):
        raise ValueError(
            f"{options.state} learned from {rows.learned:,} rows, which are not those of "
            f"--learn {options.learn}. {_CURE}"
        )
    if "nan_policy" in keywords:
        settings = dataclasses.replace(settings, nan_policy=keywords["nan_policy"])
        monitor._state = dataclasses.replace(monitor._state, settings=settings)
    return monitor


def _fields(monitor: Monitor, frame: Any) -> dict[str, Any]:
    state = monitor._state
    effects = monitor.effects
    of_alarm = ("alarm", "alarm_label", "change_point", "label_before", "kind")
    of_settings = ("horizon", "alpha", "statistic", "detector", "gamma", "steps", "method")
    of_thresholds = ("bandwidth", "n_resamples", "backend", "seed")
    return {
        **{name: getattr(monitor, name) for name in of_alarm},
        "effects": [] if effects is None else rows_of(effects.rename_axis("column")),
        **relation_field(monitor),
        "path": rows_of(monitor.path.rename_axis("label")),
        **{name: getattr(state.settings, name) for name in of_settings + of_thresholds},
        "n_learning": state.rows.learned,
        "columns": state.rows.watched,
        "cautions": state.doubts,
        "time": frame.index.name,
        "skipped": frame.attrs["skipped"],
        "verdict": " ".join(split_verdict(monitor)[0]),
    }
