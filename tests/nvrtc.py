"""Compiles the shipped kernels with the real NVRTC, which needs neither a driver nor a GPU."""

import re

from gpu_npcp._backends.cuda import launch

ARCHITECTURES = [75, 80, 86, 89, 90, 120]


def compile_kernels(source, names, architecture):
    """Return the log, the PTX, the cubin and the mangled names."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        for name in names:
            nvrtc.addNameExpression(program, name)
        # What CuPy adds to the backend's options, and a report of the resources used.
        options = [*launch.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
        options.append("--device-as-default-execution-space")
        try:
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(program)) from error
        mangled = {name: nvrtc.getLoweredName(program, name) for name in names}
        ptx, cubin = nvrtc.getPTX(program).decode(), nvrtc.getCUBIN(program) + b"\0"
        return nvrtc.getProgramLog(program), ptx, cubin, mangled
    finally:
        nvrtc.destroyProgram(program)


def resources(log, mangled):
    """Return a kernel's registers, and its bytes of spills and of shared memory."""
    report = log.split(f"Function properties for {mangled}\n")[1].split("Compiling entry")[0]
    shared = re.search(r"(\d+) bytes smem", report)
    return (
        int(re.search(r"Used (\d+) registers", report)[1]),
        sum(map(int, re.findall(r"(\d+) bytes (?:spill|stack frame)", report))),
        int(shared[1]) if shared else 0,
    )
