"""Says when the floor of the p-value, and not the data, is why nothing was found."""

from __future__ import annotations

from collections.abc import Iterable

from gpu_npcp._errors import ResolutionWarning, warn
from gpu_npcp._maths.pvalues import LEVEL, at_floor, resamples_needed
from gpu_npcp._results.stored_fields import BatchRecord, ChangeRecord


def floor_of_tests(results: Iterable[ChangeRecord], level: float) -> str | None:
    for result in results:
        count = len(result.null_distribution)
        if result.pvalue > level and at_floor(result.pvalue, count):
            return (
                f"No replicate reached the statistic, but {count:,} cannot give a p-value of "
                f"{level:g}; that needs n_resamples={resamples_needed(level)} or more."
            )
    return None


def floor_of_batch(result: BatchRecord, level: float) -> str | None:
    records = result._records
    counts = result._n_resamples
    hidden = at_floor(records["pvalue"], counts) & (records["adjusted_pvalue"] > level)
    if not hidden.any():
        return None
    tested = int((records["before"] >= 0).sum())
    return (
        f"The replicates are too few to tell for {hidden.sum():,} series, whose p-value is the "
        f"smallest that {counts[hidden].max():,} can give; any change among {tested:,} series can "
        f"show with n_resamples={resamples_needed(level, tested)}"
        + (', or sooner with n_resamples="auto"' if level >= LEVEL else "")
        + "."
    )


def warn_of_floor(message: str | None) -> None:
    if message:
        warn(message, ResolutionWarning)
