"""The statistics straight from the paper's definitions. Slow, and independent of the package."""

import numpy as np


def orthants(x):
    """1(X_i <= X_q): rows i by points q."""
    x = np.asarray(x, float).reshape(len(x), -1)
    return np.array([[float(all(xi <= xq)) for xq in x] for xi in x])


def half_spaces(x, directions):
    """1(a_l'X_i <= a_l'X_q): rows i by points (l, q)."""
    projections = [[sum(a * row) for row in x] for a in np.asarray(directions)]
    return np.hstack([orthants(p) for p in projections])


def process(f, k, method=None, xi=None):
    """D_n(k/n, .), or its check or hat version, for the indicators f."""
    n = len(f)
    t = k / n
    if method is None:
        return np.sqrt(n) * t * (1 - t) * (f[:k].mean(axis=0) - f[k:].mean(axis=0))
    if method == "check":
        before = xi[:k] @ (f[:k] - f.mean(axis=0))
        after = xi[k:] @ (f[k:] - f.mean(axis=0))
    else:
        before = (xi[:k] - xi[:k].mean()) @ f[:k]
        after = (xi[k:] - xi[k:].mean()) @ f[k:]
    return ((1 - t) * before - t * after) / np.sqrt(n)


def profile(f, name, method=None, xi=None, gamma=0.0):
    n = len(f)
    values = []
    for k in range(1, n):
        d = process(f, k, method, xi)
        value = np.mean(d**2) if name[0] in "SU" else np.max(np.abs(d))
        values.append(value / max((k / n * (1 - k / n)) ** gamma, 1e-4))
    return np.array(values)


def statistic(f, name, method=None, xi=None, gamma=0.0):
    values = profile(f, name, method, xi, gamma)
    return values.max() if name.endswith("max") else values.sum() / len(f)


def moving_average(draws, bandwidth, window):
    """The dependent multipliers of Buecher and Kojadinovic (2016)."""
    weights = []
    for j in range(1 - bandwidth, bandwidth):
        u = abs(j) / bandwidth
        parzen = 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * (1 - u) ** 3
        weights.append(parzen if window == "parzen" else 1 - u)
    weights = np.array(weights) / np.linalg.norm(weights)
    return np.array([np.correlate(row, weights, "valid") for row in draws])


def midranks(column):
    return np.array(
        [np.sum(column < value) + (np.sum(column == value) + 1) / 2 for value in column]
    )


def _over_pairs(h):
    return lambda x: np.mean([h(a, b) for i, a in enumerate(x) for b in x[:i]])


ESTIMATES = {
    "mean": (1, np.mean),
    "variance": (2, lambda x: np.var(x, ddof=1)),
    "gini": (2, _over_pairs(lambda a, b: abs(a - b)[0])),
    "covariance": (2, lambda x: np.cov(x.T)[0, 1]),
    "kendall": (2, _over_pairs(lambda a, b: all(a < b) or all(a > b))),
}
"""The fewest rows on a side, and the estimate from them."""


def feature_statistic(x, name):
    """A statistic of scores, for (n, d) data."""
    n, d = x.shape
    k = np.arange(1, n)
    if name in ESTIMATES:
        margin, estimate = ESTIMATES[name]
        splits = range(margin, n - margin + 1)
        return max(k * (n - k) / n**1.5 * abs(estimate(x[:k]) - estimate(x[k:])) for k in splits)
    ranks = np.column_stack([midranks(column) for column in x.T])
    if name == "pettitt":
        return np.abs(2 * ranks.cumsum()[:-1] - k * (n + 1)).max()
    if name == "omnibus":
        u, total = ranks - (n + 1) / 2, np.zeros(n - 1)
        pairs = [u[:, i] * u[:, j] for i in range(d) for j in range(i)]
        for weight, scores in ((1, list(u.T)), (0.85, list(u.T**2)), (1, pairs)):
            for score in (each for each in scores if np.ptp(each)):
                square = weight * ((score - score.mean()).cumsum()[:-1] / score.std()) ** 2 / n
                total += np.maximum(square - 0.25 - np.log(len(scores)) / 2, square / 10)
        return total.max()
    sums = (x - x.mean()).cumsum() / x.std(ddof=1)
    return (
        np.ptp(sums) / np.sqrt(n) if name == "buishand" else max(n * sums[:-1] ** 2 / (k * (n - k)))
    )
