"""The front door: a search for changes whose options are chosen from the data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gpu_npcp._checks import MAX_COVARIATES, show
from gpu_npcp._errors import notice
from gpu_npcp._input.foreign import is_instance
from gpu_npcp._input.options import DEFAULTS, SearchOptions
from gpu_npcp._input.time import monthly_tables
from gpu_npcp._input.time.labels import format_label
from gpu_npcp._maths.features.of_the_user import UserFunction
from gpu_npcp._procedures.segmentation.find_change_points import find_change_points
from gpu_npcp._procedures.segmentation.preparation import warn_of_intervals
from gpu_npcp._procedures.shared_options import lists_options
from gpu_npcp._results.segmentation_result import Segmentation

_PRESET: dict[str, Any] = {
    "statistic": "omnibus",
    "season": "auto",
    "trend": "auto",
    "bandwidth": "auto",
    "n_resamples": "auto",
    "nan_policy": "omit",
}
_RULED_OUT_BY = {
    "permutation": {"bandwidth"},
    "hat": {"trend"},
    "simulation": {"bandwidth", "trend"},
}


@lists_options(find_change_points, {"min_size": None, "resolution": "auto"} | DEFAULTS | _PRESET)
def examine(x: Any, alpha: float = 0.05, **options: Unpack[SearchOptions]) -> Segmentation:
    """Give an account of a record: its cycle, its trend, and what changed when.

    This is the place to start with a real record. It calls `find_change_points` with the omnibus
    statistic, which sees changes of level, spread and dependence alike. It decides from the data
    whether there is a cycle, a trend or autocorrelation, and it leaves out missing values. A
    DataFrame with a row a year and a column a month is taken as one monthly series.

    Parameters
    ----------
    x : array-like, shape (n,) or (n, d)
        Rows in time order, in any form that `change_point_test` takes.
    alpha : float
        The chance of reporting any change when there is none.
    **options
        Any option of `find_change_points` overrules the automatic choice. The most useful are
        given, season, trend, bandwidth, min_size, resolution and rng. For example, ``trend=None``
        allows only steps, and ``resolution=1`` searches every row even if there are floods.
        With ``at=1975`` or another question, the answer to that comes first.

    Returns
    -------
    Segmentation
        It prints in plain words, with what was assumed and the call that repeats it.

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> found = npcp.examine(npcp.load_example("nile"), rng=1)
    >>> found.labels_before, found.kinds, found.trend
    ((1898,), ('location',), None)
    """
    is_frame = is_instance(x, "pandas", "DataFrame")
    table = is_frame and monthly_tables.month_columns(x)
    if table:
        left = ", ".join(map(str, monthly_tables.others(x, table[0])))
        notice(
            "x has a row a year and a column a month, and is taken as one monthly series"
            + (f", without {left}" if left else "")
        )
        x = monthly_tables.unrolled(x, *table)
    ruled_out = _RULED_OUT_BY.get(str(options.get("method")), set())
    keywords = {name: each for name, each in _PRESET.items() if name not in ruled_out}
    keywords.update(options)
    found = find_change_points(x, alpha, **keywords)
    if found.statistic_name != _PRESET["statistic"]:
        warn_of_intervals([f'statistic="{found.statistic_name}"'])
    total = len(found._sample.labels)
    if found.n < total and "nan_policy" not in options:
        notice(f"{total - found.n:,} of {total:,} rows have a missing value, and are left out")
    gaps = np.isnan(found._sample.values).sum()
    if gaps and "nan_policy" not in options:
        notice(f"{gaps:,} values are missing beside others; each column is taken with its own gaps")
    keywords = ({} if alpha == 0.05 else {"alpha": alpha}) | keywords | {"rng": found.seed}
    codes = {name: _as_code(value) for name, value in keywords.items()}
    if keywords.get("between") is not None:
        codes["between"] = "({}, {})".format(*map(_as_code, keywords["between"]))
    shown = (f"{name}={code}" for name, code in codes.items())
    remark = '  # with x as read_series(..., layout="months") gives it' if table else ""
    call = f"find_change_points(x, {', '.join(shown)})"
    other = found.alternative and replace(found.alternative, _call=f"{call}.alternative{remark}")
    return replace(found, _call=call + remark, alternative=other)


def _as_code(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, dict) and all(isinstance(each, str) for each in value.values()):
        return f"{{{', '.join(f'{_as_code(k)}: {_as_code(each)}' for k, each in value.items())}}}"
    if isinstance(value, UserFunction):
        return "..."
    if hasattr(value, "year") or isinstance(value, np.datetime64):
        return f'"{format_label(value)}"'
    if (
        isinstance(value, list)
        and value
        and all(isinstance(each, str) for each in value)
        and len(value) <= MAX_COVARIATES
    ):
        return f"[{', '.join(map(_as_code, value))}]"
    if isinstance(value, type) or (hasattr(value, "itemsize") and not hasattr(value, "__array__")):
        return f'"{getattr(value, "__name__", value)}"'  # a dtype
    return (
        "..."
        if getattr(value, "ndim", 0) or isinstance(value, (list, tuple, dict))
        else show(value)
    )
