"""Reads the machine code that NVRTC makes for a T4: its loops, and what one pass of each costs."""

import functools
import hashlib
import pickle
import re
import subprocess
import sysconfig
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from tests.helpers import ROOT
from tests.nvrtc import bindings, compile_kernels, resources

FLOAT64 = r"D(ADD|MUL|FMA|SETP)|(F2F|I2F|F2I|FRND)\S*\.[FSU]64"
"""The instructions that go through the few float64 units."""
_PAIR = r"D(ADD|MUL|FMA)|.*\.(64|WIDE)"
ISSUE_CYCLES, FLOAT64_ISSUE_CYCLES = 2, 16
"""A warp's scheduler has 16 lanes, and its multiprocessor has 2 for float64."""
LATENCIES = [("LDG", 300), (FLOAT64, 48), ("LDS|SHFL|MUFU|I2F|F2I", 20), ("", 4)]
"""In cycles, after Jia and others (2019). A load lies between their second cache and memory."""


class Instruction(NamedTuple):
    opcode: str
    operands: str


class Stretch(tuple):
    """The instructions of a loop without those of the loops inside it, or those of no loop."""

    def count(self, pattern):
        return sum(bool(re.match(pattern, each.opcode)) for each in self)

    def cycles(self, passes):
        """How long a warp takes that has its multiprocessor to itself.

        It issues in order, and each instruction waits for the registers that it reads.
        """
        now, float64_free, ready = 0, 0, defaultdict(int)
        for opcode, operands in self * passes:
            registers = re.findall(r"\b[RP]\d+", operands)
            writes = bool(registers) and not re.match("ST|BRA|RED|BAR", opcode)
            now = max(now + ISSUE_CYCLES, 0, *(ready[each] for each in registers[writes:]))
            if re.match(FLOAT64, opcode):
                now = max(now, float64_free)
                float64_free = now + FLOAT64_ISSUE_CYCLES
            if writes:
                kind, number = registers[0][0], int(registers[0][1:])
                latency = next(cycles for name, cycles in LATENCIES if re.match(name, opcode))
                for word in range(4 if ".128" in opcode else 2 if re.match(_PAIR, opcode) else 1):
                    ready[f"{kind}{number + word}"] = now + latency
        return now


class Code(NamedTuple):
    once: Stretch
    loops: list[Stretch]
    registers: int
    spills: int
    shared_bytes: int


def disassembler():
    return next(Path(sysconfig.get_path("platlib")).glob("nvidia/**/bin/nvdisasm*"), None)


@functools.cache
def _compiled(source):
    """Return the compiler's log and the listing, which are kept on disk."""
    digest = hashlib.sha256(f"{bindings().getVersion()}{source}".encode()).hexdigest()[:24]
    kept = ROOT / "build" / "sass" / digest
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        log, _, cubin = compile_kernels(source, 75)
        with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
            (path := Path(folder, "kernel.cubin")).write_bytes(cubin)
            listing = subprocess.check_output([disassembler(), "-c", path], text=True)
            path.write_bytes(pickle.dumps((log, listing)))
            path.replace(kept)
    return pickle.loads(kept.read_bytes())


@functools.cache
def machine_code(source, name):
    log, listing = _compiled(source)
    body = listing.split(f"\n.text.{name}:\n")[1].split("\n//-----")[0]
    # What follows the kernel's own code is the rare path of a division or of a root.
    body = re.split(r"\n\$\S+:\n", body)[0]
    instructions, labels, ends = [], {}, {}
    for line in body.splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = len(instructions)
        elif found := re.match(r"\s+/\*\w+\*/\s+(@!?\w+\s+)?([\w.]+)(.*)", line):
            instructions.append(Instruction(found[2], f"{found[3]} {found[1] or ''}"))
            target = re.search(r"BRA.*\((\.L_x_\d+)\)", line)
            if target and target[1] in labels:
                ends[labels[target[1]]] = len(instructions)
    free, loops = set(range(len(instructions))), {}
    for start, stop in sorted(ends.items(), key=lambda span: span[1] - span[0]):
        own = sorted(free & set(range(start, stop)))
        loops[start], free = Stretch(instructions[at] for at in own), free - set(own)
    once = Stretch(instructions[at] for at in sorted(free))
    return Code(once, [loops[start] for start in sorted(loops)], *resources(log, name))
