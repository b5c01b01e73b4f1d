import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
NPCP_CASES = json.loads((ROOT / "tests/data/npcp_cases.json").read_text())["cases"]
RTOL = {"float32": 1e-4, "float64": 1e-9}


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def assert_close(actual, expected, rtol):
    """Unlike NumPy's default, a NaN fails. The floor is for values that are exactly zero."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=rtol * 1e-3, equal_nan=False)


def assert_same_results(actual, expected, rtol=0, date="change_point"):
    """Compare two results of compare_statistics."""
    assert list(actual) == list(expected)
    for name, result in actual.items():
        assert_close(result.profile, expected[name].profile, min(rtol, 1e-12))
        assert_close(result.null_distribution, expected[name].null_distribution, rtol)
        assert getattr(result, date) == getattr(expected[name], date)


def run_python(code, *, cwd=None, **environment):
    """Run code in a new interpreter and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=cwd or ROOT,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def at_most(rate, bound, runs):
    """Whether a simulated rate is within three standard errors of being below a bound."""
    return rate <= bound + 3 * np.sqrt(bound * (1 - bound) / runs)


def at_least(rate, bound, runs):
    return at_most(1 - rate, 1 - bound, runs)
