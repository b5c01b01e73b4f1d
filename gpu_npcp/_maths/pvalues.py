"""From replicates to p-values."""

from __future__ import annotations

from gpu_npcp._arrays import Array


def exceeding(observed: Array, replicates: Array) -> Array:
    """Count, along the last axis, the replicates that reach the observed value."""
    return (replicates >= observed[..., None]).sum(axis=-1)


def pvalue(count: Array, n_resamples: int) -> Array:
    return (1 + count) / (n_resamples + 1)
