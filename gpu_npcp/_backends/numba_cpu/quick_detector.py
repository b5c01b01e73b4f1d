"""The loops of the quick detector, compiled from the source that also runs as Python."""

from __future__ import annotations

from gpu_npcp._backends.numba_cpu.compiler import helper, kernel
from gpu_npcp._maths.detectors import quick

for _each in quick.HELPERS:
    helper(_each)

COMPILED = {loop: kernel(loop) for loop in quick.LOOPS}
