"""Kinds of record that `examine` must get right, for `examine.py` and `examine_rules.py`.

Each maps a generator of random numbers to the data and its true changes. `mixed` draws the noise,
the margin, the cycle, the trend and the length at random, so that no table can be learnt by heart.
"""

import numpy as np
import pandas as pd
from scipy import signal, stats


def ar(rng, n, phi):
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 500))[500:]


def garch(rng, n, a=0.1, b=0.85):
    x, variance = rng.normal(size=n + 300), 1.0
    for i in range(len(x)):
        x[i] *= np.sqrt(variance)
        variance = 1 - a - b + a * x[i] ** 2 + b * variance
    return x[300:]


def long_memory(rng, n, hurst):
    k = np.arange(n + 1.0)
    cov = (abs(k + 1) ** (2 * hurst) - 2 * k ** (2 * hurst) + abs(k - 1) ** (2 * hurst)) / 2
    power = np.fft.fft(np.r_[cov, cov[-2:0:-1]]).real / (2 * n)
    return np.fft.fft(np.sqrt(power) * (rng.normal(size=(2 * n, 2)) @ [1, 1j])).real[:n]


def wave(n, period=365.25):
    return np.sin(2 * np.pi * np.arange(n) / period)


def after(n, k):
    return np.arange(n) >= k


def dated(x, freq="D"):
    return pd.Series(x, pd.date_range("1981-01-01", periods=len(x), freq=freq))


def rain(rng, n):
    wet = rng.random(n) < 0.3 + 0.2 * wave(n)
    return (wet * rng.gamma(0.7, 8 * (1 + 0.4 * wave(n)))).round(1)


def river(rng, n):
    storms = (rng.random(n + 365) < 0.12 + 0.07 * wave(n + 365)) * rng.lognormal(1, 1, n + 365)
    quick, slow = (
        signal.lfilter([0.5], [1, -0.6], storms),
        signal.lfilter([0.06], [1, -0.96], storms),
    )
    return (0.5 + quick + slow)[365:]


def growth(n=150):
    return 10 * np.exp(0.03 * np.arange(n))


def correlated(rng, n, d, rho, shift):
    x = np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, d))
    x[n // 2 :, 0] += shift
    return x, [n // 2]


def own_gaps(rng):
    x = rng.normal(size=(300, 4)) + 2 * after(300, 150)[:, None]
    return np.where(rng.random(x.shape) < 0.6, np.nan, x), [150]


def mixed(rng, changes):
    """Each change is of at least five long-run standard errors of the shortest segment's mean."""
    n, phi = int(rng.choice([72, 120, 240, 480, 960])), rng.choice([-0.3, 0, 0, 0.3, 0.6])
    noise = ar(rng, n, phi)
    law = rng.choice([stats.norm(), stats.t(4), stats.gumbel_r(), stats.gamma(2), stats.uniform()])
    x = (law.ppf(stats.norm.cdf(noise)) - law.mean()) / law.std()
    splits = (np.arange(1, changes + 1) + rng.uniform(-0.25, 0.25, changes)) * n / (changes + 1)
    splits = splits.astype(int).tolist()
    shortest = np.diff([0, *splits, n]).min()
    size = max(1.0, 10 * np.sqrt((1 + max(phi, 0)) / (1 - max(phi, 0)) / shortest))
    x += sum(rng.choice([-1, 1]) * size * rng.uniform(1, 2) * after(n, k) for k in splits)
    x += (rng.random() < 0.4) * rng.uniform(-5, 5) * np.arange(n) / n
    x += (rng.random() < 0.5) * rng.uniform(1, 8) * wave(n, 12)
    x = x.round(int(rng.choice([1, 3])))
    x[rng.random(n) < rng.choice([0, 0, 0.1])] = np.nan
    return dated(x, "MS"), splits


def skewed_winters(rng, n):
    """Cold spells are longer and deeper than warm ones, and the weather lingers."""
    winter = np.cos(2 * np.pi * np.arange(n) / 365.25)
    z = 0.85 * ar(rng, n, 0.65) + 0.5 * ar(rng, n, 0.97)
    return 8 - 12 * winter + (3 + winter) * (z - 0.08 * (1 + winter) * z**2)


def bends(rng):
    """The shape and the noise are like those of the world's monthly mean temperature."""
    years = 1880 + np.arange(1600) / 12
    line = np.interp(years, [1880, 1911, 1942, 1972, 2014], [-17, -39, 1, 1, 72])
    return dated(line + 10 * ar(rng, 1600, 0.45) + 7 * ar(rng, 1600, 0.93), "MS"), [372, 744, 1104]


# name: (kind, the percentage right that is aimed at)
KINDS = {
    "none: mixed": (lambda g: mixed(g, 0), 95),
    "none: daily river": (lambda g: (dated(river(g, 2922)), []), 90),
    "none: river, undated": (lambda g: (river(g, 2922), []), 85),
    "none: persistent yes or no": (lambda g: (1.0 * (ar(g, 300, 0.7) < -0.5), []), 85),
    "none: wind about north": (lambda g: (40 * ar(g, 300, 0.8) % 360, []), 85),
    "none: GARCH": (lambda g: (garch(g, 1000), []), 88),
    "none: long memory 0.7": (lambda g: (long_memory(g, 500, 0.7), []), 78),
    "none: long memory 0.85": (lambda g: (long_memory(g, 500, 0.85), []), 78),
    "none: growth, noise in proportion": (lambda g: (growth() * g.lognormal(0, 0.1, 150), []), 88),
    "none: growth, even noise": (lambda g: (growth() + 2 * g.normal(size=150), []), 85),
    "none: growth, counts": (lambda g: (g.poisson(growth()), []), 85),
    "none: two periods": (
        lambda g: (wave(300, 20) + wave(300, 110) + 0.4 * g.normal(size=300), []),
        88,
    ),
    "none: 18 months of days": (
        lambda g: (dated((20 + 10 * wave(547)) * g.beta(5, 1.5, 547)), []),
        85,
    ),
    "none: 40 years of rain": (
        lambda g: (dated(g.gamma(0.4, 22, 14610) * (g.random(14610) < 0.38)), []),
        90,
    ),
    "none: skewed winters": (lambda g: (dated(skewed_winters(g, 14610)), []), 88),
    "a step in two years of days": (
        lambda g: (dated(g.normal(size=730) + 2 * after(730, 365)), [365]),
        85,
    ),
    "three bends": (bends, 50),
    "mixed, one change": (lambda g: mixed(g, 1), 92),
    "mixed, three changes": (lambda g: mixed(g, 3), 87),
    "a drop against warming": (
        lambda g: (
            dated(
                ar(g, 300, 0.3) + np.arange(300) / 120 - 3 * after(300, 110) + 5 * wave(300, 12),
                "MS",
            ),
            [110],
        ),
        82,
    ),
    "daily rain doubles": (lambda g: (dated(rain(g, 7305) * (1 + after(7305, 3650))), [3650]), 70),
    "daily river halves": (lambda g: (dated(river(g, 7305) / (1 + after(7305, 3650))), [3650]), 70),
    "a step under weekly and yearly cycles": (
        lambda g: (
            dated(
                4 * wave(1096)
                - 3 * (np.arange(1096) % 7 > 4)
                + ar(g, 1096, 0.3)
                + 2 * after(1096, 600)
            ),
            [600],
        ),
        85,
    ),
    "a step in AR(1) -0.6": (lambda g: (ar(g, 200, -0.6) + after(200, 100), [100]), 85),
    "one of five columns": (lambda g: correlated(g, 200, 5, 0.7, 1), 85),
    "a station and its neighbours": (lambda g: correlated(g, 80, 4, 0.95, 0.7), 85),
    "steps beside a wandering column": (
        lambda g: (
            np.c_[
                g.normal(size=400) + 6 * (after(400, 130) ^ after(400, 270)),
                ar(g, 400, 0.8).cumsum(),
            ],
            [130, 270],
        ),
        80,
    ),
    "columns with their own gaps": (own_gaps, 85),
    "the cycle doubles": (
        lambda g: (
            dated(3 * wave(240, 12) * (1 + after(240, 120)) + g.normal(size=240), "MS"),
            [120],
        ),
        85,
    ),
    "the memory turns": (lambda g: (np.r_[ar(g, 150, -0.4), ar(g, 150, 0.4)], [150]), 60),
    "a smooth peak": (
        lambda g: (30 + (1 - 2 * after(50, 25) + 0.5 * ar(g, 50, 0.8)).cumsum(), [25]),
        78,
    ),
}
