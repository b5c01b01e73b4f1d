"""The words for a test's question: what it found and assumed, and what it could have missed."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._maths.null_model.dates import Dates
from gpu_npcp._maths.parting import Parting
from gpu_npcp._maths.questions import Question
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._maths.unseen import errors_needed, supposed_change
from gpu_npcp._results.change_at_split import by_column
from gpu_npcp._results.segmentation_fields import SegmentationRecord
from gpu_npcp._results.stored_fields import BatchRecord, ChangeRecord, SeriesRecord
from gpu_npcp._wording import counted

_NOUNS = {0: "change", 1: "rise", -1: "fall"}
_VERBS = {0: "changed", 1: "rose", -1: "fell"}
_COMPARED = {0: "different", 1: "higher", -1: "lower"}
_MOST_COLUMNS = 4


def _feature(statistic: Statistic) -> str:
    """Name what a sign is about."""
    return "the level" if statistic.sees_level else statistic.watches


def _by_more_than(question: Question, word: str) -> str:
    return f" {word} more than {question.margin:g}" if question.margin else ""


def _when(question: Question, name_row: Callable[[int], str]) -> str:
    if question.window is None:
        return ""
    first, last = map(name_row, question.window)
    return f" at {first}" if question.has_known_date else f" between {first} and {last}"


def _sought(question: Question, statistic: Statistic, name_row: Callable[[int], str]) -> str:
    """Return "a fall of more than 2 at 1975", and the like."""
    words = f"a {_NOUNS[question.sign]}"
    if question.sign and not statistic.sees_level:
        words += f" in {statistic.watches}"
    words += _by_more_than(question, "of")
    when = _when(question, name_row)
    if not question.is_episode:
        return words + when
    words = f"a passing {words[2:]}" if question.is_of_level else "an episode"
    return words + (f" that starts{when}" if when else "")


def _row_namer(result: SeriesRecord) -> Callable[[int], str]:
    prefix = "row " if isinstance(result._sample.labels, range) else ""
    return lambda row: prefix + result._format(result._sample.label(row))


def sought(result: ChangeRecord) -> str:
    return _sought(result._question, result._definition, _row_namer(result))


def sought_in_batch(result: BatchRecord, statistic: Statistic, format: Callable[[Any], str]) -> str:
    times = result._layout.times

    def name_row(row: int) -> str:
        return f"row {row}" if times is None else format(times[row])

    return _sought(result._options.question, statistic, name_row)


def span_of_episode(result: ChangeRecord) -> str:
    start, stop = result._ends
    if isinstance(result._sample.labels, range):
        return "in x[{}:{}]".format(*result.episode or ()) + ", to the end" * (stop == result.n)
    name_row = _row_namer(result)
    return f"from {name_row(start)} to {name_row(stop - 1) if stop < result.n else 'the end'}"


def found_change(result: ChangeRecord, place: str) -> str:
    """Say what was found. `place` names the last row before it."""
    question = result._question
    statistic = result._definition
    sign = question.sign
    is_of_level = question.is_of_level or (question.is_episode and result.kind == "location")
    if (
        is_of_level
        and len(result.columns) == 1
        and statistic.sees_level
        and not result._sample.type_of(0).is_encoded
    ):
        sign = sign or int(np.sign(np.nan_to_num(result._sizes.size[0])))
    is_of_level = is_of_level and (question.is_of_level or not result._sample.type_of(0).is_encoded)
    subject = _feature(statistic) if is_of_level else "the distribution"
    margin = _by_more_than(question, "by")
    if question.is_episode:
        words = f"{subject} was {_COMPARED[sign]}{margin} {span_of_episode(result)}"
    else:
        is_labelled = not isinstance(result._sample.labels, range)
        when = f" after {place}"
        if question.has_known_date and is_labelled:
            when = _when(question, _row_namer(result))
        words = f"{subject} {_VERBS[sign]}{margin}{when}"
    return words[0].upper() + words[1:]


def assumption(question: Question) -> str | None:
    if question.window is None:
        return None
    what = "date" if question.has_known_date else "window"
    return f"This assumes that the {what} was chosen before the data were seen."


def elsewhere(result: ChangeRecord, rejects: bool) -> str | None:
    """A step at another date differs across the given one too, and would be credited to it."""
    question = result._question
    if question.window is None or question.is_episode:
        return None
    dates = Dates(to_host(result._tested.values)[None], result._model)
    split = dates.better_step(question.allowed(result.n), persistent=result.bandwidth > 1)[0]
    if not split:
        return None
    place = f"after {_row_namer(result)(split - 1)}"
    if isinstance(result._sample.labels, range):
        place = f"after the first {result._sample.change_point(split):,} rows"
    if rejects:
        return f"But a step fits decisively better {place}, so that may be when the change came."
    return f"There is a clear step at another date, {place}."


def _missed(
    what: str,
    where: str,
    columns: Sequence[Hashable],
    errors: Array,
    needed: float,
    margin: float = 0,
) -> str:
    """The `errors` are those of the first few columns, and a change needs so many of them."""
    if math.isinf(needed):
        return f"{what} of any size {where} would go unseen, as the rows are too few"
    if not (errors > 0).any():
        return ""
    parts = [f"{float(f'{each:.2g}'):g}" for each in needed * errors + margin]
    parts += [""] * (len(columns) - len(parts))
    about = f"of about {parts[0]}" if len(columns) == 1 else "in one column"
    of_each = "" if len(columns) == 1 else f" at these sizes: {by_column(columns, parts)}"
    return f"{what} {about} {where} would go unseen one time in five{of_each}"


def _has_shares(result: SeriesRecord) -> bool:
    """A step in the units of such a column would mean nothing."""
    return any(each.has_shares for each in result._sample.types[:_MOST_COLUMNS])


def unseen_by_test(result: ChangeRecord) -> str:
    """Say how large a change could have been missed, if the test looks at the level."""
    question = result._question
    statistic = result._definition
    if not statistic.sees_level or _has_shares(result):
        return ""
    start, stop = supposed_change(question, result.n)
    values = to_host(result._sample.values)[None, :, :_MOST_COLUMNS]
    stops = np.array([stop]) if question.is_episode else None
    parting = Parting.of(values, result._model, np.array([start]), stops)
    errors = parting.sizes(result._options.size_rules)[0, :, 1]
    picks_columns = statistic.has_outlines or statistic.names_columns or bool(statistic.channels)
    needed = errors_needed(question, result.n, len(result.columns), picks_columns)
    what = f"a {_NOUNS[question.sign]}" if question.sign or question.is_episode else "a step"
    where = "in the middle of the record"
    if question.window is not None:
        where = "at that date" if question.has_known_date else "in that window"
    if question.is_episode:
        where = f"for {counted(stop - start, 'row')} {where}"
    return _missed(what, where, result.columns, errors, needed, question.margin)


def unseen_by_search(found: SegmentationRecord) -> str:
    if len(found.change_points) or not found._definition.sees_level or _has_shares(found):
        return ""
    n = found.n
    columns = range(min(len(found.columns), _MOST_COLUMNS))
    errors = np.array([found._sizes.between(each, 0, n // 2, n)[1] for each in columns])
    needed = errors_needed(None, n, len(found.columns), found._definition.has_outlines)
    return _missed("a step", "in the middle of the record", found.columns, errors, needed)
