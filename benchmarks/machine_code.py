"""Counts the instructions of the CUDA sweeps, from their sm_75 machine code. Needs no GPU.

Run it from the checkout's root as `python -m benchmarks.machine_code`. It needs a cuda extra and
nvidia-cuda-nvdisasm, and exits with 1 if a loop is over its budget or too few warps fit.
"""

from __future__ import annotations

import itertools
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import print_table
from gpu_npcp._backends.cuda.programs import sweep_kernel
from gpu_npcp._backends.cuda.sweep import Layout
from tests.nvrtc import compile_kernels, resident_warps, resources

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


def disassemble(cubin: bytes) -> str:
    tool = next(Path(sysconfig.get_path("platlib")).glob("nvidia/**/bin/nvdisasm*"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.cubin")
        path.write_bytes(cubin)
        return subprocess.run([tool, "-c", path], capture_output=True, text=True, check=True).stdout


def find_loops(listing: str) -> tuple[list[str], list[range]]:
    """Return the opcodes, and the span of each backward branch."""
    opcodes: list[str] = []
    labels, loops = {}, []
    for line in listing.splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(?:@!?\w+\s+)?([\w.]+)", line):
            opcodes.append(instruction[1])
            target = re.search(r"BRA.*\((\.L_x_\d+)\)", line)
            if target and target[1] in labels:
                loops.append(range(labels[target[1]], len(opcodes)))
    return opcodes, loops


def count(opcodes: list[str], span: range, pattern: str) -> int:
    return sum(bool(re.match(pattern, opcodes[at])) for at in span)


def measure(title: str, variant: tuple[Any, ...], budget: int) -> tuple[list[str], bool]:
    kernel = sweep_kernel(*variant)
    log, _, cubin = compile_kernels(kernel.program.source, 75)
    registers, spills, _ = resources(log, kernel.name)
    stage = int(dict(kernel.program.macros)["STAGE"])
    opcodes, loops = find_loops(disassemble(cubin))
    # Each cell has one FMNMX. Around the inner loop is the one with the barriers, which also
    # stages the rows and adds to the profiles. Orthants have one more, for the totals.
    inner = min((loop for loop in loops if count(opcodes, loop, "FMNMX") >= POINTS), key=len)
    rows = round(count(opcodes, inner, "FMNMX") / POINTS)
    staged = {loop.start: loop for loop in loops if count(opcodes, loop, "BAR")}.values()
    whole = sum(map(len, staged)) + len(inner) * (stage / rows - 1)
    in_loop, overall = len(inner) / (rows * POINTS), whole / (stage * POINTS)
    float64 = sum(count(opcodes, loop, r"D(ADD|MUL|FMA|SETP)|.*\.F64") for loop in staged)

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
        registers, _, fixed = resources(compile_kernels(kernel.program.source, 75)[0], kernel.name)
        for n, rankings in itertools.product(fewest, [1] if joint else range(1, 200)):
            warps = Layout.of(n, rankings, SINGLE).warps
            shared = fixed + kernel.shared_bytes(32 * warps)
            fewest[n] = min(fewest[n], resident_warps(registers, shared, warps))
    return list(fewest.values())


def main() -> None:
    rows, passes = zip(*(measure(title, *each) for title, each in KERNELS.items()), strict=True)
    header = ["Kernel", "Inner loop", "With staging", "Registers", "Spills", "float64"]
    print("Instructions and bytes are for one cell. The T4 columns are estimates, not timings.")
    print_table([*header, "Bytes", "T4 bandwidth needed", "T4 G cells/s"], rows)
    warps = {name: fewest_resident_warps(name) for name in ("check", "hat", "permutation")}
    header = ["Fewest warps on a T4 multiprocessor", "n = 50", "n = 100", "n = 200"]
    print_table(header, [[name, *each] for name, each in warps.items()])
    sys.exit(not all(passes) or min(map(min, warps.values())) < LEAST_WARPS)


if __name__ == "__main__":
    main()
