"""The kernels: which exist, their source and options, and how they are launched."""

from __future__ import annotations

import functools
import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from gpu_npcp._arrays import cupy

OPTIONS = ("--std=c++17", "--fmad=false")
WARP = 32
BLOCK = 256

_REALS = ("float", "double")
_FLAGS = ("false", "true")
_REDUCTIONS = ("true, false", "false, true", "true, true")
_C_NAMES = {"float32": "float", "float64": "double", "True": "true", "False": "false"}


def _instances(name: str, *parameters: tuple[str, ...]) -> list[str]:
    return [f"{name}<{', '.join(values)}>" for values in itertools.product(*parameters)]


_BY_FILE = {
    "ranks.cu": [
        *("flag_rows", "transpose", "standardise", "midranks", "project", "find_ties"),
        *_instances("rank_sorted", _FLAGS),
    ],
    "dependence.cu": ["autocorrelations"],
    "indicators.cu": ["indicator_words", "count_below", "observe_tiles", "add_tiles"],
    "draws.cu": [
        *_instances("draw_multipliers", _REALS),
        *_instances("smooth", _REALS),
        *_instances("sum_multipliers", _REALS),
        "draw_permutations",
    ],
    "sweep.cu": [
        *_instances("sweep_multipliers", _REALS, _FLAGS, _FLAGS, _REDUCTIONS),
        *_instances("sweep_permutations", _REALS, _REDUCTIONS),
    ],
    "summary.cu": _instances("summarise", _REALS, _FLAGS),
}

MODULES: dict[str, tuple[str, tuple[str, ...]]] = {
    name: (file, (name,) if file == "sweep.cu" else tuple(names))
    for file, names in _BY_FILE.items()
    for name in names
}
"""Every kernel that can be launched, with its file and the kernels compiled along with it. The
sweeps are large, so each is compiled alone, when first needed."""


def source(file: str) -> str:
    """Return one assembled source: CuPy's cache would not notice a change in an included file."""
    installed = Path(__file__).with_name("kernels")
    folder = installed if installed.is_dir() else Path(__file__).parents[3] / "kernels"
    return "\n".join((folder / name).read_text("ascii") for name in ("common.cuh", file))


def instance(name: str, *parameters: Any) -> str:
    """Return the C++ name of a template's instance, for dtypes and booleans."""
    return f"{name}<{', '.join(_C_NAMES[str(each)] for each in parameters)}>"


@functools.cache
def _module(file: str, names: tuple[str, ...], device: int) -> Any:
    return cupy().RawModule(code=source(file), options=OPTIONS, name_expressions=names)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_module.cache_clear)


def launch(name: str, blocks: int, threads: int, *arguments: Any) -> None:
    """Launch on the current device and stream.

    CuPy checks no argument against the kernel's signature. Here a Python int is an `int`, and any
    other scalar must be a NumPy scalar of the parameter's type.
    """
    typed = tuple(np.int32(each) if isinstance(each, int) else each for each in arguments)
    module = _module(*MODULES[name], cupy().cuda.Device().id)
    module.get_function(name)((blocks,), (threads,), typed)


class Each(int):
    """Marks the argument of `launch_each` that is the number of threads, an `Index`."""


def launch_each(name: str, *arguments: Any) -> None:
    """Launch a kernel that has one thread for each of its `Each` argument's items."""
    count = next(each for each in arguments if isinstance(each, Each))
    typed = (np.int64(each) if each is count else each for each in arguments)
    launch(name, -(-count // BLOCK), BLOCK, *typed)


def synchronize() -> None:
    cupy().cuda.get_current_stream().synchronize()
