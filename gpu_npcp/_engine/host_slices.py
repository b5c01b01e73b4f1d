"""Does the host's work on a large batch in slices that fit the cache, and on all threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
)
from gpu_npcp._backends.threads import even_slices, run_jobs
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._progress import SILENT

_VALUES_A_SLICE = 1 << 16
_SECONDS_A_VALUE = 1e-7


def in_slices(function: Callable[..., Any], samples: AnyArray, *others: Any) -> Any:
    """Return `function(samples, *others)`, which must treat each sample on its own.

    Arrays and timings among the others have an entry for each sample, or one for all.
    The function returns an array with an entry for each sample, or a tuple of such arrays.
    """
    if not isinstance(samples, np.ndarray):  # a device takes them all at once
        return function(samples, *others)
    parts = even_slices(len(samples), _VALUES_A_SLICE * len(samples) // max(samples.size, 1))
    if len(parts) == 1:
        return function(samples, *others)
    found: list[Any] = [None] * len(parts)

    def run(job: int) -> None:
        found[job] = function(*(_part(each, parts[job]) for each in (samples, *others)))

    seconds = _SECONDS_A_VALUE * samples.size
    size = 40 * samples[parts[0]].nbytes
    run_jobs(range(len(parts)), lambda _: run, SILENT, seconds=seconds, worker_bytes=size)
    if isinstance(found[0], tuple):
        return tuple(np.concatenate(each) for each in zip(*found, strict=True))
    return np.concatenate(found)


def _part(argument: Any, samples: slice) -> Any:
    if isinstance(argument, NullModel):
        return argument.of_samples(samples)
    if isinstance(argument, np.ndarray) and len(argument) > 1:
        return argument[samples]
    return argument
