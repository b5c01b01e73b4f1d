"""Rules of the design that `lint-imports` cannot state."""

import ast
import collections
import re

import numpy as np

import gpu_npcp as npcp
from tests.helpers import ROOT, normal

SOURCES = sorted((ROOT / "gpu_npcp").rglob("*.py"))


def test_each_class_has_a_name_of_its_own():
    names = collections.Counter(
        node.name
        for path in SOURCES
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert names["NullModel"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_backends_and_kernels_know_only_a_basis():
    paths = [*(ROOT / "gpu_npcp/_backends").rglob("*.py"), *(ROOT / "kernels").glob("*.cu*")]
    assert len(paths) > 20
    subjects = re.compile(r"\btrends?\b", re.IGNORECASE)
    assert [path.name for path in paths if subjects.search(path.read_text("utf-8"))] == []


def test_the_bandwidth_of_a_search_is_a_bandwidth():
    independent = normal(400)
    persistent = np.convolve(normal(420), 0.6 ** np.arange(21), "valid")
    short, long = (npcp.examine(x, n_resamples=99, rng=0) for x in (independent, persistent))
    assert short.bandwidth == 1
    assert short.persistence == 0
    assert long.bandwidth > 5
    assert 0.45 < long.persistence < 0.75
