"""The regression on covariates, against slow references."""

import numpy as np
import pytest
from scipy import optimize

from gpu_npcp._maths.null_model.huber import LIMIT, huber_coefficients
from gpu_npcp._maths.null_model.model import NullModel
from gpu_npcp._maths.null_model.relation import fit_relation
from gpu_npcp._maths.null_model.segments import segments_of
from gpu_npcp._maths.null_model.steps import Breaks
from tests.helpers import assert_close, normal

N = 60
SEASONS = np.arange(N) % 4
COVARIATES = normal(N, 3, seed=1) + normal(N, 1, seed=2)
MODEL = NullModel(N, SEASONS[None], np.arange(N)[None] * 1.0, COVARIATES[None])
DESIGN = np.column_stack([np.eye(4)[SEASONS], np.arange(N), COVARIATES])


def squares_left(values, *columns):
    design = np.column_stack([DESIGN, *columns])
    return np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2)


def test_the_basis_is_orthonormal_and_spans_the_line_and_the_covariates():
    (basis,) = MODEL.basis
    assert np.allclose(basis.T @ basis, np.eye(4), rtol=0, atol=1e-14)
    assert np.abs(MODEL.residuals(DESIGN[None])).max() < 1e-12


def test_nearly_collinear_covariates_still_give_an_orthonormal_basis():
    covariates = normal(N, 1) + 1e-6 * COVARIATES
    (basis,) = NullModel(N, covariates=covariates[None]).basis
    assert np.allclose(basis.T @ basis, np.eye(3), rtol=0, atol=1e-13)


def test_a_change_of_slope_explains_what_least_squares_says():
    values = normal(N)
    total = squares_left(values)
    for at, breaks in enumerate(Breaks.of_relation(values[None, :, None], MODEL)):
        for split in (5, 31, 54):
            step = 1.0 * (np.arange(N) < split)
            turn = step * MODEL.loadings[0, :, at]
            assert_close(
                breaks.bend[0, split - 1, 0] ** 2, 1 - squares_left(values, turn) / total, 1e-8
            )
            assert_close(
                breaks.both[0, split - 1, 0], 1 - squares_left(values, turn, step) / total, 1e-8
            )


def test_the_fit_minimises_the_loss_of_huber():
    values = DESIGN @ normal(8) + np.random.default_rng(0).standard_t(2, N)
    (basis,) = MODEL.basis
    found = huber_coefficients(values[None, :, None], MODEL.basis, MODEL.groups)[0, :, 0]
    design = np.column_stack([basis, np.eye(4)[SEASONS]])
    expected = np.linalg.lstsq(design, values)[0]
    for _ in range(30):  # the limit and the fit are found in turn
        limit = LIMIT * np.sort(np.abs(values - design @ expected))[N // 2]
        expected = optimize.least_squares(
            lambda each: values - design @ each, expected, loss="huber", f_scale=limit
        ).x
    # A coefficient of a unit column has a standard error of about one.
    assert np.abs(found - expected[:4]).max() < 0.02


def test_a_few_wild_values_hardly_move_the_slopes():
    values = COVARIATES @ [1.0, -2.0, 0.0] + 0.1 * normal(N)
    values[[3, 20, 41]] = 1e4, -300, 50
    model = NullModel(N, covariates=COVARIATES[None])
    found = fit_relation(values[None, :, None], model, segments_of([0, N])).coefficients
    assert found.ravel() == pytest.approx([1, -2, 0], abs=0.05)


def test_a_segment_that_cannot_tell_its_own_slope_has_none():
    covariate = np.where(np.arange(N) < 20, 0.0, COVARIATES[:, 0])
    model = NullModel(N, covariates=covariate[None, :, None])
    values = 3 * covariate + 0.01 * normal(N)
    found = fit_relation(values[None, :, None], model, segments_of([0, 20, 58, N])).coefficients
    assert found.ravel() == pytest.approx([np.nan, 3, np.nan], abs=0.01, nan_ok=True)
