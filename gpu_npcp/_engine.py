"""From a batch of samples to statistics and p-values. Every public function goes through here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_npcp._backends.base import (
    Array,
    Backend,
    BackendArray,
    Draws,
    Plan,
    Process,
    Ranked,
    Reductions,
)
from gpu_npcp._directions import safe_length
from gpu_npcp._errors import TiesWarning, warn
from gpu_npcp._options import Options
from gpu_npcp._progress import Progress
from gpu_npcp._statistics import Statistic, profile_weights

_TIE_TOLERANCE = {4: 4e-6, 8: 1e-12}
"""By item size: how far rounding can move a statistic, relative to its value."""


@dataclass(frozen=True)
class Outcome:
    """One statistic on a batch."""

    statistic: Array
    """(B,)"""
    split: Array
    """(B,): the k at which the profile is largest."""
    profile: Array
    """(B, n - 1)"""
    replicates: Array
    """(B, N)"""

    @property
    def pvalue(self) -> Array:
        return pvalues(self.statistic, self.replicates)


def pvalues(observed: Array, replicates: Array) -> Array:
    """Return (1 + #{replicate >= observed}) / (N + 1), along the last axis."""
    exceeding = (replicates >= observed[..., None]).sum(axis=-1)
    return (1 + exceeding) / (replicates.shape[-1] + 1)


def make_draws(
    options: Options, batch: int, streams: Array | None = None, first_rows: Array | None = None
) -> Draws:
    """Return the draws of a batch. By default each sample gets those of a single test."""
    key0, key1 = np.random.SeedSequence(options.seed).generate_state(2).tolist()
    zeros = np.zeros(batch, np.int64)
    return Draws(
        key=(key0, key1),
        streams=zeros if streams is None else streams,
        first_rows=zeros if first_rows is None else first_rows,
        source=options.multipliers,
    )


def suits_cpu(n: int, d: int, statistics: Sequence[Statistic], options: Options) -> bool:
    """Whether the CPU's algorithms for long series should outrun a GPU, which sweeps every cell.

    The thresholds are estimates: a T4's rate from instruction counts against measured CPU times.
    """
    if options.method == "hat" or (d > 1 and not all(each.half_spaces for each in statistics)):
        return False
    if options.permutes or options.dtype == np.float64:
        return n > 32_768
    return n > (150_000 if any(each.peaks for each in statistics) else 20_000)


def evaluate(
    backend: Backend,
    samples: BackendArray,
    statistics: Sequence[Statistic],
    options: Options,
    draws: Draws,
    progress: Progress,
) -> dict[str, Outcome]:
    """Test (B, n, d) samples that the backend has loaded, with all statistics on the same draws."""
    _, n, d = samples.shape
    orthants = [each for each in statistics if d == 1 or not each.half_spaces]
    half_spaces = [each for each in statistics if each not in orthants]
    work = [(orthants, 1)] if orthants else []
    if half_spaces:
        work.append((half_spaces, len(options.directions_for(n, d))))
    outcomes: dict[str, Outcome] = {}
    done, total = 0, sum(cost for _, cost in work)
    for family, cost in work:
        ranked = rank_for(backend, samples, family[0], options)
        part = progress.part(done, done + cost, total)
        outcomes |= _evaluate_family(backend, ranked, family, options, draws, part)
        done += cost
    return {each.name: outcomes[each.name] for each in statistics}


def rank_for(
    backend: Backend, samples: BackendArray, statistic: Statistic, options: Options
) -> Ranked:
    _, n, d = samples.shape
    if d == 1 or not statistic.half_spaces:
        return backend.rank(samples)
    return backend.rank(samples, safe_length(options.directions_for(n, d)), options.scale)


def observe(
    backend: Backend, ranked: Ranked, wanted: Reductions, gamma: float, progress: Progress
) -> Array:
    """Return the (2, B, n - 1) profiles of the samples themselves: squares, then peaks."""
    weights = profile_weights(ranked.ranks.shape[2], ranked.rankings, gamma, integer=True)
    profiles = backend.profiles(ranked, wanted, progress) * weights[:, None]
    # Rounding must not decide which of two equal maxima comes first.
    largest = profiles.max(axis=-1, keepdims=True)
    np.copyto(profiles, largest, where=profiles >= largest * (1 - _TIE_TOLERANCE[8]))
    return profiles


def _evaluate_family(
    backend: Backend,
    ranked: Ranked,
    family: Sequence[Statistic],
    options: Options,
    draws: Draws,
    progress: Progress,
) -> dict[str, Outcome]:
    batch, _, n = ranked.ranks.shape
    slots = np.full(4, -1)
    for row, slot in enumerate(sorted({each.slot for each in family})):
        slots[slot] = row
    process: Process = "hat" if options.method == "hat" else "check"
    plan = Plan(
        process="permutation" if options.permutes else process,
        draws=draws,
        n_resamples=options.n_resamples,
        dtype=options.dtype,
        weights=profile_weights(n, ranked.rankings, options.gamma, integer=options.permutes),
        slots=slots,
    )
    share = 4 / (4 + options.n_resamples)
    profiles = observe(backend, ranked, plan.reductions, options.gamma, progress.part(0, share))
    if options.method == "simulation":
        # The ranks of a continuous sample are a random permutation of 1..n.
        if backend.has_ties(ranked):
            warn(
                'method="simulation" assumes continuous data, and these have ties, so its p-value '
                'may be wrong; method="permutation" is exact with ties',
                TiesWarning,
            )
        ranked = backend.rank(backend.load(np.tile(np.arange(float(n))[:, None], (batch, 1, 1))))
    replicates = backend.replicates(ranked, plan, progress.part(share, 1))
    for slot in slots[1::2]:
        if slot >= 0:
            replicates[slot] /= n

    outcomes = {}
    for each in family:
        profile = profiles[int(each.peaks)]
        observed = profile.sum(axis=1) / n if each.mean else profile.max(axis=1)
        null = replicates[slots[each.slot]]
        if options.permutes or not (isinstance(draws.source, str) and draws.source == "normal"):
            _restore_ties(observed, null)
        outcomes[each.name] = Outcome(observed, profile.argmax(axis=1) + 1, profile, null)
    return outcomes


def _restore_ties(observed: Array, replicates: Array) -> None:
    """Lift the replicates that only rounding has put below the observed value.

    Permutations and discrete multipliers give values on a lattice, where ties are real.
    """
    observed = observed[:, None]
    lifted = observed.astype(replicates.dtype)
    lifted = np.where(lifted < observed, np.nextafter(lifted, np.inf), lifted)
    lowest = observed * (1 - _TIE_TOLERANCE[replicates.itemsize])
    np.copyto(replicates, lifted, where=(replicates >= lowest) & (replicates < observed))
