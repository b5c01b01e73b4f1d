"""The CUDA backend, with each kernel tried against NumPy before its first use on a device."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, cupy, host_row_flags, to_host
from gpu_npcp._backends.base import (
    RANGE,
    Backend,
    Draws,
    HatPlan,
    OnHost,
    PathPlan,
    Plan,
    Ranked,
    Reductions,
    ScorePlan,
)
from gpu_npcp._backends.cuda import chunks, faults, hat, ranks, routes
from gpu_npcp._backends.cuda.backend import CudaBackend, beside
from gpu_npcp._backends.numpy_cpu import NumpyBackend
from gpu_npcp._maths.detectors.closed_end import Learned, Weights, step_of_each
from gpu_npcp._maths.features.base import centred
from gpu_npcp._maths.features.stretches import OfRanks
from gpu_npcp._maths.groups import Groups
from gpu_npcp._maths.null_model.banded_scores import POINTS, Banded, band
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._progress import SILENT, Progress

_TRIALS = ((37, False), (32, False), (37, True))
"""Rows that end within a tile, and with one; and whether the work is cut into many launches."""
_REPLICATES = 35
# Ties, a repeated row and a constant column. The directions make more than one slab.
_SAMPLES = np.round(3 * np.sin(np.arange(2.0 * 37 * 3) ** 2)).reshape(2, 37, 3) * [0.1, 7, 1]
_SAMPLES[:, 5] = _SAMPLES[:, 30]
_SAMPLES[1, :, 2] = 4.0
_DIRECTIONS = np.array([[0, 4, 0], [1, 1, 0], [3, -0.1, 1], [-1, 0.2, 2], [2, 0, -3]]) / 16

_TOLERANCE = {4: 1e-5, 8: 1e-11}

Trial = Callable[[Backend, BackendArray], Any]
"""From a backend and the samples loaded on it to numbers."""


class CheckedCudaBackend(CudaBackend):
    def __init__(self, host: OnHost) -> None:
        super().__init__(host=host)
        self.trusted: set[tuple[int, Hashable, bool]] = set()

    def probe(self) -> None:
        """Raise unless kernels compile, launch and are right on the current device."""
        self.rank(self.load(_SAMPLES[:1, :4]))

    def row_flags(self, values: BackendArray) -> Array:
        def trial(backend: Backend, _: BackendArray) -> Array:
            awkward = np.array([[1, 0], [0, np.nan], [-np.inf, 1], [2.0**53, np.nan]])
            return getattr(backend, "row_flags", host_row_flags)(backend.load(awkward))

        self._trust(values, "row flags", trial)
        return super().row_flags(values)

    def rank(
        self,
        samples: BackendArray,
        directions: Array | None = None,
        scale: str | None = None,
        progress: Progress = SILENT,
    ) -> Ranked:
        self._trust_ranks(samples, directions is not None, scale, self._is_short(samples))
        return super().rank(samples, directions, scale, progress)

    def _trust_ranks(
        self, near: BackendArray | None, projects: bool, scale: str | None, short: bool
    ) -> None:
        def trial(backend: Backend, tiny: BackendArray) -> Array:
            ranked = backend.rank(tiny, _DIRECTIONS if projects else None, scale)
            return np.stack([to_host(each) for each in (ranked.ranks, ranked.order)])

        self._trust(near, ("ranks", projects, scale, short), trial, short=short)

    def _trust_sorting(self, near: BackendArray | None, draws: Draws, n: int) -> None:
        """Draws that rank long series sort in a way that their own short trial does not reach."""
        if draws.coefficients is not None and n > ranks.SHORT_ROWS:
            self._trust_ranks(near, False, None, short=False)

    def has_ties(self, ranked: Ranked) -> bool:
        def trial(backend: Backend, tiny: BackendArray) -> list[bool]:
            cases = (tiny, backend.load(np.arange(5.0).reshape(1, 5, 1)))
            return [backend.has_ties(backend.rank(case)) for case in cases]

        self._trust(ranked.ranks, "ties", trial)
        return super().has_ties(ranked)

    def autocorrelations(self, ranked: Ranked, lags: int) -> Array:
        def trial(backend: Backend, tiny: BackendArray) -> Array:
            return backend.autocorrelations(backend.rank(tiny), 3)

        self._trust(ranked.ranks, "autocorrelations", trial, 1e-9)
        return super().autocorrelations(ranked, lags)

    def profiles(self, ranked: Ranked, wanted: Reductions, progress: Progress) -> Array:
        def trial(backend: Backend, tiny: BackendArray) -> Array:
            both = Reductions(squares=True, peaks=True)
            return backend.profiles(_rank_like(ranked, backend, tiny), both, SILENT)

        self._trust(ranked.ranks, ("profiles", ranked.joint), trial)
        return super().profiles(ranked, wanted, progress)

    def replicates(self, ranked: Ranked, plan: Plan, progress: Progress) -> Array:
        self._trust_sweep(ranked, plan)
        return super().replicates(ranked, plan, progress)

    def exceedances(
        self, ranked: Ranked, plan: Plan, thresholds: Array, progress: Progress
    ) -> Array:
        self._trust_sweep(ranked, plan)
        return super().exceedances(ranked, plan, thresholds, progress)

    def score_replicates(
        self, scores: Array | Banded, plan: ScorePlan, progress: Progress
    ) -> Array:
        quadratic = routes.scores_take_form(scores, plan)
        dtype = routes.score_dtype(scores.shape[1], plan.dtype)
        banded = isinstance(scores, Banded)

        def trial(backend: Backend, tiny: BackendArray) -> Array:
            n = tiny.shape[1]
            count = 1 if plan.form == RANGE else 11  # more than a tile
            count = scores.shape[2] if banded else count
            values = centred(np.sin(np.arange(2.0 * n * count) ** 2).reshape(2, n, count))
            small = replace(
                plan,
                draws=_draws_like(plan.draws, n),
                n_resamples=_REPLICATES,
                dtype=dtype,
                weights=1 + np.arange(4 * (n - 1)).reshape(2, 2, -1) / n,
                floors=np.arange(count) / 2 * (not quadratic),
                regressed=min(count, 9) * (plan.basis is not None),
                basis=_basis_like(plan.basis, n),
            )
            if plan.loadings is not None:
                loadings = np.cos(np.arange(4.0 * n) ** 2).reshape(2, 2, n)
                small = replace(small, loadings=loadings, channels=np.arange(count) % 2)
            return backend.score_replicates(_in_bands(values) if banded else values, small, SILENT)

        shape = plan.form, plan.averages, plan.columns, plan.loadings is None, banded
        self._trust_sorting(None, plan.draws, scores.shape[1])
        key = ("scores", plan.process, dtype.name, _kind_of(plan.draws), *shape)
        self._trust(None, key, trial, _TOLERANCE[dtype.itemsize], quadratic=quadratic)
        return super().score_replicates(scores, plan, progress)

    def hat_replicates(self, rows: Array, plan: HatPlan, progress: Progress) -> Array:
        columns = min(3, rows.shape[2])

        def trial(backend: Backend, tiny: BackendArray) -> Array:
            n = tiny.shape[1]
            values = _SAMPLES[:, :n, :columns]
            if isinstance(plan.feature, OfRanks):
                values = plan.feature.rows(values, 0, 0)
            weights = plan.feature.weights(n, 0.25) * (1 + np.arange(n - 1) / n)
            draws = _draws_like(plan.draws, n)
            small = replace(plan, draws=draws, n_resamples=_REPLICATES, weights=weights)
            return backend.hat_replicates(values, small, SILENT)

        if hat.suits(plan.feature, *rows.shape[1:]):
            key = (
                "hat",
                type(plan.feature).__name__,
                columns,
                plan.dtype.name,
                _kind_of(plan.draws),
            )
            self._trust(None, key, trial, _TOLERANCE[plan.dtype.itemsize])
        return super().hat_replicates(rows, plan, progress)

    def null_paths(self, plan: PathPlan, progress: Progress) -> Array:
        def trial(backend: Backend, tiny: BackendArray) -> Array:
            n = tiny.shape[1]
            new_rows = 19
            m = n - new_rows
            small = replace(
                plan,
                learning=m,
                weights=Weights.of(plan.detector, m, new_rows, gamma=0.25),
                steps=step_of_each(new_rows, 10),
                learned=plan.learned and Learned.of(_SAMPLES[0, :n, :2], m),
                draws=_draws_like(plan.draws, n),
                n_resamples=_REPLICATES,
            )
            return backend.null_paths(small, SILENT)

        key = ("paths", plan.detector, plan.size.process, plan.dtype.name, _kind_of(plan.draws))
        self._trust(None, key, trial, _TOLERANCE[plan.dtype.itemsize])
        return super().null_paths(plan, progress)

    def _trust_sweep(self, ranked: Ranked, plan: Plan) -> None:
        dtype = plan.working_dtype

        def trial(backend: Backend, tiny: BackendArray) -> Array:
            n = tiny.shape[1]
            draws = _draws_like(plan.draws, n)
            weights = 1 + np.arange(2.0 * (n - 1)).reshape(2, -1) / n
            small = replace(
                plan, draws=draws, n_resamples=_REPLICATES, dtype=dtype, weights=weights
            )
            own = _rank_like(ranked, backend, tiny)
            found = backend.replicates(own, small, SILENT)
            if isinstance(backend, CudaBackend):  # counts must agree with its own values exactly
                thresholds = np.sort(found, axis=2)[:, :, 10].astype(float)
                thresholds[:, 1] = np.nextafter(thresholds[:, 1], np.inf)  # not a float32
                counts = backend.exceedances(own, small, thresholds, SILENT)
                found[counts != (found >= thresholds[..., None]).sum(axis=2)] = np.nan
            return found

        key = (plan.process, dtype.name, ranked.joint, _kind_of(plan.draws), plan.reductions)
        quadratic = routes.indicators_take_form(ranked, plan)
        self._trust_sorting(ranked.ranks, plan.draws, ranked.ranks.shape[2])
        self._trust(ranked.ranks, key, trial, _TOLERANCE[dtype.itemsize], quadratic=quadratic)

    def _trust(
        self,
        near: BackendArray | None,
        key: Hashable,
        trial: Trial,
        rtol: float = 0,
        short: bool = True,
        quadratic: bool = False,
    ) -> None:
        with faults.translated() if near is None else beside(near):
            device = cupy().cuda.Device().id
            if (device, key, quadratic) in self.trusted:
                return
            for rows, in_pieces in _TRIALS:
                with chunks.smallest_pieces(in_pieces):
                    actual, expected = (
                        trial(backend, backend.load(_SAMPLES[:, :rows]))
                        for backend in (CudaBackend(rows * short, quadratic), NumpyBackend())
                    )
                if not np.allclose(actual, expected, rtol=rtol, atol=0):
                    raise faults.CudaFault(
                        f"the self-check of the kernels for {key} disagrees with NumPy on device "
                        f"{device}. {faults.REPORT}"
                    )
        self.trusted.add((device, key, quadratic))


def _rank_like(ranked: Ranked, backend: Backend, tiny: BackendArray) -> Ranked:
    return backend.rank(tiny, None if ranked.joint else _DIRECTIONS)


def _in_bands(values: Array) -> Banded:
    """Return as many scores as the (2, n, any) values have. Permutations need a sum of zero."""
    n = values.shape[1]
    model = NullModel(n, np.arange(n) % [[3], [5]], np.arange(n) ** np.array([[1.0], [2.0]]))
    tables = band(values[..., 0], model, 5)
    return Banded(*tables, values[..., POINTS:], model.basis, np.full((1, n), 1.5), 0.25)


def _basis_like(basis: Array | None, n: int) -> Array | None:
    """Return the basis of two samples of n rows, with as many columns as this one has."""
    if basis is None:
        return None
    columns = np.sin(np.arange(2.0 * n * basis.shape[2]) ** 3).reshape(2, n, -1)
    return NullModel(n, covariates=columns).basis


def _kind_of(draws: Draws) -> tuple[str | None, tuple[int, ...]]:
    """Return the law, if there is one, which optional fields are given, and the basis's size."""
    optional = draws.taps, draws.strata, draws.coefficients
    columns = 0 if draws.basis is None else draws.basis.shape[2]
    law = draws.source if isinstance(draws.source, str) else None
    return law, (*(each is not None for each in optional), columns)


def _draws_like(draws: Draws, n: int) -> Draws:
    source, (smoothed, stratified, ranks_series, _) = _kind_of(draws)
    rows = n + 2 * smoothed
    supplied = np.cos(np.arange(_REPLICATES * rows) ** 2).reshape(-1, rows)
    return Draws(
        key=(2**32 - 1, 12345),
        streams=np.array([7, 2**31 + 1]),
        first_rows=np.array([0, 3]),
        source=supplied if source is None else source,  # type: ignore[arg-type]
        taps=np.array([[0.5, 0.7, 0.5], [1, 0, 0]]) if smoothed else None,
        first_replicate=0 if source is None else 96,
        strata=Groups(np.arange(n) % [[3], [5]]).strata() if stratified else None,
        coefficients=np.cos(np.arange(1.0, 15)).reshape(2, 7) if ranks_series else None,
        basis=_basis_like(draws.basis, n),
    )
