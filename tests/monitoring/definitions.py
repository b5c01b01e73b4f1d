"""The closed-end detectors as their authors define them, with no shortcut."""

import numpy as np


def detectors(terms, m, gamma, delta=1e-4):
    """Return each detector's path, and where S and R peak.

    `terms[i, q]` is what row i adds to the count at point q.
    """
    counts = np.vstack([np.zeros(len(terms)), np.cumsum(terms, axis=0)])
    paths, splits = {name: [] for name in "TSRQP"}, {"S": [], "R": []}
    for k in range(m + 1, len(terms) + 1):
        j = np.arange(m, k)[:, None]
        process = (k * counts[m:k, :k] - j * counts[k, :k]) / m**1.5
        weighted = process / np.maximum((j / m) ** gamma * ((k - j) / m) ** gamma, delta)
        squares, peaks = np.mean(weighted**2, axis=1), np.abs(weighted).max(axis=1)
        paths["T"].append(squares.sum() / m)
        paths["S"].append(squares.max())
        paths["R"].append(peaks.max())
        paths["Q"].append(np.mean(process[0] ** 2))
        paths["P"].append(np.abs(process[0]).max())
        splits["S"].append(m + squares.argmax())
        splits["R"].append(m + peaks.argmax())
    return {name: np.array(each) for name, each in paths.items()}, splits


def indicators(x):
    x = np.reshape(x, (len(x), -1))
    return (x[:, None] <= x[None]).all(axis=2).astype(float)


def of_data(x, m, gamma, delta=1e-4):
    return detectors(indicators(x), m, gamma, delta)


def of_multipliers(learning, multipliers, m, gamma):
    below = indicators(learning)
    return detectors(multipliers[:, None] * (below - below.mean(axis=0)), m, gamma)[0]
