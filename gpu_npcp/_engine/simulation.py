"""The null law of a statistic of one column's ranks, which does not depend on the data.

Its replicates are those of a reference sample, the ranks in increasing order. Uniform permutations
make them independent rows. Permutations that rank an AR(1) series make them persistent ones.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_npcp._arrays import Array, BackendArray, is_placed, to_host
from gpu_npcp._backends.base import Backend, Draws
from gpu_npcp._backends.threads import even_slices
from gpu_npcp._engine.adjustment.views import view_adjusted
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._engine.indicators import Indicators
from gpu_npcp._engine.observation import Observation, make_draws
from gpu_npcp._engine.planning import has_scores
from gpu_npcp._engine.scored import Scored
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.autocorrelation import ar1_posterior
from gpu_npcp._maths.null_model.anomalies import Anomalies, ranks_to_simulate, seasonal_ranks
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.sequential import ALIGNMENT
from gpu_npcp._maths.statistics import Statistic
from gpu_npcp._progress import SILENT, Progress

_PILOT_STREAM = 2**32 - 1
_MOST_PILOT_GROUPS = 16
_PILOT_VALUES = 1 << 16
"""The pilot draws groups of replicates at each coefficient, until it has about so many values."""


_MEASURED_AT_ONCE = 1 << 20


def _view_ranks(
    backend: Backend,
    anomalies: Anomalies,
    statistic: Statistic,
    decided: Decisions,
    model: NullModel,
    regresses: bool = True,
) -> Indicators | Scored:
    if not model.is_plain:
        return view_adjusted(backend, anomalies, statistic, decided, model, regresses)
    if statistic.feature:
        return Scored(backend, to_host(anomalies.values), statistic, decided)
    return Indicators(backend, anomalies.values, decided)


class Reference:
    """Stands for all samples that have n rows and one model."""

    def __init__(self, model: NullModel, decided: Decisions) -> None:
        self.n = model.n
        self.decided = decided
        self.given = model
        self.model = NullModel.of_one_season(model.n) if model.is_plain else model

    @functools.cached_property
    def _ranks(self) -> Array:
        return seasonal_ranks(np.arange(float(self.n)).reshape(1, -1, 1), self.model.groups)

    def observe(self, backend: Backend, family: Sequence[Statistic]) -> Observation:
        anomalies = Anomalies(self._ranks, self._ranks, self._ranks[:, :0])
        view = _view_ranks(backend, anomalies, family[0], self.decided, self.given, regresses=False)
        return view.observe(family, SILENT)

    def shape_draws(self, draws: Draws, coefficients: Array | None) -> Draws:
        """Make them rank AR(1) series, if there is persistence or a line to take out."""
        count = len(draws.streams)
        basis = None
        if self.model.columns:
            basis = self.model.basis.repeat(count, axis=0)
            coefficients = np.zeros((count, 1)) if coefficients is None else coefficients
        return replace(draws, taps=None, coefficients=coefficients, basis=basis)

    def pilot(self, backend: Backend) -> ar1_posterior.Pilot:
        """Simulate the law of the measures of persistence."""
        coefficients = ar1_posterior.pilot_coefficients(self.n)
        draws = make_draws(self.decided, np.ones(1, int), np.array([_PILOT_STREAM]))
        draws = replace(draws, strata=self.model.groups.strata())
        groups = min(max(1, _PILOT_VALUES // (self.n * ALIGNMENT)), _MOST_PILOT_GROUPS)

        def ranks(coefficient: float) -> Array:
            own = self.shape_draws(draws, np.array([[coefficient]]))
            rows = backend.draw(own, 0, slice(0, groups * ALIGNMENT), self.n, None)
            return self._ranks[0].take(rows.T, axis=0)

        def measures(some: Array) -> Array:
            series = np.concatenate([ranks(each) for each in some])
            placed = backend.place(series)
            found = in_slices(
                ar1_posterior.measure, series if placed is None else placed, self.model
            )
            return np.asarray(found[0].reshape(len(some), groups * ALIGNMENT, -1))

        parts = even_slices(len(coefficients), _MEASURED_AT_ONCE // (groups * ALIGNMENT * self.n))
        found = np.concatenate([measures(coefficients[part]) for part in parts])
        return ar1_posterior.Pilot(coefficients, found.mean(axis=1).T, found.std(axis=1, ddof=1).T)


class Simulation:
    """(B, n, 1) samples with one model, as simulation sees them."""

    def __init__(
        self, backend: Backend, samples: BackendArray, model: NullModel, decided: Decisions
    ) -> None:
        self._backend = backend
        self._samples = samples
        self._decided = decided
        self.reference = Reference(model, decided)

    @functools.cached_property
    def _ranks(self) -> tuple[Anomalies, Array]:
        """Also which samples had their ties broken."""
        samples = self._samples if is_placed(self._samples) else to_host(self._samples)
        ranks, broken, residuals = in_slices(ranks_to_simulate, samples, self.reference.model)
        return Anomalies(ranks, ranks, residuals), broken

    @functools.cached_property
    def _swept_without_ties(self) -> Indicators | None:
        swept = Indicators(self._backend, self._samples, self._decided)
        return None if self._backend.has_ties(swept.columns) else swept

    def _as_they_are(self, statistic: Statistic) -> Indicators | None:
        """Return a view that needs no ranks on the host, if there is one."""
        return None if has_scores(statistic, self._decided) else self._swept_without_ties

    def view(self, statistic: Statistic) -> Indicators | Scored:
        return self._as_they_are(statistic) or _view_ranks(
            self._backend, self._ranks[0], statistic, self._decided, self.reference.given
        )

    def broken_ties(self, statistic: Statistic) -> Array:
        if self._as_they_are(statistic):
            return np.zeros(self._samples.shape[0], bool)
        return self._ranks[1]

    @functools.cached_property
    def _measured(self) -> tuple[Array, Array]:
        return in_slices(ar1_posterior.measure, self._ranks[0].values, self.reference.model)

    @property
    def measures(self) -> Array:
        return self._measured[0]

    @property
    def autocorrelations(self) -> Array:
        return self._measured[1]

    @functools.cached_property
    def posteriors(self) -> ar1_posterior.Posteriors:
        """Those of each sample's AR(1) coefficient, as if it were alone."""
        pilots = [self.reference.pilot(self._backend)]
        classes = np.zeros(len(self.measures), int)
        return ar1_posterior.estimate(
            self.measures, pilots, classes, self.reference.n, together=False
        )

    @functools.cached_property
    def coefficients(self) -> Array | None:
        """Those of `Draws`."""
        if not self._decided.simulates_persistence:
            return None
        return ar1_posterior.equally_likely(self.posteriors)

    def resampled(self, seen: Observation) -> Observation:
        """Return the observation with the replicates of the reference in place of its own."""
        return _Simulated(
            backend=seen.backend,
            decided=seen.decided,
            family=seen.family,
            profiles=seen.profiles,
            values=seen.values,
            own=seen,
            simulation=self,
        )


@dataclass(frozen=True)
class _Simulated(Observation):
    own: Observation
    simulation: Simulation

    @property
    def splits(self) -> Array:
        return self.own.splits

    @functools.cached_property
    def _of_reference(self) -> Observation:
        return self.simulation.reference.observe(self.backend, self.family)

    def _shaped(self, draws: Draws, members: Array) -> Draws:
        everyone = self.simulation.coefficients
        coefficients = None if everyone is None else everyone[members]
        return self.simulation.reference.shape_draws(draws, coefficients)

    def _replicates(
        self, draws: Draws, count: int, progress: Progress, members: Array
    ) -> list[Array]:
        draws = self._shaped(draws, members)
        return self._of_reference._replicates(draws, count, progress, 0 * members)

    def _exceedances(
        self, draws: Draws, count: int, progress: Progress, members: Array, thresholds: Array
    ) -> Array:
        draws = self._shaped(draws, members)
        return self._of_reference._exceedances(draws, count, progress, 0 * members, thresholds)
