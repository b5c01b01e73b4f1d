"""Tests, comparisons and searches given covariates, with quick versions of their benchmark."""

import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import gpu_npcp as npcp
from gpu_npcp._maths.null_model.anomalies import normalised, regress
from gpu_npcp._maths.null_model.model import NullModel
from tests import oracle
from tests.helpers import assert_close, assert_same_results, at_least, at_most, normal
from tests.maths.test_features import FEATURES
from tests.procedures.test_features import changing

QUICK = {"n_resamples": 99, "rng": 0}
N = 160
LATER = np.arange(N) >= 100
YEARS = pd.Index(range(1861, 1861 + N), name="year")
RAIN = pd.Series(normal(N, seed=1), YEARS, name="rain")
NOISE = normal(N) / 2
RECORDS = {
    "relation": ((1 + 2 * LATER) * RAIN + NOISE).rename("flow"),
    "location": (RAIN + 2 * LATER + NOISE).rename("flow"),
    "spread": (RAIN + NOISE * (1 + 4 * LATER)).rename("flow"),
}


def omnibus_by_definition(residuals, covariates, multipliers):
    """The formulas of docs/method.md, with dense matrices. Return the statistic and replicates."""
    n, p = covariates.shape
    design = np.column_stack([np.ones(n), covariates])
    rest = np.eye(n) - design @ np.linalg.pinv(design)

    def standard(values):
        return (values - values.mean()) / values.std()

    ascending = np.sort(residuals)
    inner = residuals.clip(ascending[n // 20], ascending[-1 - n // 20])
    ranks = standard(oracle.midranks(residuals))
    spread = np.sqrt(0.85) * standard(np.abs(inner - np.median(residuals)))
    channels = [(ranks, np.ones(n), 0.25), (spread, np.ones(n), 0.25)]
    channels += [(ranks, standard(each), 0.25 + np.log(p) / 2) for each in covariates.T]

    def statistic(factors):
        profile = np.zeros(n - 1)
        for scores, loadings, floor in channels:
            terms = rest @ (factors * (rest @ scores))
            for k in range(1, n):
                shape = loadings * (np.arange(n) < k)
                unfitted = shape @ shape * (1 - shape @ shape / n)
                boost = unfitted / max(shape @ rest @ shape, 0.05 * unfitted)
                square = boost * (shape @ terms) ** 2 / n
                profile[k - 1] += max(square - floor, square / 10)
        return profile.max()

    inflation = np.maximum(np.diag(rest), 0.25) ** -0.5
    return statistic(1), [statistic(each * inflation) for each in multipliers]


@pytest.mark.filterwarnings("ignore::gpu_npcp.DataWarning")  # six replicates rule nothing out
@pytest.mark.parametrize("p", [1, 3])
def test_the_omnibus_and_its_replicates_are_as_defined(each_backend, p):
    covariates = normal(45, p, seed=1) + np.linspace(0, 2, 45)[:, None]
    x = covariates.sum(axis=1) + normal(45)
    multipliers = normal(6, 45, seed=2)
    model = NullModel(45, covariates=covariates[None])
    residuals = regress(normalised(x[None, :, None])[0], model).residuals.ravel()
    statistic, replicates = omnibus_by_definition(residuals, covariates, multipliers)
    found = npcp.change_point_test(
        x,
        given=covariates,
        statistic="omnibus",
        multipliers=multipliers,
        dtype="float64",
        backend=each_backend,
    )
    assert_close(found.statistic, statistic, 1e-9)
    assert_close(found.null_distribution, replicates, 1e-9)


@pytest.mark.parametrize(
    ("d", "p", "options"),
    [
        (1, 1, {}),
        (2, 2, {"bandwidth": 3}),
        (1, 3, {"season": 4, "method": "permutation"}),
        (1, 20, {"trend": "linear"}),
    ],
    ids=str,
)
def test_every_backend_gives_the_same(each_backend, d, p, options):
    names = ["S_max", "T_mean", "omnibus", "mean" if d == 1 else "kendall"]
    ours, theirs = (
        npcp.compare_statistics(
            normal(91, d).round(1),
            names,
            given=normal(91, p, seed=1),
            backend=name,
            n_resamples=35,
            rng=0,
            **options,
        )
        for name in (each_backend, "numpy")
    )
    assert_same_results(ours, theirs, 1e-5)
    assert ours["S_max"].backend == each_backend


@pytest.mark.parametrize("name", ["S_max", *FEATURES])
def test_each_statistic_ignores_what_the_covariates_explain_and_finds_its_change(name):
    x = changing(name if name in FEATURES else "mean")
    covariate = normal(120, 1, seed=5)
    plain, hidden = (
        npcp.change_point_test(each, given=given, statistic=name, **QUICK)
        for each, given in ((x, covariate), (x + 3 * covariate, 1e6 - 100 * covariate))
    )
    assert hidden.statistic == pytest.approx(plain.statistic, rel=0.01)
    assert hidden.pvalue <= 0.05


@pytest.mark.parametrize("name", ["S_max", "mean", "omnibus"])
def test_an_exact_relation_is_no_change(name):
    found = npcp.change_point_test(0.3 * RAIN + 1e3, given=RAIN, statistic=name, **QUICK)
    assert (found.statistic, found.pvalue) == (0, 1)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *itertools.product(RECORDS, [{}, {"season": 4}, {"bandwidth": "auto"}]),
        *itertools.product(["relation", "location"], [{"trend": "linear"}]),
    ],
    ids=str,
)
def test_the_result_says_what_changed_and_when(kind, options):
    found = npcp.change_point_test(RECORDS[kind], given=RAIN, **options, **QUICK)
    assert (found.kind, found.pvalue) == (kind, 0.01)
    assert abs(found.change_point - 100) <= 5
    low, high = found.confidence_interval()
    assert low <= 100 <= high
    assert high - low < 30


def test_the_coefficients_are_given_printed_and_drawn():
    found = npcp.change_point_test(RECORDS["relation"], given=RAIN, **QUICK)
    before, after = found.relation.loc["rain"]
    assert (before, after) == pytest.approx((1, 3), abs=0.2)
    assert f"slope on rain from {before:.3g} to {after:.3g}" in repr(found)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)

    panel = found.plot()[3]
    slopes = [np.polyfit(*line.get_data(), 1)[0] for line in panel.lines]
    assert slopes == pytest.approx([before, after])
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("rain", "flow")
    assert sum(len(each.get_offsets()) for each in panel.collections) == N
    plt.close("all")
    assert npcp.change_point_test(NOISE, **QUICK).relation is None


def test_the_covariate_whose_slope_changed_is_the_one_named():
    given = pd.DataFrame(normal(N, 3, seed=3), YEARS, ["heat", "wind", "snow"]).assign(rain=RAIN)
    found = npcp.change_point_test(RECORDS["relation"] + given.heat, given=given, **QUICK)
    headline = "\n".join(repr(found).splitlines()[:2])
    assert [name for name in given if f"slope on {name}" in headline] == ["rain"]


def test_a_step_of_the_covariate_alone_is_no_change():
    stepping = RAIN + 3 * LATER
    assert npcp.change_point_test(stepping + NOISE, **QUICK).pvalue == 0.01
    assert npcp.change_point_test(stepping + NOISE, given=stepping, **QUICK).kind is None


RUNS = 300
COVARIATE = normal(RUNS, 100, seed=4)
TRENDING = COVARIATE + np.linspace(0, 4, 100)
SKEWED = np.exp(COVARIATE)
ERRORS = normal(RUNS, 100, seed=5)
UNCHANGED = {
    "trending": (TRENDING, TRENDING + ERRORS),
    "Cauchy noise": (COVARIATE, COVARIATE + ERRORS / normal(RUNS, 100, seed=6)),
    "growing noise": (COVARIATE, COVARIATE + np.exp(COVARIATE / 2) * ERRORS),
    # Sums weighted by the covariate's ranks would not return to zero here.
    "a curve": (SKEWED, 3 * np.log(SKEWED) + ERRORS),
}


@pytest.mark.filterwarnings("ignore::gpu_npcp.NpcpWarning")
@pytest.mark.parametrize(("given", "x"), UNCHANGED.values(), ids=UNCHANGED)
def test_false_alarms(given, x):
    found = npcp.batch_test(x, given=given, **QUICK)
    assert at_most(np.mean(found.pvalue <= 0.05), 0.07, RUNS)


@pytest.mark.parametrize("name", ["S_max", "omnibus"])
def test_a_trend_beside_the_covariates_does_not_hide_a_change_in_spread(name):
    x = COVARIATE + ERRORS * np.where(np.arange(100) < 50, 1, 4)
    found = npcp.batch_test(x, given=COVARIATE, trend="linear", statistic=name, **QUICK)
    assert at_least(np.mean(found.pvalue <= 0.05), 0.95, RUNS)


def test_a_large_change_of_slope_near_an_end_is_dated_and_is_not_called_spread():
    x = COVARIATE * (1 + 3 * (np.arange(100) < 10)) + ERRORS
    found = npcp.batch_test(x, given=COVARIATE, **QUICK)
    rejects = found.pvalue <= 0.05
    assert at_least(np.mean(np.abs(found.change_point[rejects] - 10) <= 10), 0.9, rejects.sum())
    assert at_least(np.mean(found.kind[rejects] == "relation"), 0.85, rejects.sum())


def test_a_slope_that_one_side_cannot_tell_is_said_to_be_unknown():
    rain = RAIN.where(LATER, 0.0)
    found = npcp.change_point_test(rain + 4 * LATER + NOISE, given=rain, **QUICK)
    assert np.isnan(found.relation.before.item())
    assert "slope on rain not known before, and " in repr(found)


def test_power_against_a_change_of_slope():
    x = COVARIATE * (1 + 0.8 * (np.arange(100) >= 50)) + ERRORS
    found = npcp.batch_test(x, given=COVARIATE, n_resamples=199, rng=0)
    rejects = found.pvalue <= 0.05
    assert at_least(rejects.mean(), 0.7, RUNS)
    assert at_least(np.mean(found.kind[rejects] == "relation"), 0.85, rejects.sum())


@pytest.mark.filterwarnings("ignore:.*seem to share")
@pytest.mark.parametrize("procedure", [npcp.change_point_test, npcp.examine])
def test_a_curved_relation_is_warned_of_and_the_remedy_works(procedure):
    rising = RAIN / 2 + np.linspace(0, 4, N)
    x = rising**2 + NOISE
    with pytest.warns(npcp.DataWarning, match="rain that seems to be curved.*square"):
        found = procedure(x, given=rising, **QUICK)
    assert "curved" in repr(found)
    mended = procedure(x, given={"rain": rising, "square": rising**2}, **QUICK)
    assert re.search("^No evidence|no change found", repr(mended))


@pytest.mark.parametrize("rows", [[1900], [1870, 1871, 1999]])
@pytest.mark.parametrize("procedure", [npcp.change_point_test, npcp.examine])
def test_a_code_among_the_covariates_is_pointed_out_and_is_not_called_a_curve(procedure, rows):
    coded = RAIN.mask(YEARS.isin(rows), -999)
    with pytest.warns(npcp.DataWarning, match="a value of rain, -999, .* NaN") as caught:
        found = procedure(RAIN + NOISE, given=coded, **QUICK)
    assert len(caught) == 1
    assert "-999" in repr(found)


def test_a_covariate_for_a_rare_event_is_not_taken_for_a_code():
    event = np.arange(N) == 50
    found = npcp.change_point_test(NOISE + 9 * event, given=event, **QUICK)
    assert repr(found).startswith("No evidence")


def test_a_noisy_reference_that_shares_a_step_is_warned_of():
    region = RAIN + 3 * LATER
    station = region + normal(N, seed=7)
    reference = region + normal(N, seed=8)
    with pytest.warns(npcp.DataWarning, match="seem to share.*test the difference"):
        npcp.change_point_test(station, given=reference, **QUICK)


@pytest.mark.parametrize("search", [npcp.find_change_points, npcp.examine])
def test_searches_find_a_change_of_the_relation_and_one_of_the_level(search):
    x = RECORDS["relation"] + 3 * (np.arange(N) < 45)
    found = search(x, given=RAIN, n_resamples=199, rng=0)
    assert found.kinds == ("location", "relation")
    assert found.change_points == pytest.approx([45, 100], abs=4)
    assert found.relation.to_numpy().ravel() == pytest.approx([1, 1, 1, 3], abs=0.25)
    assert "slope on rain" in repr(found)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    assert len(found.plot().figure.axes[1].lines) == 3
    plt.close("all")


@pytest.mark.parametrize("search", [npcp.find_change_points, npcp.examine])
def test_searches_do_not_report_what_the_covariate_explains(search):
    stepping = RAIN + 3 * LATER
    assert len(search(stepping + NOISE, n_resamples=199, rng=0).change_points) == 1
    assert len(search(stepping + NOISE, given=stepping, n_resamples=199, rng=0).change_points) == 0


@pytest.mark.parametrize("backend", ["cuda-chunked-elsewhere"], indirect=True)
def test_covariates_may_be_on_a_device(backend):
    x = RECORDS["relation"].to_numpy()
    ours, theirs = (
        npcp.compare_statistics(x, ["S_max"], given=RAIN.to_numpy(), backend=name, **QUICK)
        for name in (backend, "numpy")
    )
    assert_same_results(ours, theirs, 1e-5)


def test_searches_and_monitors_give_the_same_on_every_backend(each_backend):
    x = RECORDS["relation"].to_numpy()[60:140]
    rain = RAIN.to_numpy()[60:140]

    def results(name):
        search = npcp.find_change_points(x, given=rain, backend=name, **QUICK)
        monitor = npcp.Monitor(x[:40], 40, given=rain[:40], backend=name, **QUICK)
        monitor.update(x[40:], given=rain[40:])
        assert len(search.change_points) == 1
        return [*search.change_points, *search.pvalues, *monitor.path.to_numpy().ravel()]

    assert_close(results(each_backend), results("numpy"), 1e-5)
