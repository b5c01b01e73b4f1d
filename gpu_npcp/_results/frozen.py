"""The base of all results."""

from __future__ import annotations

import dataclasses
import html
from typing import Any

import numpy as np

from gpu_npcp._public import Public


class Frozen(metaclass=Public):
    """For frozen dataclasses: arrays are read-only, also after pickling, and it prints as text."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was worked out from the fields."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
