"""What CuPy's errors mean, and what cures each. They are told apart by CUDA's status code."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from gpu_npcp._errors import BackendError, describe

OUT_OF_MEMORY, BUSY, NO_DEVICE = 2, 46, 100
OLD_CARD = "A V100, P100 or GTX 10 card needs the cuda12 extra, whatever `nvidia-smi` shows"
INSTALL = (
    "Install exactly one of this package's extras cuda12 and cuda13, whichever `nvidia-smi` "
    f"allows; it brings a matching CuPy and NVRTC. {OLD_CARD}"
)
REPORT = "Please report this, with the output of `gpu-npcp doctor`"
DISAGREES = "disagrees with NumPy"
FREE_MEMORY = "Free some GPU memory, or raise the limit of CuPy's memory pool"
_RESTART = "This process cannot use the GPU again, so restart Python"
_UPDATE = "Update the NVIDIA driver, or install the cuda12 extra in place of cuda13"
_CURES = {
    3: 'CUDA does not survive fork: start worker processes with "spawn"',
    35: _UPDATE,
    BUSY: "Another process has the GPU to itself: wait for it, or set CUDA_VISIBLE_DEVICES",
    209: OLD_CARD,
    214: f"The card has a hardware fault: have it reset. {_RESTART}",
    222: _UPDATE,
    702: f"A display's watchdog ended a kernel: use a GPU that drives no display. {_RESTART}",
    803: "The driver's libraries and its kernel module differ in version: restart the machine",
    804: _UPDATE,
    **dict.fromkeys((700, 710, *range(714, 720)), f"{_RESTART}. {REPORT}"),
}


class CudaFault(BackendError):
    """Its message ends with the cure."""

    passing = False
    """Whether a later call may well succeed."""


def status(error: BaseException) -> int | None:
    """NVRTC's errors have a status too, but numbered in another way."""
    of_cuda = type(error).__name__ in ("CUDARuntimeError", "CUDADriverError")
    return getattr(error, "status", None) if of_cuda else None


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or status(error) == OUT_OF_MEMORY


def as_fault(error: BaseException, otherwise: str) -> CudaFault:
    """`otherwise` is the cure where the status names none."""
    if isinstance(error, CudaFault):
        return error
    if is_out_of_memory(error):  # with no sizes in it, so that it is reported only once
        fault = CudaFault(f"the GPU is out of memory. {FREE_MEMORY}")
    else:
        cure = _CURES.get(status(error) or 0, otherwise)
        fault = CudaFault(f"{describe(error).rstrip('.')}. {cure}")
    fault.passing = is_out_of_memory(error) or status(error) == BUSY
    return fault


@contextlib.contextmanager
def translated(otherwise: str = REPORT) -> Iterator[None]:
    """Let only MemoryError and CudaFault out. CuPy's errors have no class in common."""
    try:
        yield
    except (MemoryError, CudaFault):
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise MemoryError(describe(error)) from error
        raise as_fault(error, otherwise) from error
