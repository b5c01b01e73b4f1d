"""The names under which pickles find our classes and functions. None of them may ever go."""

from __future__ import annotations

import copyreg
import sys
from types import ModuleType
from typing import Any

from gpu_npcp._input.decisions import Decisions
from gpu_npcp._input.many_series.result_shape import DateText, Layout
from gpu_npcp._input.options import KEYWORDS, Options
from gpu_npcp._input.sample import Sample
from gpu_npcp._maths.column_kinds import ColumnType
from gpu_npcp._public import Public


class _FlatOptions:
    """Releases stored what was asked and what was decided in one object, which loads as both."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        asked = {name: state[name] for name in (*KEYWORDS, "auto") if name in state}
        asked["rng"] = state["seed"]
        if state.get("sequential"):
            asked["n_resamples"] = "auto"
        if state.get("own_bandwidth"):
            asked["bandwidth"] = None
        decided = vars(Decisions.of(Options(**asked)))
        vars(self).update({name: state.get(name, value) for name, value in decided.items()})
        self.__class__ = Decisions  # type: ignore[assignment]


_PARTS = {
    "Asked": Options,
    "ColumnType": ColumnType,
    "DateText": DateText,
    "Decisions": Decisions,
    "Layout": Layout,
    "Options": _FlatOptions,
    "Sample": Sample,
}
"""The private classes that results hold. A pickle calls them `gpu_npcp._Layout` and so on."""

_FIRST_RELEASE = {
    "_backends.info": "BackendInfo backend_info",
    "_batch": "BatchResult batch_test",
    "_errors": "BackendError BackendWarning CheckpointError DataWarning DependenceWarning "
    "NpcpWarning TiesWarning",
    "_examples": "load_example",
    "_interval": "Interval",
    "_options": "Options",
    "_power": "",
    "_power.laws": "AR1 Copula",
    "_power.scenarios": "Scenario scenario_grid",
    "_power.study": "plot_power power_study",
    "_reading": "",
    "_reading.reader": "read_series",
    "_results": "ChangePointResult Comparison",
    "_sample": "Sample",
    "_segment": "Segmentation find_change_points",
    "_single": "change_point_test compare_statistics",
    "_stack": "Layout",
}
"""Its pickles name the private modules that things were then defined in."""


def _public_class(name: str) -> Any:
    """A pickle calls this as `gpu_npcp._public_class`."""
    return getattr(sys.modules["gpu_npcp"], name)


def _stored_as(kind: Public) -> Any:
    """A user's subclass is stored as any class is, by its module and its name."""
    if getattr(sys.modules["gpu_npcp"], kind.__name__, None) is kind:
        return _public_class, (kind.__name__,)
    return kind.__qualname__


def settle_names(package: dict[str, Any]) -> None:
    """Make new pickles name the package alone, and old ones load. `package` is its namespace."""
    known = {name: package[name] for name in package["__all__"] if callable(package[name])} | _PARTS
    package["_public_class"] = _public_class
    copyreg.pickle(Public, _stored_as)
    for each in (*known.values(), _public_class):
        if not isinstance(each, Public):
            each.__module__ = "gpu_npcp"
    for name, part in _PARTS.items():
        part.__qualname__ = f"_{name}"
        package[part.__qualname__] = part
    for suffix, names in _FIRST_RELEASE.items():
        module = sys.modules.setdefault(f"gpu_npcp.{suffix}", ModuleType(f"gpu_npcp.{suffix}"))
        vars(module).update({name: known[name] for name in names.split()})
