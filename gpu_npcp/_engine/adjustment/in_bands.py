"""The paper's statistics of one column under a null model, without their scores on the host."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._backends.base import SQUARES, Weighing
from gpu_npcp._engine.adjustment.adjusted_scores import Adjusted
from gpu_npcp._engine.host_slices import in_slices
from gpu_npcp._engine.scored import FORMS
from gpu_npcp._maths.autocorrelation.ar1_posterior import autocorrelations_of_ranks
from gpu_npcp._maths.features.gridded import Gridded
from gpu_npcp._maths.null_model.anomalies import normalised
from gpu_npcp._maths.null_model.banded_scores import POINTS, Banded, band
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._progress import Progress


class InBands(Adjusted):
    """The paper's statistics of one column, whose scores only the backend makes."""

    feature: Gridded

    def _rows(self, values: Array) -> Array:
        return values

    def _make_scores(self) -> tuple[Array, int]:
        model = self._model
        n = self.rows.shape[1]
        seasons = int(model.groups.counts.max())
        unit = self.feature.unit(POINTS)
        cells, means, coefficients = in_slices(band, self.rows[..., 0], model, seasons)
        others = self.rows[..., :0]
        floors = np.zeros(POINTS)
        if model.columns:
            others = in_slices(self._spread, self._anomalies.noise, model)
            floors = self.feature.floors_with_spread(POINTS, 1)
        coefficients *= unit * self._regresses
        self._banded = Banded(
            cells, means, coefficients, others, model.basis, np.ones((1, n)), unit
        )
        return floors, POINTS + self._regresses_spread if model.columns else 0

    def _spread(self, noise: Array, model: NullModel) -> Array:
        spread = self.feature.spread(normalised(noise)[0])
        return (
            model.residuals(spread)
            if self._regresses_spread and self._regresses
            else model.centred(spread)
        )

    def _autocorrelations(self, lags: int) -> Array:
        if self._regressed or self._decided.bandwidth == "auto":
            return super()._autocorrelations(lags)
        # They serve only a warning, and the rows are ranks already.
        return to_host(in_slices(autocorrelations_of_ranks, self.rows, self._model, lags))

    def _profiles(self, weights: Array, progress: Progress) -> Array:
        boosted = weights * (self._boosts if self._regressed else np.ones((1, 1)))
        both = np.stack(
            np.broadcast_arrays(boosted, boosted if self._regressed > POINTS else weights), axis=1
        )
        form = FORMS.get(self.feature.form, SQUARES)
        return self._backend.score_profiles(self._banded, Weighing(both, self._floors, form))

    def _scores_of(self, members: Array, factors: Array | None) -> Banded:
        scores = self._banded if len(members) == len(self.rows) else self._banded[members]
        return scores if factors is None else replace(scores, factors=factors)
