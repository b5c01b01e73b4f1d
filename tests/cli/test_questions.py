"""The flags of the questions, and the sizes in each command's output."""

import json

import numpy as np
import pandas as pd

from tests.helpers import normal


def test_a_test(run):
    out = run("test --example nile --at 1899 --alternative less --margin 100 --seed 1")
    assert out.startswith("The level fell by more than 100 at 1899")
    fields = json.loads(run("test --example nile --between 1890 1905 --seed 1 --json"))
    (size,) = fields["sizes"]
    assert size["low"] < size["size"] < size["high"] < 0
    assert "--between" in run("test --example nile --between 1905 1890", expect=2)
    assert "within the record" in run("examine --example nile --at 2005", expect=2)


def test_examine(run):
    fields = json.loads(run("examine --example nile --at 1899 --seed 1 --json"))
    assert fields["answer"]["change_point"] == fields["sizes"][0]["change_point"] == 28


def test_a_batch_of_episodes(run):
    x = normal(120, 3)
    x[48:56, 1] -= 7
    months = pd.period_range("2001-01", periods=120, freq="M", name="date")
    pd.DataFrame(x, months, ["a", "b", "c"]).to_csv("in.csv")
    out = run(
        "batch in.csv --auto --shape episode --between 2004-06 2005-06 --seed 1 --out out.csv"
    )
    assert "an episode that starts between 2004-06 and 2005-06" in out
    row = pd.read_csv("out.csv", index_col=0).loc["b"]
    assert (row["change_point"], row["episode_stop"]) == (48, 56)
    assert row["label_last"].startswith("2005-08")
    assert np.all(np.diff([row["size_low"], -7, row["size_high"]]) > 0)


def test_a_study(run):
    study = "power --n 40 --before norm --after norm(3) --statistic S_max --samples 20 --seed 1"
    for flags, rate in (("--at 20", 1), ("--alternative less", 0)):
        run(f"{study} {flags} --n-resamples 99 --out out.csv")
        assert pd.read_csv("out.csv")["rejection_rate"].tolist() == [rate]
