"""What a run of `gpu-npcp monitor` prints and writes."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any, NamedTuple

from gpu_npcp._cli.arguments import deliver, split_verdict
from gpu_npcp._cli.commands import one_series
from gpu_npcp._cli.commands.one_series import relation_field, rows_of
from gpu_npcp._files.table_formats import is_netcdf_name, save_table
from gpu_npcp._files.writing import replacing
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._monitoring.alarms import label_of
from gpu_npcp._monitoring.batch_monitor import BatchMonitor
from gpu_npcp._monitoring.monitor import Monitor
from gpu_npcp._monitoring.quick.one_series import OneSeries
from gpu_npcp._wording import counted

_OF_AN_ALARM = ("alarm", "alarm_label", "change_point", "label_before", "kind")
_OF_SETTINGS = ("horizon", "alpha", "statistic", "detector", "gamma", "steps", "method")
_OF_THRESHOLDS = ("bandwidth", "n_resamples", "backend", "seed")


class Run(NamedTuple):
    taken: int
    new_alarms: int
    is_ringing: bool
    """Whether an alarm rang in this run, or still stands."""
    was_saved: bool
    shortfalls: list[str]


class _NoTable(NamedTuple):
    """Stands for a grid in the notes on how a file was read."""

    attrs: dict[str, Any]


def report(
    monitor: Monitor | BatchMonitor, run: Run, data: Any, options: argparse.Namespace
) -> None:
    if hasattr(data, "columns"):
        time = data.index.name
    else:
        assert isinstance(monitor, BatchMonitor)
        time = str(monitor._state.dim)
        data = _NoTable({"time": [time], "skipped": {}})
    fields = {}
    if "json" in options:
        fields = _of_batch(monitor) if isinstance(monitor, BatchMonitor) else _of_one(monitor)
        fields |= {
            "time": time,
            "skipped": data.attrs["skipped"],
            "verdict": " ".join(split_verdict(monitor)[0]),
            "n_taken": run.taken,
            "alarm_is_new": run.new_alarms > 0,
            "shortfalls": run.shortfalls,
        }
    if "out" in options:
        assert isinstance(monitor, BatchMonitor)
        table = _table(monitor)
        deliver(table, options.out, lambda: _save(monitor, table, options.out))
    one_series.report(monitor, fields, _notes(run), data, options)


def _notes(run: Run) -> dict[str, str]:
    notes = {}
    if run.was_saved:
        notes["this run"] = f"took {run.taken:,} of the new rows"
        if run.new_alarms:
            notes["this run"] += f", and rang {counted(run.new_alarms, 'alarm')}"
        elif run.is_ringing:
            notes["this run"] += "; the alarm is from an earlier run"
    if run.shortfalls:
        notes["shortfall"] = "\n".join(run.shortfalls)
    return notes


def _of_one(monitor: Monitor) -> dict[str, Any]:
    state = monitor._state
    effects = monitor.effects
    settings = {name: getattr(state.settings, name, None) for name in _OF_SETTINGS + _OF_THRESHOLDS}
    if isinstance(state, OneSeries):
        settings |= _of_quick(state.settings) | {"is_learning": monitor.is_learning}
    return {
        **{name: getattr(monitor, name) for name in _OF_AN_ALARM},
        "alarms": rows_of(monitor.alarms, index=False),
        "effects": [] if effects is None else rows_of(effects.rename_axis("column")),
        **relation_field(monitor),
        "path": rows_of(monitor.path.rename_axis("label")),
        **settings,
        "n_learning": state.rows.learned,
        "columns": state.rows.watched,
        "cautions": state.doubts,
    }


def _of_quick(settings: Any) -> dict[str, Any]:
    fields = dataclasses.asdict(settings).items()
    return {"detector": "quick"} | {name.removeprefix("asked_"): each for name, each in fields}


def _of_batch(monitor: BatchMonitor) -> dict[str, Any]:
    watch = monitor._state.watch
    return {
        "series": rows_of(_table(monitor), index=False),
        "alarms": rows_of(_with_names(monitor.alarms), index=False),
        **_of_quick(watch.settings),
        "n_learning": watch.timeline.learned,
        "cautions": watch.doubts,
    }


def _with_names(table: Any) -> Any:
    names = [each or "series" for each in table.index.names]
    return table.rename_axis(
        [f"{each}_" if each in table else each for each in names]
    ).reset_index()


def _table(monitor: BatchMonitor) -> Any:
    """Gaps would make floats of counts and of years."""
    table = monitor.to_frame()
    labels = monitor._state.watch.timeline.labels
    for count, name in (("alarm", "alarm_label"), ("change_point", "label_before")):
        rows = table[count].fillna(0).astype(int)
        known = {each: _plain(label_of(labels, each)) for each in rows.unique() if each}
        table[count] = rows.astype(object).where(rows > 0, None)
        table[name] = rows.astype(object).where(rows < 0, None)
        table.loc[rows > 0, name] = [known[each] for each in rows[rows > 0]]
    return _with_names(table)


def _plain(label: Any) -> Any:
    return label if isinstance(label, (int, float)) else format_label(label)


def _save(monitor: BatchMonitor, table: Any, out: str) -> None:
    if not is_netcdf_name(out):
        save_table(table, out)
        return
    import xarray as xr

    layout = monitor._state.layout
    variables = {}
    for name, values in monitor._fields().items():
        if "label" in name:
            values = (
                table[name].map(lambda each: "" if each is None else str(each)).to_numpy(object)
            )
        if layout.grid is None:
            variables[name] = xr.DataArray(values, {"series": list(map(str, layout.names))})
        else:
            variables[f"{name}_" if name in layout.grid.coords else name] = layout.arrange(
                values, name
            )
    with replacing(out) as partial:
        xr.Dataset(variables).to_netcdf(partial, engine="netcdf4")
