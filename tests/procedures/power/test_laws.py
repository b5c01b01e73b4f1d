import itertools

import numpy as np
import pytest
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp._cli.commands.power import parse_law
from gpu_npcp._procedures.power.scenarios import draw_samples


def draw(law, size=20_000):
    return law(np.random.default_rng(0), size)


@pytest.mark.parametrize("d", [2, 5])
@pytest.mark.parametrize("tau", [0, 0.01, 0.5, 0.95, 0.999])
@pytest.mark.parametrize("family", ["clayton", "gumbel", "gaussian"])
def test_copulas_have_their_tau_and_margins(family, tau, d):
    margins = [stats.expon(0, 2), *[stats.norm()] * (d - 1)]
    x = draw(npcp.Copula(family, tau, margins))
    assert np.isfinite(x).all()
    for column, margin in zip(x.T, margins, strict=True):
        assert stats.kstest(column, margin.cdf).pvalue > 1e-4
        assert len(np.unique(column)) == len(column)
    for a, b in itertools.pairwise(x.T):
        # Four standard errors: the variance of Kendall's tau is at most 2 (1 - tau^2) / n.
        assert abs(stats.kendalltau(a, b).statistic - tau) < 4 * np.sqrt(2 * (1 - tau**2) / len(x))


@pytest.mark.parametrize(
    ("family", "cdf"),
    [
        ("clayton", lambda u: (np.sum(u**-2.0) - 2) ** -0.5),
        ("gumbel", lambda u: np.exp(-np.sqrt(np.sum(np.log(u) ** 2)))),
    ],
)
def test_archimedean_copulas_have_their_distribution_function(family, cdf):
    x = draw(npcp.Copula(family, 0.5, d=3), 100_000)
    for point in np.array([[0.05, 0.05, 0.05], [0.3, 0.9, 0.6], [0.95, 0.95, 0.95]]):
        assert (
            stats.binomtest(int((x <= point).all(axis=1).sum()), len(x), cdf(point)).pvalue > 1e-3
        )


def test_a_negative_gaussian_tau():
    assert stats.kendalltau(*draw(npcp.Copula("gaussian", -0.6)).T).statistic == pytest.approx(
        -0.6, abs=0.02
    )


def test_ar1_is_stationary_and_runs_on_across_a_change():
    scenario = npcp.Scenario(10, npcp.AR1(0.7), npcp.AR1(0.7, stats.norm(3, 1)))
    x = draw_samples(scenario, np.random.default_rng(0), 20_000)[..., 0]
    np.testing.assert_allclose(x.mean(axis=0), np.repeat([0, 3], 5), atol=0.03)
    np.testing.assert_allclose(
        np.cov(x.T), 0.7 ** np.abs(np.subtract.outer(range(10), range(10))), atol=0.04
    )


@pytest.mark.parametrize(
    ("law", "d"),
    [
        (stats.norm, 1),
        (stats.poisson(3), 1),
        (stats.multivariate_normal([0, 0, 0]), 3),
        (lambda rng, size: rng.random((size, 2)), 2),
        (lambda rng, size: rng.random(size).tolist(), 1),
        *(
            [(stats.Normal(), 1), (npcp.Copula("clayton", 0.3, stats.Normal()), 2)]
            if hasattr(stats, "Normal")
            else []
        ),
    ],
)
def test_kinds_of_law(law, d):
    scenario = npcp.Scenario(9, law, law, t=0.12)
    assert draw_samples(scenario, np.random.default_rng(0), 3).shape == (3, 9, d)
    assert " at 0x" not in scenario.name


def test_the_change_comes_after_row_floor_n_t():
    scenario = npcp.Scenario(100, stats.randint(0, 1), stats.randint(1, 2), t=0.29)
    assert (
        draw_samples(scenario, np.random.default_rng(0), 1).sum() == 71
    )  # 100 * 0.29 < 29 in floats


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: npcp.Copula("frank", 0.5), "'clayton', 'gumbel'"),
        (lambda: npcp.Copula("clayton", 1), "tau must be above -1 and below 1"),
        (lambda: npcp.Copula("gumbel", -0.1), "not be negative"),
        (lambda: npcp.Copula("gaussian", -0.5, d=3), "too negative"),
        (lambda: npcp.Copula("independence", 0.5), "tau must be 0"),
        (lambda: npcp.Copula("clayton", 0.5, [stats.norm()], d=2), "2 entries"),
        (lambda: npcp.Copula("clayton", 0.5, "normal"), "SciPy distributions"),
        (lambda: npcp.AR1(1), "coefficient"),
        (lambda: npcp.Scenario(50, "normal"), "before must be"),
        (lambda: npcp.Scenario(3, stats.norm()), "n must be from 4"),
        (lambda: npcp.Scenario(50, stats.norm(), stats.norm(), t=0.01), "a row on each side"),
        (lambda: parse_law("__import__('os').getcwd()"), "cannot read the law"),
        (lambda: parse_law("describe([1, 2])"), "no law named 'describe'"),
        (lambda: parse_law("norm(0, 1"), "cannot read the law"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_laws(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "text",
    ["clayton(tau=0.5, margins=[expon(scale=2), t(3)])", "ar1(-0.5, margins=norm(1, 2), d=2)"],
)
def test_a_written_law_reads_back(text):
    assert repr(parse_law(text)) == text
