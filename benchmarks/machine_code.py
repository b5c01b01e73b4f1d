"""Counts the instructions of the CUDA sweeps, from their sm_75 machine code. Needs no GPU.

Run it from the checkout's root as `python -m benchmarks.machine_code`. It needs a cuda extra and
nvidia-cuda-nvdisasm, and exits with 1 if a loop is over its budget.
"""

from __future__ import annotations

import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from benchmarks.timing import print_table
from gpu_npcp._backends.cuda import launch
from tests.nvrtc import compile_kernels, resources

POINTS, STAGE, WARPS = 32, 8, 8
T4_INSTRUCTIONS = 40 * 64 * 1.59e9
"""A second, at the boost clock: 40 multiprocessors of 64 float32 lanes."""
T4_BYTES = 320e9
KERNELS = {
    "half-spaces, check": ("sweep_multipliers<float, false, false, true, true>", 6),
    "half-spaces, check, V only": ("sweep_multipliers<float, false, false, false, true>", 6),
    "orthants, check": ("sweep_multipliers<float, true, false, true, true>", 8),
    "half-spaces, hat": ("sweep_multipliers<float, false, true, true, true>", 12),
    "permutation": ("sweep_permutations<float, true, true>", 12),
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


def measure(title: str, name: str, budget: int) -> tuple[list[str], bool]:
    log, _, cubin, mangled = compile_kernels(launch.source("sweep.cu"), [name], 75)
    registers, spills, _ = resources(log, mangled[name])
    opcodes, loops = find_loops(disassemble(cubin))
    # Each cell has one FMNMX. Around the inner loop is the one with the barriers, which also
    # stages the rows and adds to the profiles. Orthants have one more, for the totals.
    inner = min((loop for loop in loops if count(opcodes, loop, "FMNMX") >= POINTS), key=len)
    rows = round(count(opcodes, inner, "FMNMX") / POINTS)
    staged = {loop.start: loop for loop in loops if count(opcodes, loop, "BAR")}.values()
    whole = sum(map(len, staged)) + len(inner) * (STAGE / rows - 1)
    in_loop, overall = len(inner) / (rows * POINTS), whole / (STAGE * POINTS)
    float64 = sum(count(opcodes, loop, r"D(ADD|MUL|FMA|SETP)|.*\.F64") for loop in staged)

    # Bytes for each row of a block, if no cache helps: a line of draws and a word a warp for each
    # pass, and the profiles read and written. For their totals, the warps of a half-space block
    # each read half the draws on average. Permutations gather from words that all replicates
    # share, which are taken to be cached.
    reductions = 1 + name.endswith("true, true>")
    traffic = len(staged) * (128 + 4 * WARPS) + reductions * 256
    traffic += WARPS * 66 * title.startswith("half") + 128 * title.endswith("hat")
    traffic += WARPS * 128 * (title == "permutation")
    a_cell = traffic / (WARPS * POINTS * 32)
    rate = T4_INSTRUCTIONS / overall
    row = [title, f"{in_loop:.2f}", f"{overall:.2f}", registers, spills, float64, f"{a_cell:.2f}"]
    passes = overall <= budget and not spills and not float64 and a_cell * rate < T4_BYTES
    return [*row, f"{a_cell * rate / T4_BYTES:.0%}", f"{rate / 1e9:.0f}"], passes


def main() -> None:
    rows, passes = zip(*(measure(title, *each) for title, each in KERNELS.items()), strict=True)
    header = ["Kernel", "Inner loop", "With staging", "Registers", "Spills", "float64"]
    print("Instructions and bytes are for one cell. The T4 columns are estimates, not timings.")
    print_table([*header, "Bytes", "T4 bandwidth needed", "T4 G cells/s"], rows)
    sys.exit(not all(passes))


if __name__ == "__main__":
    main()
