"""The kernels: which exist, and the source that is compiled for each."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

OPTIONS = ("--std=c++17", "--fmad=false")
WARP = 32
KERNELS = {
    "ranks.cu": (
        *("flag_rows", "transpose", "standardise", "midranks", "project"),
        *("sort_short", "check_sorted", "rank_sorted", "find_ties"),
    ),
    "dependence.cu": ("autocorrelations",),
    "indicators.cu": ("indicator_words", "count_below", "observe_tiles", "add_tiles"),
    "draws.cu": (
        *("draw_multipliers", "smooth", "sum_multipliers"),
        *("draw_permutations", "autoregress", "place_rows"),
    ),
    "sweep.cu": ("sweep_multipliers",),
    "permuted.cu": ("sweep_permutations",),
    "summary.cu": ("summarise",),
    "scores.cu": ("expand_bands", "tile_scores", "sweep_scores"),
    "regression.cu": ("sweep_residuals",),
    "episodes.cu": ("sum_permuted", "scan_episodes"),
    "products.cu": ("multiply", "add_squares", "quadratic_form", "join_triangles"),
    "gram.cu": ("count_above", "add_offsets", "gram_of_ranks", "centre_indicators"),
    "estimates.cu": (
        *("sum_pairs", "pair_influences", "order_pairs", "pair_profiles", "rank_stretches"),
        *("spearman_influences", "copula_influences"),
    ),
    "paths.cu": ("walk_squares", "walk_peaks"),
    "tensors.cu": ("combine", "reduce_lines", "take_sorted", "solve", "narrow"),
}
_FILE_OF = {name: file for file, names in KERNELS.items() for name in names}
_HEADERS = {
    "sweep.cu": ("slabs.cuh", "sweep.cuh"),
    "permuted.cu": ("slabs.cuh", "sweep.cuh"),
    "scores.cu": ("slabs.cuh", "scores.cuh"),
    "regression.cu": ("slabs.cuh", "scores.cuh"),
}
_C_TYPES = {4: "float", 8: "double"}
SCORES_A_TILE = {4: 8, 8: 1}
"""By item size. Tiles are smaller in float64, so that one warp can walk the longest series."""


class Program(NamedTuple):
    """A file with its macros, which is compiled when one of its kernels is first needed."""

    file: str
    macros: tuple[tuple[str, str], ...] = ()

    @property
    def source(self) -> str:
        """All in one: CuPy's cache would not notice a change in an included file."""
        files = ("common.cuh", *_HEADERS.get(self.file, ()), self.file)
        defined = [f"#define {name} {value}" for name, value in self.macros]
        return "\n".join([*defined, *map(_read, files)])


class CudaKernel(NamedTuple):
    name: str
    program: Program
    block_bytes: int = 0
    warp_bytes: int = 0
    """Of dynamic shared memory."""

    def shared_bytes(self, threads: int) -> int:
        return self.block_bytes + self.warp_bytes * (threads // WARP)


@functools.cache
def _read(file: str) -> str:
    installed = Path(__file__).with_name("kernels")
    folder = installed if installed.is_dir() else Path(__file__).parents[3] / "kernels"
    return (folder / file).read_text("ascii")


@functools.cache
def kernel(name: str, **macros: Any) -> CudaKernel:
    """A macro is a dtype, a boolean or an integer."""
    spelled = {
        macro: _C_TYPES[value.itemsize] if isinstance(value, np.dtype) else str(int(value))
        for macro, value in macros.items()
    }
    return CudaKernel(name, Program(_FILE_OF[name], tuple(spelled.items())))


@functools.cache
def sweep_kernel(
    process: str, dtype: np.dtype[Any], joint: bool, squares: bool, peaks: bool
) -> CudaKernel:
    """See `kernels/sweep.cuh` for the stages of shared memory."""
    hat = process == "hat"
    permutes = process == "permutation"
    stages = 1 + hat + squares + peaks
    # With four stages a warp, shorter ones let a multiprocessor hold as many warps as otherwise.
    rows = (24 if stages == 4 else 32) // dtype.itemsize
    macros = {"Real": dtype, "STAGE": rows, "SQUARES": squares, "PEAKS": peaks}
    macros |= {} if permutes else {"JOINT": joint, "HAT": hat}
    size = rows * WARP * dtype.itemsize
    plain = kernel("sweep_permutations" if permutes else "sweep_multipliers", **macros)
    return plain._replace(block_bytes=0 if permutes else (1 + hat) * size, warp_bytes=stages * size)


def score_kernel(name: str, dtype: np.dtype[Any], permutes: bool) -> CudaKernel:
    return kernel(name, Real=dtype, PERMUTES=permutes, TILE=SCORES_A_TILE[dtype.itemsize])


def every_program() -> list[Program]:
    reals = (np.dtype(np.float32), np.dtype(np.float64))
    flags = (False, True)
    sweeps = itertools.product(("check", "hat", "permutation"), reals, flags, flags, flags)
    kernels = [
        *map(kernel, ("transpose", "autocorrelations", "indicator_words", "combine")),
        *(
            kernel(name, Real=real)
            for name in (
                "smooth",
                "summarise",
                "multiply",
                "count_above",
                "sum_pairs",
                "sum_permuted",
            )
            for real in reals
        ),
        *(score_kernel("sweep_scores", real, flag) for real in reals for flag in flags),
        *(
            kernel(name, Real=real, PERMUTES=flag)
            for name in ("sweep_residuals", "walk_peaks")
            for real in reals
            for flag in flags
        ),
        *(sweep_kernel(*each) for each in sweeps if any(each[3:])),
    ]
    return list(dict.fromkeys(each.program for each in kernels))


@functools.cache
def _mark(program: Program, cache: str) -> Path:
    digest = hashlib.sha256(program.source.encode()).hexdigest()[:24]
    return Path(cache).expanduser() / f"gpu_npcp-{digest}.compiled"


def _cache_folder() -> str:
    return os.environ.get("CUPY_CACHE_DIR") or "~/.cupy/kernel_cache"


def note_compiled(program: Program) -> None:
    """Leave an empty file in CuPy's cache, which cannot be asked what it holds."""
    with contextlib.suppress(OSError, RuntimeError):
        _mark(program, _cache_folder()).touch()


def was_compiled(program: Program) -> bool:
    with contextlib.suppress(OSError, RuntimeError):
        return _mark(program, _cache_folder()).exists()
    return False
