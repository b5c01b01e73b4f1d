"""How quick monitors print."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._maths.detectors import quick
from gpu_npcp._monitoring import text
from gpu_npcp._monitoring.quick import findings
from gpu_npcp._monitoring.quick.many_series import ManySeries
from gpu_npcp._monitoring.quick.one_series import OneSeries
from gpu_npcp._monitoring.quick.watch import Watch
from gpu_npcp._monitoring.rows import Rows
from gpu_npcp._results.change_at_split import join_phrases, level_words
from gpu_npcp._results.words.printing import format_fields, format_table
from gpu_npcp._wording import column_name, counted, covariate_name, spread_words

_MOST_EARLIER = 10
_MOST_LISTED = 20


def what_changed(watch: Watch, finding: Any) -> str:
    form = watch.baseline.forms[finding["channel"]]
    before, after, ratio = (float(finding[each]) for each in ("before", "after", "spread_ratio"))
    if finding["kind"] == findings.MISSING:
        return "values stopped coming"
    if form["is_sum"]:
        return _of_all_columns(finding["kind"], after > before, not ratio < 1)
    if form["category"] >= 0:
        category = watch.types[form["column"]].categories[form["category"]]
        shares = (f"{min(max(each, 0), 1):.0%}" for each in (before, after))
        return f"share of {category} {' to '.join(shares)}"
    if finding["is_stuck"]:
        return (
            f"stuck at {(after + form['origin']) % form['period'] if form['period'] else after:.6g}"
        )
    if finding["kind"] == findings.OF_SPREAD:
        return spread_words(ratio) if ratio == ratio and ratio != 1 else "spread changed"
    if form["period"]:
        unit = watch.types[form["column"]].name
        ends = (f"{(each + form['origin']) % form['period']:.3g}" for each in (before, after))
        return f"turned by {after - before:+.3g} {unit}, from {' to '.join(ends)}"
    channel = watch.detector.reference.channels[finding["channel"]]
    measure = "level" if not watch.baseline.is_flat else "mean" if channel["is_tied"] else "median"
    is_far_from_zero = min(before, after) > 2 * channel["spread"]
    return f"{measure} {level_words(before, after, 0, is_far_from_zero)}"


def _of_all_columns(kind: int, has_risen: bool, is_wider: bool) -> str:
    if kind == findings.OF_LOCATION:
        return f"the levels of many columns {'rose' if has_risen else 'fell'} together"
    if kind == findings.OF_DEPENDENCE:
        return f"the correlations of the columns {'rose' if has_risen else 'fell'}"
    return f"the spread of the columns' sum {'rose' if is_wider else 'fell'}"


def describe_one(state: OneSeries) -> str:
    watch = state.watch
    rows = state.rows
    by_alarm = state.findings_by_alarm()
    fields = {}
    if by_alarm:
        fields["change"] = _of_alarm(state, by_alarm[-1]) + _since(by_alarm[-1][0])
    if by_alarm[:-1]:
        fields["earlier"] = _of_earlier(state, rows, by_alarm[:-1])
    fields |= _of_state(watch, rows)
    fields["detector"] = _of_detector(state)
    fields["false alarm"] = _chance(watch)
    fields["learning"] = text.span(rows, 0, rows.learned)
    fields |= text.of_new_rows(rows) | _of_choices(watch) | text.of_covariates(rows)
    return _joined(verdict_of_one(state), watch, [], fields)


def _joined(verdict: str, watch: Watch, listing: list[str], fields: dict[str, str]) -> str:
    doubts = [f"Caution: {words}." for words in watch.doubts]
    return "\n".join([verdict, *doubts, *listing, *format_fields(fields)])


def verdict_of_one(state: OneSeries) -> str:
    rows = state.rows
    alarms = state.watch.alarms
    if not len(alarms):
        return text.quiet_words(rows)
    last = alarms[-1]
    words = text.alarm_words(rows, last["alarm"], last["change_point"])
    if last["kind"] == findings.MISSING:
        rang, before = (text.name_of(rows, last[each] - 1) for each in ("alarm", "change_point"))
        words = f"Alarm at {rang}: values stopped coming after {before}."
    elif last["may_be_earlier"]:
        words = f"{words[:-1]}, or before that."
    return words + (f" It is the latest of {len(alarms):,} alarms." if len(alarms) > 1 else "")


def _of_alarm(state: OneSeries, found: Array) -> str:
    watch = state.watch
    change = state.change_of(found[0]) if state.is_of_relation(found[0]) else None
    if change is not None:
        return change.describe()
    columns = state.learning.watched
    phrases: dict[Any, str] = {}
    for finding in found:
        form = watch.baseline.forms[finding["channel"]]
        column = None if form["is_sum"] else columns[form["column"]]
        phrases.setdefault(column, what_changed(watch, finding))
    return join_phrases(list(phrases.items()), len(columns) > 1)


def _since(finding: Any) -> str:
    if finding["kind"] == findings.MISSING:
        return ""
    since = counted(finding["alarm"] - finding["change_point"], "row")
    return f", judged from the {since} up to the alarm"


def _of_earlier(state: OneSeries, rows: Rows, by_alarm: list[Array]) -> str:
    lines = [
        f"at {text.name_of(rows, found[0]['alarm'] - 1)}, after "
        f"{text.name_of(rows, found[0]['change_point'] - 1)}: {_of_alarm(state, found)}"
        for found in by_alarm[: -1 - _MOST_EARLIER : -1]
    ]
    more = len(by_alarm) - len(lines)
    return "\n".join(lines + ([f"and {more:,} more"] if more else []))


def _of_state(watch: Watch, rows: Rows) -> dict[str, str]:
    (series,) = watch.detector.series
    lines = []
    if series["state"] == quick.RELEARNING:
        left = counted(series["learned_to"] - len(rows.labels), "more row")
        lines.append(f"learning again, and blind to changes for {left}")
    elif series["state"] == quick.FINISHED:
        lines.append("the alarm stands; a monitor that restarts would watch for further changes")
    elif series["learned_from"]:
        span = " to ".join(
            text.name_of(rows, at) for at in (series["learned_from"], series["learned_to"] - 1)
        )
        lines.append(f"watching again, having learned from {span}")
    is_silent = watch.detector.reference.channels["silence"] == quick.SILENT
    silent = [rows.watched[each] for each in np.unique(watch.baseline.forms["column"][is_silent])]
    if silent:
        which = "" if len(rows.watched) == 1 else f" from {', '.join(map(column_name, silent[:5]))}"
        lines.append(f"still no values{which}")
    elif len(watch.findings) and watch.findings[-1]["kind"] == findings.MISSING:
        lines.append("values have come again")
    return {"state": "\n".join(lines)} if lines else {}


def _of_detector(state: OneSeries) -> str:
    words = f"quick, {_question(state.watch)}"
    alarms = state.watch.alarms
    changes = alarms[alarms["kind"] != findings.MISSING]
    (series,) = state.watch.detector.series
    if series["state"] != quick.WATCHING:
        at_alarm = state.path.all[changes[-1]["alarm"] - 1 - state.learning.learned]
        return f"{words}: {text.against(at_alarm[0], at_alarm[1], True)}"
    if series["watched"]:
        return f"{words}: {text.against(series['detector'], series['threshold'], False)}"
    return words


def _question(watch: Watch) -> str:
    settings = watch.settings
    way = {"greater": "a rise", "less": "a fall"}.get(settings.alternative)
    if settings.margin:
        return f"for {way or 'a shift'} of more than {settings.margin:g}"
    return f"for {way}" if way else "for the level and the spread"


def _chance(watch: Watch) -> str:
    settings = watch.settings
    if settings.run_length:
        aim = "set for" if watch.doubts else "at most about"
        return f"{aim} one in {settings.run_length:,.0f} rows"
    aim = "set for a chance of" if watch.doubts else "a chance of up to about"
    until = "after each start" if settings.restart else "however long it watches"
    return f"{aim} {settings.alpha * 100:g}%, {until}"


def _of_choices(watch: Watch) -> dict[str, str]:
    settings = watch.settings
    timeline = watch.timeline
    fields = {}
    if timeline.rule is not None:
        rule = timeline.rule
        cycle = f"a {rule.cycle} cycle" if rule.cycle else f"a cycle of {timeline.period:,} rows"
        how = "as a smooth curve" if timeline.is_long else f"in {timeline.groups} seasons"
        fields["seasons"] = f"{cycle}, {how}" if rule.period else f"{timeline.groups}, as labelled"
    elif settings.asked_season == "auto":
        fields["seasons"] = "no cycle was found in the learning sample"
    channels = watch.detector.reference.channels
    rho = channels["rho"][channels["is_learned"] & ~watch.baseline.forms["is_sum"]]
    if settings.asked_bandwidth == 1:
        fields["persistence"] = "not allowed for"
    elif not rho.any():
        fields["persistence"] = "none is clear in the learning sample"
    else:
        low, high = (f"{each:.2f}" for each in (rho[rho > 0].min(), rho.max()))
        some = "" if rho.all() else f", in {np.mean(rho > 0):.1%} of what is watched"
        size = low if low == high else f"{low} to {high}"
        fields["persistence"] = f"allowed for, as an AR(1) coefficient of {size}{some}"
    return fields


def _rows_of_many(state: ManySeries) -> Rows:
    """These have only their labels."""
    timeline = state.watch.timeline
    return Rows(np.empty((0, 0)), timeline.labels, (), timeline.learned)


def verdict_of_many(state: ManySeries) -> str:
    rows = _rows_of_many(state)
    watched = state.watch.detector.count_watched()
    rung = np.count_nonzero(state.alarm_counts)
    if not rung:
        return f"{text.quiet_words(rows)} {watched:,} series are watched."
    new = counted(len(rows.labels) - rows.learned, "new row")
    last = text.name_of(rows, len(rows.labels) - 1)
    return f"Alarm in {rung:,} of {watched:,} series, in {new} up to {last}."


def describe_many(state: ManySeries) -> str:
    watch = state.watch
    watch.check_whole()
    detector = watch.detector
    rows = _rows_of_many(state)
    counts = {
        "learning again, and so blind to changes": detector.series["state"] == quick.RELEARNING,
        "rung, and not watched for further changes": detector.series["state"] == quick.FINISHED,
        "still without values": detector.are_silent(),
        "not watched, for want of learning values": ~detector.are_watched(),
    }
    lines = [f"{flags.sum():,} {words}" for words, flags in counts.items() if flags.any()]
    fields = {"series": "\n".join(lines)} if lines else {}
    fields["detector"] = f"quick, {_question(watch)}"
    fields["false alarm"] = _chance_of_many(watch)
    fields["learning"] = counted(rows.learned, "row")
    if not isinstance(rows.labels, range):
        fields["learning"] += f", {text.name_of(rows, 0)} to {text.name_of(rows, rows.learned - 1)}"
    fields |= _of_choices(watch)
    if state.covariate_names:
        fields["given"] = ", ".join(map(covariate_name, state.covariate_names))
    return _joined(verdict_of_many(state), watch, _listing(state, rows), fields)


def _chance_of_many(watch: Watch) -> str:
    settings = watch.settings
    watched = watch.detector.count_watched()
    if settings.alpha_for == "all":
        return f"for all the series together, {_chance(watch)}"
    words = f"for each series, {_chance(watch)}"
    if not settings.run_length and settings.alpha * watched >= 1:
        words += f"\nso up to about {settings.alpha * watched:,.0f} may ring in time with no change"
    return words


def _listing(state: ManySeries, rows: Rows) -> list[str]:
    found = state.watch.findings
    if not len(found):
        return []
    table = [["series", "alarm", "after"]]
    changes = ["change"]
    for finding in found[: -1 - _MOST_LISTED : -1]:
        name = state.layout.name(int(finding["series"])).removeprefix("the cell ")
        dates = (text.name_of(rows, finding[each] - 1) for each in ("alarm", "change_point"))
        table.append([name.removeprefix("series "), *dates])
        form = state.watch.baseline.forms[finding["channel"]]
        column = (state.layout.columns or range(state.d))[form["column"] % state.d]
        subject = f"{column_name(column)}: " if state.d > 1 and not form["is_sum"] else ""
        changes.append(subject + what_changed(state.watch, finding))
    lines = [f"{line}  {each}" for line, each in zip(format_table(table), changes, strict=True)]
    more = state.alarm_counts.sum() - len(table) + 1
    return [*lines, *([f"  and {more:,} earlier alarms"] if more else []), ""]
