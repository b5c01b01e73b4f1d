"""Chooses the form in which a statistic sees what a null model leaves of a batch."""

from __future__ import annotations

from gpu_npcp._arrays import Array, to_host
from gpu_npcp._backends.base import Backend
from gpu_npcp._engine.adjustment.adjusted_scores import Adjusted
from gpu_npcp._engine.adjustment.in_bands import InBands
from gpu_npcp._engine.adjustment.with_slopes import WithSlopes
from gpu_npcp._engine.planning import count_slopes, feature_of
from gpu_npcp._input.decisions import Decisions
from gpu_npcp._maths.features.gridded import Gridded
from gpu_npcp._maths.null_model.anomalies import Anomalies
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.statistics import Statistic


def view_adjusted(
    backend: Backend,
    anomalies: Anomalies,
    statistic: Statistic,
    decided: Decisions,
    model: NullModel,
    regresses: bool = True,
    tied: Array | None = None,
) -> Adjusted:
    """Without `regresses` only the replicates are regressed, and not the scores themselves.

    Whitening needs to be told the (B, 1, 1) samples that were `tied` as they were given.
    """
    _, n, d = anomalies.values.shape
    feature = feature_of(statistic, n, d, decided)
    assert feature is not None
    in_bands = type(feature) is Gridded and d == 1 and not decided.whitens
    if not in_bands:  # the scores of any other statistic are made on the host
        anomalies = Anomalies(*map(to_host, anomalies))
    kind: type[Adjusted] = InBands if in_bands else Adjusted
    if model.covariates is not None or count_slopes(feature, d, decided):
        kind = WithSlopes
    return kind(backend, anomalies, statistic, decided, model, regresses, tied)
