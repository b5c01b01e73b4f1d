import dataclasses
import json

import numpy as np
from matplotlib import pyplot as plt
from scipy import stats

import gpu_npcp as npcp
from gpu_npcp import _cli
from gpu_npcp._maths.statistics import STATISTICS


def test_a_new_statistic_is_one_entry_in_the_table(monkeypatch, capsys):
    new = dataclasses.replace(STATISTICS["T_max"], name="gap", profile="gap")
    monkeypatch.setitem(STATISTICS, "gap", new)
    nile, options = npcp.load_example("nile"), {"n_resamples": 99, "rng": 0}

    table = npcp.compare_statistics(nile, ["gap", "T_max"], **options)
    assert np.array_equal(table["gap"].null_distribution, table["T_max"].null_distribution)
    assert table["gap"].confidence_interval() == table["T_max"].confidence_interval()
    assert len(table.plot().lines) == 2
    profile = table["gap"].plot()[1]
    assert profile.get_ylabel() == "gap at each split"
    assert "5% critical level" in profile.get_legend_handles_labels()[1]
    plt.close("all")
    assert npcp.batch_test(nile, statistic="gap", **options).change_point["volume"] == 28
    assert npcp.find_change_points(nile, statistic="gap", **options).labels_before == (1898,)
    shift = npcp.Scenario(30, stats.norm(), stats.norm(9))
    assert npcp.power_study(shift, "gap", n_samples=9, **options)["rejection_rate"][0] == 1
    assert _cli.run(["segment", "--example", "nile", "--statistic", "gap", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["statistic_name"] == "gap"
    assert "gap" not in npcp.compare_statistics(nile, **options)
