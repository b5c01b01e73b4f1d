"""The interface between the tests and the code that computes them.

Shapes: a batch holds B samples of n rows and d columns, there are m directions and N replicates,
and k = 1..n-1 splits a sample after its k-th row. A backend knows nothing of labels, p-values or
printing. The result for one sample never depends on the rest of its batch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from gpu_npcp._array_api import (
    AnyArray,
)
from gpu_npcp._arrays import Array, BackendArray, without_repeats
from gpu_npcp._errors import BackendError
from gpu_npcp._maths.detectors.closed_end import Detector, Learned, Weights
from gpu_npcp._maths.episodes import Episodes
from gpu_npcp._maths.evidence import Permuting
from gpu_npcp._maths.features.base import LEAK, Feature
from gpu_npcp._maths.features.stretches import Estimated
from gpu_npcp._maths.null_model.banded_scores import Banded
from gpu_npcp._maths.outline_loops import Loops
from gpu_npcp._progress import SILENT, Progress

NUMBA_CURE = 'Install another version of Numba, or choose backend="numpy"'


class NotCompiled(BackendError):
    """A CPU kernel failed to compile."""


Process = Literal["check", "hat", "permutation"]
SQUARES, PEAK, RANGE, SIGNED = range(4)
"""The forms of a `ScorePlan`. The kernels repeat them."""
MAX_BASIS = 21
"""The most columns of a basis. `kernels/regression.cu` repeats it."""
SEASONS_APART = 64.0
"""Added to an AR(1) series for each row of an earlier season, so that one sort ranks within all
the seasons. `kernels/draws.cu` repeats it."""


@dataclass(frozen=True)
class Ranked:
    """All that the statistics need from a batch: ranks, of columns or of projections."""

    ranks: BackendArray
    """(B, m, n) int32: the number of rows at or below each row."""
    order: BackendArray
    """(B, m, n) int32: the rows, from the lowest rank to the highest."""
    joint: bool
    """True for orthants in two or more dimensions, where a row must be below a point in all m
    rankings. Otherwise each ranking has n evaluation points of its own."""

    @property
    def rankings(self) -> int:
        """The number of sets of n evaluation points."""
        return 1 if self.joint else self.ranks.shape[1]

    def part(self, samples: slice) -> Ranked:
        return Ranked(self.ranks[samples], self.order[samples], self.joint)


@dataclass(frozen=True)
class Draws:
    """Where the randomness of the replicates comes from (see `philox`)."""

    key: tuple[int, int]
    streams: Array
    """(B,) int64 below 2**32. Samples on one stream get the same draws."""
    first_rows: Array
    """(B,) int64: the row of its stream at which each sample's multipliers start."""
    source: Literal["normal", "rademacher"] | Array
    """A law, or an (N, n + W - 1) float64 array to use for every sample."""
    taps: Array | None = None
    """(B, W) float64. Multiplier i is the sum over j of taps[j] * draw[i + j]."""
    first_replicate: int = 0
    """Where in each stream the replicates start: a multiple of 32."""
    strata: Array | None = None
    """(B, 3, n) int32, for permutations within seasons: the rows, season by season; then for each
    row where its season starts in that list, and how many of the season's rows come before it."""
    coefficients: Array | None = None
    """(B, Q) float64. If given, a permutation is not uniform: it ranks a normal AR(1) series within
    the seasons. Replicate r has the coefficient at r modulo Q."""
    basis: Array | None = None
    """(B, n, p), as in `ScorePlan`. That series is ranked after its regression on this."""

    @property
    def extra_rows(self) -> int:
        """How many more draws than rows a replicate needs."""
        return 0 if self.taps is None else self.taps.shape[1] - 1

    @property
    def is_normal(self) -> bool:
        return isinstance(self.source, str) and self.source == "normal"

    @property
    def shared(self) -> bool:
        """Whether all samples get the same draws, which then need to be made only once."""
        shaping = self.taps, self.strata, self.coefficients, self.basis
        return all(
            values is None or len(without_repeats(values)) == 1 or bool((values == values[0]).all())
            for values in (self.streams, self.first_rows, *shaping)
        )


@dataclass(frozen=True)
class Reductions:
    """Which reductions over the evaluation points are wanted."""

    squares: bool
    peaks: bool


def working_dtype(process: Process, n: int, dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which to sweep.

    A permuted process is accumulated step by step, which is exact in float32 up to 2**24.
    At n = 32,768 that is 11 standard deviations of the process.
    """
    return dtype if process != "permutation" or n <= 32_768 else np.dtype(np.float64)


@dataclass(frozen=True)
class Plan:
    """What to compute for each replicate.

    The raw process is sqrt(n) D for multipliers and the integer n sqrt(n) D for permutations. For
    each k it is reduced over the points to a sum of squares and a peak (the largest magnitude),
    these are multiplied by `weights`, and the products are reduced over k.
    """

    process: Process
    draws: Draws
    n_resamples: int
    dtype: np.dtype[Any]
    weights: Array
    """(2, n - 1) float64, for the squares and the peaks."""
    slots: Array
    """(4,) int64: the row of the output that receives the largest of the squares, their sum over n,
    the largest of the peaks and their sum over n; -1 for those not wanted."""

    @property
    def reductions(self) -> Reductions:
        slots = self.slots.tolist()
        return Reductions(max(slots[:2]) >= 0, max(slots[2:]) >= 0)

    @property
    def working_dtype(self) -> np.dtype[Any]:
        return working_dtype(self.process, self.weights.shape[1] + 1, self.dtype)

    def allocate(self, batch: int) -> Array:
        """Return the host array that `Backend.replicates` fills."""
        return np.empty((int(self.slots.max()) + 1, batch, self.n_resamples), self.dtype)

    def divide_sums(self, out: Array) -> Array:
        for slot in self.slots[1::2].tolist():
            if slot >= 0:
                out[slot] /= self.weights.shape[1] + 1
        return out


@dataclass(frozen=True)
class ScorePlan:
    """What to compute for each replicate of (B, n, K) scores g.

    The terms are a_i = xi_i g[i, j], or the permuted g[i, j]. Let r_i be a_i less the mean of the
    terms, and for the first `regressed` scores also less their regression on the basis. Then

        S(k, j) = weights[c, k - 1] (sum_{i<=k} loadings[c, i] r_i - alpha_k sum_{i<=k} g[i, j]),

    where c is the channel of score j, and alpha is zero except for hat.
    """

    process: Process
    draws: Draws
    n_resamples: int
    dtype: np.dtype[Any]
    """Of the multipliers and the replicates. Sums are float64, or on a GPU compensated."""
    weights: Array
    """(B, channels, n - 1). It, the basis and the loadings may be views from `for_samples`."""
    floors: Array
    form: int = SQUARES
    """A replicate is the largest over k of the sum over j of `above_floor(S(k, j), floors[j])`; for
    PEAK, of the largest |S|. The others take one score: RANGE is the range of S and 0, and SIGNED
    is the largest of S and 0."""
    averages: bool = False
    """If so it is the sum over k, divided by n, in place of the largest."""
    basis: Array | None = None
    """(B, n, p) orthonormal columns, each with a sum of zero. Never with hat."""
    regressed: int = 0
    loadings: Array | None = None
    """(B, channels, n), and only with a basis. If not given they are ones."""
    channels: Array | None = None
    """(K,), given with loadings. Otherwise there are two: the regressed scores, and the others."""
    episodes: Episodes | None = None
    """If given, S is the sum of the r_i over one of these stretches, times its factor, and the
    weights are not used. It takes permutations, with no loadings, no averaging and no RANGE."""

    leak: float = LEAK
    """That of `above_floor`. A replicate is never below zero."""

    @property
    def channel_of_each_score(self) -> Array:
        if self.channels is not None:
            return self.channels
        return (np.arange(len(self.floors)) >= self.regressed).astype(np.int64)

    def repeats(self, scores: Array) -> Array:
        """Return which scores are the one before again, with other loadings.

        Their regression need not be done twice, so the time grows only in proportion to p.
        """
        found = np.zeros(scores.shape[2], bool)
        if self.loadings is not None:
            same = scores[..., 1 : self.regressed] == scores[..., : max(self.regressed - 1, 0)]
            found[1 : self.regressed] = same.all(axis=(0, 1))
        return found

    @property
    def columns(self) -> int:
        """How many the basis has."""
        return 0 if self.basis is None else self.basis.shape[2]

    @property
    def permutes(self) -> bool:
        return self.process == "permutation"

    @property
    def subtracts(self) -> bool:
        """Whether the squares of some sums are taken from those of the others."""
        return self.leak < 0


@dataclass(frozen=True)
class Weighing:
    """How the sums of `Banded` scores make a profile, as in `ScorePlan`."""

    weights: Array
    """(B or 1, 2, n - 1): for the indicators, and for the other scores."""
    floors: Array
    """Those of the indicators are zero."""
    form: int
    """SQUARES or PEAK."""

    def of_samples(self, samples: slice) -> Weighing:
        return self if len(self.weights) == 1 else replace(self, weights=self.weights[samples])


@dataclass(frozen=True)
class HatPlan:
    """hat for a statistic that compares two estimates, or its permutations.

    A replicate of hat is the largest over k of the squared norm of `feature.hat_matrices` times xi.
    """

    feature: Estimated
    draws: Draws
    n_resamples: int
    dtype: np.dtype[Any]
    weights: Array
    """(n - 1,)"""


class PathSize(NamedTuple):
    """What the cost of a null path of monitoring depends on."""

    n: int
    learning: int
    """How many of its n rows are the learning sample."""
    splits: int
    peaks: bool
    permutes: bool

    @classmethod
    def of(cls, detector: Detector, learning: int, new_rows: int, permutes: bool) -> PathSize:
        splits = new_rows if detector.every_split else 1
        return cls(learning + new_rows, learning, splits, detector.peaks, permutes)

    @property
    def process(self) -> Process:
        return "permutation" if self.permutes else "check"

    @property
    def cells(self) -> float:
        """Roughly the steps of the inner loops. A split of T or S counts as three."""
        n = self.n
        m = self.learning
        if self.peaks:
            return n * (n + (n - m) * (2 + self.splits / 4))
        return (n * n + m * m) / 2 + 1.5 * (n - m) * self.splits


@dataclass(frozen=True)
class PathPlan:
    """Null paths of a closed-end detector: see `_maths/detectors/closed_end.py`."""

    detector: Detector
    learning: int
    """How many rows of a path are its learning sample."""
    weights: Weights
    steps: Array
    """int32: the step of the threshold to which each later row belongs."""
    learned: Learned | None
    """For multipliers. Without it, the rows of a path are the ranks 1..n in a random order."""
    draws: Draws
    """Of one sample."""
    n_resamples: int
    dtype: np.dtype[Any]
    """Of the multipliers and the paths. Sums over the rows are float64."""

    @property
    def size(self) -> PathSize:
        return PathSize.of(self.detector, self.learning, len(self.steps), self.learned is None)

    @property
    def drawn_type(self) -> np.dtype[Any] | None:
        """What `Backend.draw` takes."""
        return None if self.learned is None else self.dtype

    @property
    def weight_table(self) -> Array:
        """The (3, new rows) weights as kernels take them. Those of R and P are for means."""
        table = np.array(self.weights)
        if not self.detector.peaks:
            return table
        splits = self.learning + np.arange(len(self.steps))
        table[0] *= splits
        table[2] *= splits + 1
        return table.astype(self.dtype)


Draw = Callable[[Draws, int, slice, int, "np.dtype[Any] | None"], Array]
"""Does what `Backend.draw` does."""


class OnHost(Protocol):
    """The steps that every backend takes on the host."""

    def score_profiles(self, scores: Banded, weighing: Weighing) -> AnyArray:
        """Return the (B, n - 1) observed profiles, with the same bits on every backend."""

    def draw(
        self, draws: Draws, sample: int, part: slice, n: int, dtype: np.dtype[Any] | None
    ) -> Array:
        """Return one sample's (n, replicates) multipliers, or with no dtype its permutations.

        `part` starts at a multiple of 32.
        """

    def evidence_peaks(self, plan: Permuting, orders: Array) -> Array:
        """Return the replicates of `examine`, for (positions, replicates) permutations."""


class Backend(OnHost, Protocol):
    """Projects, ranks, draws and reduces a batch of samples of one shape."""

    name: str

    def load(self, samples: Any) -> BackendArray:
        """Return finite (B, n, d) float64 samples, from host or device, where the work is done."""

    def place(self, samples: BackendArray, covariates: int = 0) -> AnyArray | None:
        """Return a batch as an array on the device, if its null model should run there.

        `load` takes such an array, and so do the scores of `score_replicates`.
        """

    def rank(
        self,
        samples: BackendArray,
        directions: Array | None = None,
        scale: str | None = None,
        progress: Progress = SILENT,
    ) -> Ranked:
        """Rank the columns, or with (m, d) directions the projections of the scaled columns."""

    def step_fits(self, samples: Array, splits: Array) -> Array | None:
        """Return `Dates.quick_fits` under a plain null model, up to rounding.

        It is a quick way to rule out most samples. None means that there is no kernel for it.
        """

    def size_sums(self, samples: Array, splits: Array, effects: Array) -> Array | None:
        """Return what `SizeSums.of` takes, for a step anywhere under a plain null model.

        None means that there is no kernel for it.
        """

    def outline_loops(self, values: int) -> Loops | None:
        """Return kernels for `examine` in a record of so many values, or None to use NumPy."""

    def select(self, ranked: Ranked, samples: Array) -> Ranked:
        """Return the ranks of some of the samples."""

    def has_ties(self, ranked: Ranked) -> bool:
        """Return whether any two rows of a sample share a rank."""

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        """Return (B, m, 1 + lags): a standard error, then the autocorrelations at lags 1, 2, ...

        They are of each ranking's residuals from the step function with one step that fits best.
        The error is that of lag one for independent rows, whose variance may change.
        """

    def profiles(
        self, ranked: Ranked, wanted: Reductions, progress: Progress, stay: bool = False
    ) -> AnyArray:
        """Return the squares and the peaks of the observed n sqrt(n) D: (2, B, n - 1) float64.

        A reduction that is not wanted may hold anything. With `stay` they are as `place` gives.
        """

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        """Return the statistics of the replicates: (slots, B, N), of `plan.dtype`."""

    def exceedances(
        self, ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress
    ) -> Array:
        """Return how many of `replicates` are at least their threshold: both are (slots, B)."""

    def score_replicates(
        self, scores: Array | Banded, plan: ScorePlan, progress: Progress
    ) -> Array:
        """Return the (B, N) replicates of float64 scores."""

    def score_exceedances(
        self, scores: Array | Banded, plan: ScorePlan, thresholds: Array, progress: Progress
    ) -> Array:
        """Return how many of those are at least their threshold: both are (B,)."""

    def estimate_profiles(
        self, feature: Feature, rows: AnyArray, weights: Array, progress: Progress
    ) -> AnyArray | None:
        """Return `feature.profile` of rows from `place`, if there is a kernel for it."""

    def shuffled_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        """Return the (B, N) statistics of a feature's (B, n, d) rows in random orders."""

    def hat_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        """Return the (B, N) replicates of a feature's (B, n, d) rows, which are on the host."""

    def null_paths(self, plan: PathPlan, progress: Progress) -> Array:
        """Return the (steps, N) largest values of each path within each step."""


@dataclass(frozen=True)
class Availability:
    backend: Backend | None
    detail: str
    """What was found, or why the backend cannot run and what would cure that."""
    broken: bool = False
    """Whether it ought to work here, so that falling back deserves a warning."""
    passing: bool = False
    """Whether it should be tried again for the next call, as a full or busy card should."""
