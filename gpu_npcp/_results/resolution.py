"""Says when the floor of the p-value, and not the data, is why nothing was found."""

from __future__ import annotations

from collections.abc import Iterable

from gpu_npcp._errors import ResolutionWarning, warn
from gpu_npcp._maths.pvalues import at_floor, resamples_needed
from gpu_npcp._results.records import BatchRecord, ChangeRecord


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
    records, count = result._records, result._options.n_resamples
    hidden = int((at_floor(records["pvalue"], count) & (records["adjusted_pvalue"] > level)).sum())
    if not hidden:
        return None
    tested = int((records["before"] >= 0).sum())
    return (
        f"The replicates are too few to tell for {hidden:,} series, whose p-value is the smallest "
        f"that {count:,} can give; any change among {tested:,} series can show with "
        f"n_resamples={resamples_needed(level, tested)}."
    )


def warn_of_floor(message: str | None) -> None:
    if message:
        warn(message, ResolutionWarning)
