"""Moves a daily cycle by an hour in summer, for data that keep another clock than their labels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array
from gpu_npcp._input.time.labels import plain_index
from gpu_npcp._input.time.spacing import as_times

_ZONES = ("Europe/Berlin", "America/New_York", "Australia/Sydney")
"""Most clocks that change do so on the days of one of these."""


def summer_leads(labels: Any) -> Iterator[Array]:
    """Yield for each row the hours by which another clock may be ahead of its label.

    Traffic that is labelled in UTC comes an hour earlier in summer, and noon that is labelled by
    the local clock comes an hour later.
    """
    import pandas as pd

    index = as_times(plain_index(labels))
    if not isinstance(index, pd.DatetimeIndex):
        return
    instants = index if index.tz else index.tz_localize("UTC")
    for zone in (*([index.tz] if index.tz else []), *_ZONES):
        offsets = instants.tz_convert(zone).tz_localize(None) - instants.tz_convert(None)
        is_summer = np.asarray(offsets > offsets.min(), np.int64)
        if is_summer.any():
            yield is_summer
            yield -is_summer
