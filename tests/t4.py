"""How long a T4 would take over a launch, from its geometry, its arguments and its machine code.

This is an estimate, and no GPU has checked it. It shares nothing with the backend's own efforts,
which it is there to check.
"""

import functools
import math
import re
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from tests.nvrtc import resident_warps
from tests.sass import FLOAT64, FLOAT64_ISSUE_CYCLES, ISSUE_CYCLES, machine_code

MULTIPROCESSORS, CYCLES, BYTES = 40, 1.59e9, 320e9
"""The last two are for one second."""
SCHEDULERS = 4
FMA = "[FD]FMA"


class Loop(NamedTuple):
    """A loop of the source: one thread runs so many instructions of one kind in it."""

    marker: str
    count: float
    having: str = ""
    """An instruction that tells it from other loops with the marker."""
    lacking: str = "BAR"


def _cells(a):
    """A narrow tile skips most of its loop. What is left is taken to cost a point more."""
    return a.n * min(32, a.points + 1)


def _staging(a, draws):
    """The loops around a sweep's cells. The warps of a block share the last two."""
    stages, own_rows = math.ceil(a.n / a.STAGE), a.n / a.warps
    return [
        Loop("BAR", 2 * stages, lacking="none"),
        Loop("STG", own_rows * (a.SQUARES + a.PEAKS), having="LDG" * bool(a.first_tile)),
        Loop("STS", own_rows * draws, having="LDG"),
    ]


def _sweep_multipliers(a):
    return [
        Loop(FMA, _cells(a) * (2 + a.HAT + a.SQUARES)),
        Loop(FMA, _cells(a) * a.JOINT, having="BAR", lacking="none"),
        *_staging(a, 1 + a.HAT + a.JOINT),
        Loop("LDG", 0 if a.JOINT else a.n, lacking="ST|BAR"),  # two loads for half the rows
    ]


def _sweep_permutations(a):
    stores = _cells(a) / 32 * (a.SQUARES + a.PEAKS)
    return [Loop("STS", stores, having="LDS"), *_staging(a, 0)]


def _sweep_scores(a):
    return [
        Loop("STS", a.n),
        Loop(FMA, a.n * a.TILE * (1 + (a.first_tile < a.regressed_tiles))),
        Loop("BAR", a.n / 4, lacking="none"),
        Loop("STG", a.n / a.warps, having="LDG" * bool(a.first_tile)),
        Loop("LDS", a.n),
    ]


def _sweep_residuals(a):
    """Each walk is unrolled over the most columns, and leaves early. The rest counts as three."""
    products = a.n * (a.p + 3)
    return [
        Loop(FMA, products),
        Loop(FMA, products, having="BAR", lacking="none"),
        Loop("STG", a.n / a.warps, having="LDG" * bool(a.first_tile)),
        Loop("LDS", a.n),
    ]


def _sum_pairs(a):
    mean, _, covariance, kendall = (a.kind == kind for kind in range(4))
    terms = a.n * (not a.first and not mean)
    return [
        Loop("STG", a.splits),
        Loop("DSETP", 2 * a.d * (terms + a.splits) * kendall),
        Loop("LDG", 2 * terms * covariance, having="DMUL"),
        Loop("LDG", terms * (a.kind == 1)),
    ]


def _centring(a):
    return [Loop("STG", a.size, having="LDG"), Loop("LDG", a.size)]


def _spearman_influences(a):
    each = a.size * a.d
    return [
        Loop("MUFU", each),
        Loop("STG", 3 * each, having="I2F"),
        Loop("STG", a.size, having="LDG"),
        Loop("STG", 2 * a.size),
        Loop("LDG", each, having="DMUL"),
        Loop("LDG", a.size),
    ]


def _summarise(a):
    slabs = a.square_slabs * bool(a.slots & 0xFFFF) + a.peak_slabs * bool(a.slots >> 16)
    reductions = bool(a.slots & 0xFFFF) + bool(a.slots >> 16)
    return [
        Loop("LDG", 2 * reductions * a.n / 8, having="[FD]MUL"),
        Loop("LDG", (slabs - reductions) * a.n / 8),
    ]


def _walk_squares(a):
    """The loop over the rows holds what the unrolled loops leave over, and runs half of that."""
    rows = np.arange(a.first, a.stop) + 1
    cells, walked = np.clip(rows - a.m, 0, a.splits).sum(), np.maximum(rows, a.m).sum()
    return [
        Loop("DSETP", 2 * len(rows), having="IMNMX"),
        Loop("DMUL", 4 * cells),
        Loop("LDG", (2 if a.PERMUTES else 3) * walked),
    ]


def _walk_peaks(a):
    points, new_rows = np.arange(a.first, a.stop), a.n - a.m
    added = np.maximum(points - a.m, 0)
    compared = (new_rows - added).sum()
    cells_so_far = np.append(0, np.minimum(np.arange(1, new_rows + 1), a.splits).cumsum())
    return [
        Loop("MUFU", 2 * len(points), having="IMNMX"),
        Loop("MUFU", len(points) * (new_rows + 1)),
        Loop("LDG", 12 * compared, having="STG") if a.splits > 1 else Loop("STG", compared),
        Loop(
            "LDG",
            3 * (cells_so_far[-1] - cells_so_far[added]).sum() * (a.splits > 1),
            having="[FD]MUL",
            lacking="DFMA",
        ),
        Loop("LDG", (1 if a.PERMUTES else 2) * len(points) * (a.m - 1)),
    ]


LOOPS = {
    "flag_rows": lambda a: [Loop("LDG", a.d)],
    "transpose": lambda a: [],
    "standardise": lambda a: [Loop("MUFU", 2 * a.n), Loop("LDG", 2 * a.n)],
    "midranks": lambda a: [],
    "project": lambda a: [Loop("LDG", 2 * a.d)],
    "sort_short": lambda a: [Loop("DSETP", a.n)],
    "check_sorted": lambda a: [],
    "rank_sorted": lambda a: [Loop("STG", 2 * math.ceil(a.n / (32 * a.warps)))],
    "find_ties": lambda a: [],
    "autocorrelations": lambda a: [
        Loop("MUFU", a.n),
        Loop("LDG", 2 * a.n, having="DMUL"),
        Loop("LDG", a.n),
    ],
    # No row is taken to leave early, which a row may that is above the point in some column.
    "indicator_words": lambda a: [Loop("LDG", a.points * (1 + 2 * a.d))],
    "count_below": lambda a: [Loop("LDG", a.n)],
    "observe_tiles": lambda a: [Loop("VOTE", 32 * math.ceil(a.n / 32)), Loop("LDG", a.n / 32)],
    "add_tiles": lambda a: [Loop("LDG", 2 * a.tiles)],
    "draw_multipliers": lambda a: [],
    "smooth": lambda a: [Loop("DFMA", a.n_taps)],
    "sum_multipliers": lambda a: [Loop("STG", a.n * a.hat), Loop("LDG", a.n)],
    "draw_permutations": lambda a: [Loop("IMAD.WIDE.U32", 14 * a.n)],
    "autoregress": lambda a: [Loop("F2F", a.n), Loop("STG", a.n)],
    "place_rows": lambda a: [],
    "sweep_multipliers": _sweep_multipliers,
    "sweep_permutations": _sweep_permutations,
    "summarise": _summarise,
    "expand_bands": lambda a: [Loop("DMUL", a.p)],
    "tile_scores": lambda a: [],
    "sweep_scores": _sweep_scores,
    "sweep_residuals": _sweep_residuals,
    "sum_permuted": lambda a: [
        Loop("STG", a.n * bool(a.regressed), having=FMA),
        Loop("STG", a.n * a.is_first),
        Loop("LDG", 3 * a.n * bool(a.regressed)),
    ],
    "scan_episodes": lambda a: [
        Loop("[FD]MUL", 3 * a.n_lengths * a.n_scores),
        Loop("LDG", 2 * a.n_lengths),
    ],
    "multiply": lambda a: [Loop(FMA, 32 * a.depth)],
    "add_squares": lambda a: [Loop("LDG", a.points)],
    "quadratic_form": lambda a: [Loop(FMA, 32 * (a.n - 8))],
    "join_triangles": lambda a: [Loop("STG", a.n), Loop("LDG", a.n)],
    "count_above": lambda a: [Loop("STG", 2 * a.n), Loop("LDG", a.n)],
    "add_offsets": lambda a: [Loop("LDG", a.m)],
    "gram_of_ranks": lambda a: [Loop("IMNMX", 8 * (a.m - 1))],
    "centre_indicators": lambda a: [],
    "sum_pairs": _sum_pairs,
    "pair_influences": _centring,
    "rank_stretches": lambda a: [Loop("STG", a.splits), Loop("LDG", a.first)],
    "spearman_influences": _spearman_influences,
    "copula_influences": lambda a: [Loop("STG", a.size), Loop("LDG", 8 * a.size)],
    "order_pairs": lambda a: [
        Loop("STG", a.n, lacking="none"),
        Loop("DSETP", 2 * a.d * a.n * (a.kind == 3)),
    ],
    "pair_profiles": lambda a: [Loop("STG", a.stretch), Loop("LDG", a.n, lacking="STG")],
    "combine": lambda a: [],
    "reduce_lines": lambda a: [Loop("LDG", a.length, having="DADD")],
    "take_sorted": lambda a: [],
    "solve": lambda a: [Loop("STG", a.order**2 * a.columns)],
    "narrow": lambda a: [],
    "walk_squares": _walk_squares,
    "walk_peaks": _walk_peaks,
}
"""For each kernel, from its arguments and macros to its loops. Code outside them runs once."""


def _traffic_of_squares(a, drawn):
    """Ranks also read and write a count for each row. A split reads and writes two sums."""
    rows = np.arange(a.first, a.stop) + 1
    walked, cells = np.maximum(rows, a.m).sum(), np.clip(rows - a.m, 0, a.splits).sum()
    return walked * (drawn + 8 * a.PERMUTES) + cells * (32 + drawn + 4 * a.PERMUTES)


def _traffic_of_peaks(a, drawn, real):
    added, new_rows = np.maximum(np.arange(a.first, a.stop) - a.m, 0), a.n - a.m
    cells_so_far = np.append(0, np.minimum(np.arange(1, new_rows + 1), a.splits).cumsum())
    cells = (cells_so_far[-1] - cells_so_far[added]).sum()
    compared = (new_rows - added).sum()
    return len(added) * (a.n * drawn + new_rows * real) + compared * (real + 16) + cells * real


REREAD = {
    "walk_squares": lambda a, sizes: _traffic_of_squares(a, sizes["drawn"]),
    "walk_peaks": lambda a, sizes: _traffic_of_peaks(a, sizes["drawn"], sizes["means"]),
    "spearman_influences": lambda a, sizes: a.size * (a.d * 112 + 40),
}
"""The bytes that one thread moves, in kernels whose threads walk arrays of their own many times."""
CACHE = 4 << 20


class Cost(NamedTuple):
    """Of one thread."""

    instructions: float
    float64: float
    cycles: float
    """If nothing else runs."""
    bytes: float


@functools.cache
def _cost(stretch, repeats=True):
    sizes = {r"(LDG|STG)": 4, r"(LDG|STG).*\.64": 4, r"(LDG|STG).*\.128": 12}
    moved = sum(size * stretch.count(pattern) for pattern, size in sizes.items())
    cycles = stretch.cycles(2) - stretch.cycles(1) if repeats else stretch.cycles(1)
    return Cost(len(stretch), stretch.count(FLOAT64), cycles, moved)


@functools.cache
def _costs_of_a_marker(source, name, selections):
    """The compiler makes several loops of one. The most unrolled stands for them all."""
    unclaimed, costs = machine_code(source, name).loops, []
    for marker, having, lacking in selections:
        own = [
            each
            for each in unclaimed
            if each.count(marker) and each.count(having) and not each.count(lacking)
        ]
        unclaimed = [each for each in unclaimed if each not in own]
        main = max(own, key=lambda each: (each.count(marker), -len(each)), default=None)
        costs.append(main and [each / main.count(marker) for each in _cost(main)])
    return costs


def _of_a_thread(launch, given):
    loops = LOOPS[launch.name](given)
    selections = tuple((each.marker, each.having, each.lacking) for each in loops)
    total = _cost(machine_code(launch.source, launch.name).once, repeats=False)
    for loop, cost in zip(
        loops, _costs_of_a_marker(launch.source, launch.name, selections), strict=True
    ):
        if loop.count:
            assert cost, f"the machine code of {launch.name} has no {loop}"
            total = Cost(*(a + loop.count * b for a, b in zip(total, cost, strict=True)))
    return total


@functools.cache
def _names(source, name):
    parameters = re.search(rf"\b{name}\((.*?)\) {{", source, re.DOTALL)[1]
    parameters = re.sub(r"VIEW\((\w+)\)", r"\1_at, \g<1>0, \g<1>1, \g<1>2, \g<1>3", parameters)
    macros = {key: int(value) for key, value in re.findall(r"#define (\w+) (\d+)\n", source)}
    return re.findall(r"(\w+)(?:,|$)", parameters), macros


class Estimate(NamedTuple):
    name: str
    blocks: int
    warps: int
    seconds: float
    instructions: float
    """Of all its threads."""
    largest_array: int


def estimate(launch):
    """`launch` is what the stand-in for CuPy gives to `before_launch`."""
    (names, macros), warps = _names(launch.source, launch.name), launch.threads // 32
    arguments = (np.float64(each) if isinstance(each, float) else each for each in launch.arguments)
    pairs = list(zip(names, arguments, strict=True))
    arrays = [each for _, each in pairs if each.shape]
    given = SimpleNamespace(warps=warps, **{k: v.item() for k, v in pairs if not v.shape}, **macros)
    if launch.name == "combine":  # all its threads take one branch, and pay for no other
        source = launch.source.replace("switch (operation)", f"switch ({given.operation})")
        launch = SimpleNamespace(**vars(launch) | {"source": source})
    # A thread of hat's kernels walks one side of a split: at most all rows, and on average half.
    costs = []
    for share in (1, 0.5):
        given.size = share * getattr(given, "n", 0)
        costs.append(_of_a_thread(launch, given))
    longest, mean = costs

    code = machine_code(launch.source, launch.name)
    resident = resident_warps(code.registers, code.shared_bytes + launch.shared, warps) // warps
    assert resident, f"a block of {launch.name} does not fit a multiprocessor"
    busiest, threads = math.ceil(launch.blocks / MULTIPROCESSORS), launch.blocks * launch.threads
    issuing = mean.instructions * ISSUE_CYCLES / SCHEDULERS
    a_block = warps * max(issuing, mean.float64 * FLOAT64_ISSUE_CYCLES)
    alone = longest.cycles + (math.ceil(busiest / resident) - 1) * mean.cycles
    held = sum(each.size * each.dtype.itemsize for each in arrays)
    # In the other kernels many threads read the same values at about the same time, and the caches
    # are taken to spare all but the first reading.
    moved = min(threads * mean.bytes, held)
    if launch.name in REREAD and held > CACHE:
        sizes = {name: each.dtype.itemsize for name, each in pairs}
        moved = max(moved, threads * REREAD[launch.name](given, sizes))
    return Estimate(
        launch.name,
        launch.blocks,
        launch.blocks * warps,
        max(busiest * a_block / CYCLES, alone / CYCLES, moved / BYTES),
        threads * mean.instructions,
        max(each.size for each in arrays),
    )
