"""Loads the state of a nightly job, and squares tonight's flags with those that started it."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from gpu_npcp._cli import monitor_feeds, monitor_rows
from gpu_npcp._cli.arguments import given
from gpu_npcp._files.reading import request as _request
from gpu_npcp._files.reading.request import Request
from gpu_npcp._monitoring.batch_monitor import BatchMonitor
from gpu_npcp._monitoring.monitor import Monitor
from gpu_npcp._monitoring.quick import settings as quick_settings

_ARCHIVE = b"PK"
"""The file of a batch monitor begins so."""
_CURE = "Leave the flag out, or start afresh with another --state"
_SAVED_AS = {"rng": "seed", "season": "asked_season", "bandwidth": "asked_bandwidth"}
FIXED = (
    *("horizon", "alpha", "statistic", "detector", "gamma", "steps", "method", "n_resamples"),
    *("season", "bandwidth", "window", "rng", "dtype"),
    *("run_length", "restart", "alternative", "margin", "alpha_for"),
)
"""These settle the thresholds, so a later run cannot change them."""
_OF_THE_DRAWS = ("n_resamples", "window", "rng", "dtype")
"""The quick detector has no use for these."""
_OF_THE_VALUES = {"aggregate": None, "every": "year", "year_starts": 1}
"""These flags of the file change what its values mean."""


def asks_for_a_batch(options: argparse.Namespace, keywords: dict[str, Any]) -> bool:
    """With the other detectors, --group makes the series the columns of one monitor."""
    return "each" in options or ("group" in options and quick_settings.is_quick(keywords))


def resume(options: argparse.Namespace, keywords: dict[str, Any]) -> Monitor | BatchMonitor:
    """Load the monitor, and refuse flags that contradict it."""
    with open(options.state, "rb") as file:
        is_batch = file.read(len(_ARCHIVE)) == _ARCHIVE
    monitor = BatchMonitor.load(options.state) if is_batch else Monitor.load(options.state)
    settings = monitor._state.settings
    is_quick = isinstance(settings, quick_settings.QuickSettings)
    if asks_for_a_batch(options, keywords) and not is_batch:
        raise ValueError(f"{options.state} was started for one series. {_CURE}")
    if quick_settings.is_quick(keywords) and not is_quick:
        raise ValueError(f"{options.state} was started with no --auto. {_CURE}")
    if "out" in options and not is_batch:
        raise ValueError("--out is for many series")
    for name in (each for each in FIXED if each in keywords):
        default = (quick_settings.OTHERS_DEFAULTS | quick_settings.OWN_DEFAULTS).get(name)
        saved = getattr(settings, _SAVED_AS.get(name, name), default)
        if saved != keywords[name] and not (is_quick and name in _OF_THE_DRAWS):
            _refuse(options, {"rng": "seed"}.get(name, name), saved)
    seen = monitor_feeds.seen_by(monitor)
    if "learn" in options and not monitor_rows.names_learning_rows(
        options.learn, seen.labels, seen.learned
    ):
        raise ValueError(
            f"{options.state} learned from {seen.learned:,} rows, which are not those of "
            f"--learn {options.learn}. {_CURE}"
        )
    if "nan_policy" in keywords:
        monitor_feeds.set_nan_policy(monitor, keywords["nan_policy"])
    return monitor


def _refuse(options: argparse.Namespace, name: str, saved: Any) -> NoReturn:
    flag = "--" + name.replace("_", "-")
    had = f"no {flag}" if saved is None or saved is False else f"{flag} {saved}"
    raise ValueError(f"{options.state} was started with {had}. {_CURE}")


def as_before(
    request: Request, options: argparse.Namespace, monitor: Monitor | BatchMonitor
) -> Request:
    """Add the flags with which the file has been read, where they are not given again."""
    job = monitor._job
    watched, covariates = monitor_feeds.columns_of(monitor)
    if covariates and "given" not in options:
        options.given = covariates
    if "flags" not in job:  # it was saved from Python, or by an earlier release
        job["reading"] = {"columns": [*map(str, watched), *map(str, covariates)]}
        return request
    for name, default in _OF_THE_VALUES.items():
        saved = job["flags"].get(name, default)
        if getattr(options, name, saved) != saved:
            _refuse(options, name, saved)
    vars(options).update(job["flags"] | given(options, *_request.KEYWORDS))
    return Request(**given(options, *_request.KEYWORDS))


def check_covariates(options: argparse.Namespace, monitor: Monitor | BatchMonitor) -> None:
    _, saved = monitor_feeds.columns_of(monitor)
    if set(getattr(options, "given", ())) != set(saved):
        _refuse(options, "given", ",".join(map(str, saved)) or None)
