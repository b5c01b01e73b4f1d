"""How a monitor prints."""

from __future__ import annotations

import numpy as np

from gpu_npcp._maths.detectors.closed_end import DETECTORS
from gpu_npcp._maths.detectors.open_end import LONGEST_RECORD
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._monitoring.state import MonitorState
from gpu_npcp._results.words.printing import format_columns, format_fields
from gpu_npcp._wording import counted, covariate_name


def name_of(rows: Rows, row: int) -> str:
    """Name one of the rows as given. Rows with no labels are numbered from 0."""
    return f"row {row}" if isinstance(rows.labels, range) else rows.format(rows.labels[row])


def describe(state: MonitorState) -> str:
    fields = {
        **_of_change(state),
        **_of_detector(state),
        "false alarm": _chance(state),
        "learning": span(state.rows, 0, state.rows.learned),
        **of_new_rows(state.rows),
        **_of_seasons(state),
        **of_covariates(state.rows),
        "threshold": _how_found(state),
    }
    doubts = [f"Caution: {words}." for words in state.doubts]
    return "\n".join([verdict(state), *doubts, *format_fields(fields)])


def alarm_words(rows: Rows, alarm: int, change_point: int) -> str:
    """Both count the rows as given."""
    return (
        f"Alarm at {name_of(rows, alarm - 1)}, after {counted(alarm - rows.learned, 'new row')}. "
        f"The change probably began after {name_of(rows, change_point - 1)}."
    )


def quiet_words(rows: Rows) -> str:
    new = len(rows.labels) - rows.learned
    if not new:
        return "No new rows have come yet."
    return f"No alarm in {counted(new, 'new row')}, up to {name_of(rows, len(rows.labels) - 1)}."


def verdict(state: MonitorState) -> str:
    rows = state.rows
    if state.alarm:
        return alarm_words(rows, *(int(rows.used[each - 1]) + 1 for each in state.alarm))
    horizon = state.settings.horizon
    new = len(rows.values) - rows.learned
    return quiet_words(rows) + (
        " The horizon is reached, so monitoring has ended." if new == horizon else ""
    )


def titles(state: MonitorState) -> list[str]:
    """Return what the title of a figure could say, from the fullest to the shortest."""
    if not state.alarm:
        return [verdict(state), "No alarm"]
    return alarm_titles(state.rows, *(state.rows.used[each - 1] + 1 for each in state.alarm))


def alarm_titles(rows: Rows, alarm: int, change_point: int) -> list[str]:
    rang = name_of(rows, alarm - 1)
    before = name_of(rows, change_point - 1)
    return [f"Alarm at {rang}, for a change probably after {before}", f"Alarm at {rang}"]


def _of_change(state: MonitorState) -> dict[str, str]:
    if not state.alarm:
        return {}
    since = counted(state.alarm.rang - state.alarm.split, "row")
    size = f"{state.change.describe()}, judged from the {since} up to the alarm"
    return {"change": size if state.change.kind else f"no one feature stands out; {size}"}


def _of_detector(state: MonitorState) -> dict[str, str]:
    settings = state.settings
    words = f"{settings.detector} of the {settings.statistic}"
    only_dates = settings.horizon is not None and not DETECTORS[settings.detector].every_split
    if settings.gamma and not only_dates:
        words += f", gamma {settings.gamma:g}"
    count = state.alarm.rang - state.rows.m if state.alarm else len(state.path)
    if count:
        value = state.path[count - 1]
        threshold = state.thresholds_of(count)[-1]
        words += f": {against(value, threshold, bool(state.alarm))}"
    return {"detector": words}


def against(value: float, threshold: float, is_at_alarm: bool) -> str:
    digits = next((at for at in range(3, 17) if f"{value:.{at}g}" != f"{threshold:.{at}g}"), 3)
    when = "at the alarm" if is_at_alarm else "now"
    return f"{value:.{digits}g} {when}, against a threshold of {threshold:.{digits}g}"


def _chance(state: MonitorState) -> str:
    settings = state.settings
    aim = "set for a chance of" if state.doubts else "a chance of up to about"
    aim += f" {settings.alpha * 100:g}%"
    if settings.horizon is not None:
        return f"{aim} within the horizon of {counted(settings.horizon, 'new row')}"
    return f"{aim} within {LONGEST_RECORD * state.rows.m:,} rows"


def span(rows: Rows, start: int, stop: int) -> str:
    words = counted(stop - start, "row")
    if not start:
        words += f" of {format_columns(rows.watched)}"
    if not isinstance(rows.labels, range):
        words += ", " + " to ".join(name_of(rows, at) for at in sorted({start, stop - 1}))
    omitted = int(stop - start - np.ptp(rows.used.searchsorted([start, stop])))
    if omitted:
        words += f" ({omitted:,} with missing values omitted)"
    return words


def of_new_rows(rows: Rows) -> dict[str, str]:
    if len(rows.values) == rows.learned:
        return {}
    fields = {"new": span(rows, rows.learned, len(rows.values))}
    if rows.labels_continued:
        fields["labels"] = "rows that came with none were given the next at the same spacing"
    return fields


def _of_seasons(state: MonitorState) -> dict[str, str]:
    if state.seasons is None or state.season_codes is None:
        looked = state.settings.asked_season == "auto"
        return {"seasons": "no cycle was found in the learning sample"} if looked else {}
    count = f"{len(np.unique(state.season_codes[: state.rows.learned])):,}"
    cycle = state.seasons.cycle
    return {"seasons": f"{count}, in a {cycle} cycle" if cycle else count}


def of_covariates(rows: Rows) -> dict[str, str]:
    names = rows.columns[len(rows.watched) :]
    return {"given": ", ".join(map(covariate_name, names))} if names else {}


def _how_found(state: MonitorState) -> str:
    settings = state.settings
    dependence = []
    if settings.asked_bandwidth != 1:
        automatic = "automatic " if settings.asked_bandwidth == "auto" else ""
        dependence = [f"{automatic}{settings.window} bandwidth {settings.bandwidth}"]
    if state.scoring is not None:
        points = state.scoring.points
        at_points = [] if points is None else [f"at {counted(len(points), 'point')}"]
        return ", ".join(["from the limit law", *at_points, *dependence])
    steps = [f"{settings.steps} steps"] if settings.steps > 1 else []
    paths = f"{settings.method}, {settings.n_resamples:,} paths"
    run = [f"seed {settings.seed}", f"{settings.backend} backend"]
    return ", ".join([paths, *steps, *dependence, *run])
