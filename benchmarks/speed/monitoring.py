"""The speed of monitors: thresholds beside the definition, and the growth with the rows."""

import functools

import numpy as np
from numba import njit

import gpu_npcp as npcp
from benchmarks.harness import best_times, describe_machine, print_table, time_once

PATHS = 1000


@njit
def path_by_definition(x, m, gamma):
    """Return T at each new row, as a scalar loop over the rows, the splits and the points."""
    n = len(x)
    counts, path = np.zeros((n + 1, n)), np.zeros(n - m)
    for i in range(n):
        for q in range(n):
            counts[i + 1, q] = counts[i, q] + (x[i] <= x[q])
    for k in range(m + 1, n + 1):
        for j in range(m, k):
            squares = 0.0
            for q in range(k):
                squares += (k * counts[j, q] - j * counts[k, q]) ** 2
            path[k - m - 1] += squares / (m**4 * k * (j / m * (k - j) / m) ** (2 * gamma))
    return path


def threshold_by_definition(m):
    rng = np.random.default_rng(0)
    return np.quantile(
        [path_by_definition(rng.random(2 * m), m, 0.25).max() for _ in range(PATHS)], 0.95
    )


def start(x, m, has_horizon=True, **options):
    return npcp.Monitor(x[:m], m if has_horizon else None, n_resamples=PATHS, rng=0, **options)


def one_update(x, m, **options):
    """Return the median time of one row, near the end of as many new rows as were learned."""
    monitor = start(x, m, **options)
    monitor.update(x[m : 2 * m - 50])
    return np.median(
        [time_once(functools.partial(monitor.update, row)) for row in x[2 * m - 50 : 2 * m]]
    )


def main():
    print(describe_machine())
    x = np.random.default_rng(0).standard_normal((5000, 3))
    monitor = start(x[:, 0], 250)
    monitor.update(x[250:500, 0])
    np.testing.assert_allclose(monitor.path.detector, path_by_definition(x[:500, 0], 250, 0.25))
    calls = {
        "definition": lambda: threshold_by_definition(250),
        "ours": lambda: start(x[:, 0], 250),
    }
    slow, fast = best_times(calls, rounds=2).values()
    print(
        f"Thresholds of T, 250 and 250 rows: {slow:.1f} s by definition, {fast * 1e3:.1f} ms here"
    )
    print(f"That is {slow / fast:.0f} times faster")
    rows = []
    for name, data, options in [
        ("One column", x[:, 0], {}),
        ("Three columns", x, {}),
        ("One column, no horizon", x[:, 0], {"has_horizon": False}),
    ]:
        calls = {m: functools.partial(start, data, m, **options) for m in (250, 2500)}
        rows.append([name])
        for small, large in (
            best_times(calls, rounds=2).values(),
            [one_update(data, m, **options) for m in calls],
        ):
            rows[-1] += [
                f"{small * 1e3:.3g}",
                f"{large * 1e3:,.3g}" if large < 1 else f"{large * 1e3:,.0f}",
                f"{large / small:.1f}",
            ]
    steps = [
        f"{step}, {size}" for step in ("Start", "Update") for size in ("250", "2,500", "ratio")
    ]
    print_table(["Times in ms", *steps], rows)


if __name__ == "__main__":
    main()
