"""The alarms of a monitor, as its public attributes give them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_npcp._arrays import Array


class Alarm(NamedTuple):
    alarm: int
    change_point: int
    """Both count the rows as given."""
    kind: str | None
    size: float
    """The level after less the level before, in the first of the columns."""
    columns: tuple[Hashable, ...]
    """Those that changed, from the clearest."""


def label_of(labels: Any, rows: int) -> Any:
    """Return that of the last of so many rows."""
    label = labels[rows - 1]
    return label.item() if isinstance(label, np.number) else label


def dates_of(labels: Any, alarms: Array, change_points: Array) -> dict[str, Any]:
    """Return the first columns of a table of alarms."""
    import pandas as pd

    index = pd.Index(labels).to_flat_index()
    return {
        "alarm": alarms,
        "alarm_label": index[alarms - 1],
        "change_point": change_points,
        "label_before": index[change_points - 1],
    }


def as_table(alarms: Sequence[Alarm], labels: Any) -> Any:
    import pandas as pd

    counts = np.array([each[:2] for each in alarms], int).reshape(-1, 2)
    table = pd.DataFrame(dates_of(labels, counts[:, 0], counts[:, 1]))
    table["kind"] = pd.Series([each.kind for each in alarms], dtype=object)
    table["size"] = np.array([each.size for each in alarms], float)
    table["columns"] = pd.Series([each.columns for each in alarms], dtype=object)
    return table
