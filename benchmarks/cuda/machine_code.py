"""Counts the instructions of the CUDA kernels, from their sm_75 machine code. Needs no GPU.

Run it as `python -m benchmarks.cuda.machine_code`. It needs a cuda extra and
nvidia-cuda-nvdisasm, and exits with 1 if a loop is over its budget, if too few warps fit, or if the
quadratic form is not far enough ahead of the sweep.
"""

from __future__ import annotations

import itertools
import sys
from typing import Any

import numpy as np

from benchmarks.harness import print_table
from gpu_npcp._backends.base import Reductions
from gpu_npcp._backends.cuda.backend import CudaBackend
from gpu_npcp._backends.cuda.programs import sweep_kernel
from gpu_npcp._backends.cuda.sweep import Sweep
from tests.backends.cuda.shapes import Shape, estimate_launches
from tests.emulator import fake_cupy
from tests.nvrtc import bindings, resident_warps
from tests.sass import FLOAT64, machine_code

POINTS, WARPS = 32, 8
T4_INSTRUCTIONS = 40 * 64 * 1.59e9
"""A second, at the boost clock: 40 multiprocessors of 64 float32 lanes."""
T4_BYTES = 320e9
SINGLE, LEAST_WARPS = np.dtype(np.float32), 12
KERNELS = {
    "half-spaces, check": (("check", SINGLE, False, True, True), 6),
    "half-spaces, check, V only": (("check", SINGLE, False, False, True), 6),
    "orthants, check": (("check", SINGLE, True, True, True), 8),
    "half-spaces, hat": (("hat", SINGLE, False, True, True), 12),
    "permutation": (("permutation", SINGLE, False, True, True), 12),
}
QUADRATIC_FORMS = {
    "S, 1,000 rows": (Shape("S_max", 1000, replicates=9999), 3),
    "S, 10,000 rows": (Shape("S_max", 10_000, replicates=9999), 3),
    "U, 1,000 rows of 3, 32 directions": (Shape("U_mean", 1000, 3, 32, replicates=9999), 30),
    "S, 100 rows": (Shape("S_max", 100, replicates=9999), 1),
    "U, 100 rows of 3, 32 directions": (Shape("U_mean", 100, 3, 32, replicates=9999), 1),
    "S, 1,000 rows of 2": (Shape("S_max", 1000, 2, replicates=9999), 1),
    "copula, 1,000 rows": (Shape("scores", 1000, terms=1000, replicates=9999, floor=0), 1),
}
"""Each with how far ahead it must be."""
SHARED = ("draw_multipliers", "summarise")
"""Both routes launch these alike."""


def measure(title: str, variant: tuple[Any, ...], budget: int) -> tuple[list[Any], bool]:
    kernel = sweep_kernel(*variant)
    code = machine_code(kernel.program.source, kernel.name)
    stage = int(dict(kernel.program.macros)["STAGE"])
    # Each cell has one FMNMX. Around the inner loop is the one with the barriers, which also
    # stages the rows and adds to the profiles. Orthants have one more, for the totals.
    inner = max(code.loops, key=lambda loop: loop.count("FMNMX"))
    rows = round(inner.count("FMNMX") / POINTS)
    staged = [loop for loop in code.loops if loop.count("BAR")]
    storing = [loop for loop in code.loops if loop.count("ST") and loop is not inner]
    whole = sum(map(len, storing)) + len(inner) * stage / rows
    in_loop, overall = len(inner) / (rows * POINTS), whole / (stage * POINTS)
    registers, spills, float64 = code.registers, code.spills, inner.count(FLOAT64)

    # Bytes for each row of a block, if no cache helps: a line of draws and a word a warp for each
    # pass, and the profiles read and written. For their totals, the warps of a half-space block
    # each read half the draws on average. Permutations gather from words that all replicates
    # share, which are taken to be cached.
    reductions = sum(variant[3:])
    traffic = len(staged) * (128 + 4 * WARPS) + reductions * 256
    traffic += WARPS * 66 * title.startswith("half") + 128 * title.endswith("hat")
    traffic += WARPS * 128 * (title == "permutation")
    a_cell = traffic / (WARPS * POINTS * 32)
    rate = T4_INSTRUCTIONS / overall
    row = [title, f"{in_loop:.2f}", f"{overall:.2f}", registers, spills, float64, f"{a_cell:.2f}"]
    passes = overall <= budget and not spills and not float64 and a_cell * rate < T4_BYTES
    return [*row, f"{a_cell * rate / T4_BYTES:.0%}", f"{rate / 1e9:.0f}"], passes


def fewest_resident_warps(process: str) -> list[int]:
    """For n = 50, 100 and 200: the fewest over all float32 sweeps and numbers of directions."""
    fewest, flags = dict.fromkeys((50, 100, 200), 32), (False, True)
    for joint, squares, peaks in itertools.product(flags, repeat=3):
        if not (squares or peaks):
            continue
        kernel = sweep_kernel(process, SINGLE, joint, squares, peaks)
        code = machine_code(kernel.program.source, kernel.name)
        wanted = Reductions(squares, peaks)
        for n, rankings in itertools.product(fewest, [1] if joint else range(1, 200)):
            warps = Sweep(n, rankings, joint, process, SINGLE, wanted).layout.warps
            shared = code.shared_bytes + kernel.shared_bytes(32 * warps)
            fewest[n] = min(fewest[n], resident_warps(code.registers, shared, warps))
    return list(fewest.values())


def compare_routes(title: str, shape: Shape) -> list[Any]:
    """Count the instructions of all launches that make replicates, with each route."""
    own, whole = [], []
    for quadratic in (False, True):
        launches, _ = estimate_launches(shape, CudaBackend(quadratic=quadratic))
        first = [each.name for each in launches].index("draw_multipliers")
        whole.append(sum(each.instructions for each in launches))
        own.append(sum(each.instructions for each in launches[first:] if each.name not in SHARED))
    cells = shape.n**2 * shape.replicates
    return [title, *(each / cells for each in own), own[0] / own[1], whole[0] / whole[1]]


def main() -> None:
    bindings()
    sys.modules["cupy"] = fake_cupy
    rows, passes = zip(*(measure(title, *each) for title, each in KERNELS.items()), strict=True)
    header = ["Kernel", "Inner loop", "With staging", "Registers", "Spills", "float64"]
    print("Instructions and bytes are for one cell. The T4 columns are estimates, not timings.")
    print_table([*header, "Bytes", "T4 bandwidth needed", "T4 G cells/s"], rows)
    warps = {name: fewest_resident_warps(name) for name in ("check", "hat", "permutation")}
    header = ["Fewest warps on a T4 multiprocessor", "n = 50", "n = 100", "n = 200"]
    print_table(header, [[name, *each] for name, each in warps.items()])
    ahead = [compare_routes(title, shape) for title, (shape, _) in QUADRATIC_FORMS.items()]
    print("\nInstructions for each of n x n x N, and their ratio, with N = 9,999.")
    header = ["Statistic", "Sweep", "Quadratic form", "Ahead", "Ahead, with all other kernels"]
    print_table(header, [[title, *(f"{each:.1f}" for each in row)] for title, *row in ahead])
    far_enough = all(row[3] >= QUADRATIC_FORMS[row[0]][1] for row in ahead)
    sys.exit(not all(passes) or not far_enough or min(map(min, warps.values())) < LEAST_WARPS)


if __name__ == "__main__":
    main()
