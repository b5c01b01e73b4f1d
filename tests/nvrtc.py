"""Compiles the shipped kernels with the real NVRTC, which needs neither a driver nor a GPU."""

import functools
import re

from gpu_npcp._backends.cuda.programs import OPTIONS

ARCHITECTURES = [60, 70, 75, 80, 86, 89, 90, 120]


@functools.cache
def bindings():
    """Return CuPy's. They can be used beside the stand-in if this was called before it came."""
    from cupy.cuda import nvrtc

    nvrtc.getVersion()  # loads the library
    return nvrtc


def compile_kernels(source, architecture):
    """Return the log, the PTX and the cubin."""
    nvrtc = bindings()
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        # What CuPy adds to the backend's options, and a report of the resources used.
        options = [*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
        options.append("--device-as-default-execution-space")
        try:
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(program)) from error
        ptx, cubin = nvrtc.getPTX(program).decode(), nvrtc.getCUBIN(program) + b"\0"
        return nvrtc.getProgramLog(program), ptx, cubin
    finally:
        nvrtc.destroyProgram(program)


def resources(log, name):
    """Return a kernel's registers, and its bytes of spills and of shared memory."""
    report = log.split(f"Function properties for {name}\n")[1].split("Compiling entry")[0]
    shared = re.search(r"(\d+) bytes smem", report)
    return (
        int(re.search(r"Used (\d+) registers", report)[1]),
        sum(map(int, re.findall(r"(\d+) bytes (?:spill|stack frame)", report))),
        int(shared[1]) if shared else 0,
    )


def resident_warps(registers, shared_bytes, warps):
    """Return the warps that a T4's multiprocessor holds, in blocks of so many."""
    by_registers = 4 * (16_384 // (-(-registers // 8) * 8 * 32))  # four files, in units of 256
    by_memory = 65_536 // (-(-max(shared_bytes, 1) // 256) * 256)
    return warps * min(16, 32 // warps, by_registers // warps, by_memory)
