"""How the result of a batch prints."""

from __future__ import annotations

import numpy as np

from gpu_npcp._input.time.labels import format_label, formatter_of
from gpu_npcp._maths.effects import DEPENDENCE, KINDS, LOCATION, NOTHING, RELATION, SLOPE, SPREAD
from gpu_npcp._maths.pvalues import LEVEL
from gpu_npcp._results.stored_fields import BatchRecord
from gpu_npcp._results.words import question_words, verdicts
from gpu_npcp._results.words.printing import describe_resampling, format_fields, span_of


def _kinds_in_batch(result: BatchRecord) -> dict[str, str]:
    changed = result._records["adjusted_pvalue"] <= LEVEL
    if result._kinds is None or result._effects is None or not changed.any():
        return {}
    kinds = result._kinds[changed]
    sizes = result._effects[changed]
    parts = []
    trends = {LOCATION: sizes[:, 0, 2], SPREAD: sizes[:, 0, 3] - 1} if sizes.shape[1] == 1 else {}
    if trends and result._options.trend:
        trends[SLOPE] = sizes[:, 0, 5] - sizes[:, 0, 4]
    for kind in (LOCATION, SLOPE, RELATION, SPREAD, DEPENDENCE, NOTHING):
        these = kinds == kind
        if these.any():
            parts.append(f"{these.sum():,} of {KINDS[kind] or 'no clear kind'}")
            if kind in trends:
                up, down = ((sign * trends[kind][these] > 0).sum() for sign in (1, -1))
                parts[-1] += f" ({up:,} up, {down:,} down)" * bool(up + down)
    return {"changes": ", ".join(parts)}


def _allowed_in_batch(result: BatchRecord) -> dict[str, str]:
    fields = {"trend": "a straight line is allowed for"} if result._options.trend else {}
    if result._options.covariates:
        fields["given"] = ", ".join(result._options.asked.given)
    if result._periods is not None and result._options.season is not None:
        periods, counts = np.unique(
            result._periods[result._records["before"] >= 0], return_counts=True
        )
        fields["seasons"] = ", ".join(
            f"{period or 'none'} in {count:,} series"
            for period, count in zip(periods, counts, strict=True)
        )
    if result._coefficients is not None and np.isfinite(result._coefficients).any():
        low, median, high = np.nanquantile(result._coefficients, [0.1, 0.5, 0.9])
        fields["persistence"] = (
            f"AR(1) coefficients of about {median:.2f}; {low:.2f} to {high:.2f} in the middle 80%"
        )
    if result._untied:
        fields["ties"] = f"broken at random in {result._untied:,} series"
    if result._options.asked.auto and result._with_gaps:
        fields["gaps"] = f"missing values are left out of {result._with_gaps:,} series"
    return fields


def _chosen_in_batch(result: BatchRecord) -> dict[str, str]:
    """Name what `auto` chose, as the options that would ask for it."""
    decided = result._options
    if not decided.asked.auto:
        return {}
    chosen = {
        "season": decided.season,
        "trend": decided.trend,
        "bandwidth": decided.bandwidth,
        "method": decided.method if decided.method == "simulation" else ...,
        "n_resamples": "auto" if decided.asked.stops_early else ...,
    }
    shown = [
        f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"
        for name, value in chosen.items()
        if name not in result._given and value is not ...
    ]
    return {"auto chose": ", ".join(shown) or "nothing, as every option was given"}


def _corrected_in_batch(result: BatchRecord) -> dict[str, str]:
    records = result._records
    moved = (records["adjusted_pvalue"] <= LEVEL) & (result._peak != records["before"] + 1)
    if result._options.trend or result._last is not None or not moved.any():
        return {}
    return {"dates": f"{moved.sum():,} moved from the profile's peak, to a step that fits better"}


def _question_of_batch(result: BatchRecord) -> dict[str, str]:
    if not result._options.asked.has_question:
        return {}
    times = result._layout.times
    format = format_label if times is None else formatter_of(times)
    statistic = result._definition
    return {"sought": question_words.sought_in_batch(result, statistic, format)}


def describe_batch(result: BatchRecord) -> str:
    records = result._records
    tested = int((records["before"] >= 0).sum())
    drawn = np.unique(result._n_resamples[records["before"] >= 0]).tolist() or [0]
    rows = span_of(records["n"][records["before"] >= 0].tolist() or [0])
    raw = int((records["pvalue"] <= LEVEL).sum())
    untested = (
        f" ({len(records) - tested:,} more could not be tested)" if tested < len(records) else ""
    )
    fields = {
        **_kinds_in_batch(result),
        **_corrected_in_batch(result),
        **_question_of_batch(result),
        "statistic": result.statistic_name,
        **_chosen_in_batch(result),
        **_allowed_in_batch(result),
        "series": f"{tested:,} of {rows} rows{untested}",
        "unadjusted": f"{raw:,} with p <= {LEVEL}, of which chance alone would give about "
        f"{LEVEL * tested:,.0f}",
        "resampling": describe_resampling(result._options, result.backend, None, drawn),
    }
    return "\n".join([verdicts.of_batch(result), *format_fields(fields)])
