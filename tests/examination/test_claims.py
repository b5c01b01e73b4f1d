"""What an account says is tested, and it leads with what a person sees."""

import re

import numpy as np
import pandas as pd
import pytest

import gpu_npcp as npcp
from benchmarks.rates.simulated_records import KINDS, ar, dated
from gpu_npcp._examination import tuning
from tests.examination.test_sentences import account, examine
from tests.helpers import at_least, at_most, normal

T = np.arange(300)


def test_there_are_30_tuned_constants():
    assert sum(name.isupper() for name in vars(tuning)) == 30


@pytest.mark.slow
@pytest.mark.parametrize(("n", "phi"), [(60, 0.5), (60, 0.8)])
def test_false_trends_keep_to_the_level(n, phi):
    records = (ar(np.random.default_rng(seed), n, phi) for seed in range(300))
    assert at_most(
        np.mean([examine(x, n_resamples=39).trend is not None for x in records]), 0.05, 300
    )


@pytest.mark.parametrize("alpha", [0.05, 0.002])
def test_all_that_is_claimed_has_a_pvalue_within_the_level(alpha):
    claims = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=120) * np.linspace(1, rng.uniform(1, 6), 120)
        x = (
            noise
            + rng.uniform(0, 5) * T[:120] / 120
            + rng.uniform(0, 2) * np.sin(T[:120] * np.pi / 6)
        )
        said = repr(examine(dated(x, "MS"), alpha=alpha))
        pvalues = [float(each) for each in re.findall(r"p [<=] ([\d.]+\d)", said)]
        assert max(pvalues, default=0) <= alpha
        for claim, tested in {
            "trend, ": r"trend, [^;]*\(p [<=]",
            "yearly cycle": r"cycle +yearly, p [<=]",
            "drifts": r"drifts gradually \(p [<=]",
        }.items():
            if claim in said.replace("no trend", ""):
                assert re.search(tested, said)
                claims.append(claim)
    assert len(set(claims)) == 3


def test_a_line_that_was_asked_for_is_not_called_a_trend():
    said = repr(examine(normal(100), trend="linear"))
    assert float(re.match(r"A line as asked, .* \(p = (\S+)\)", said)[1]) > 0.05


def test_a_rise_that_wandering_explains_is_still_mentioned():
    walks = (np.random.default_rng(seed).normal(size=200).cumsum() for seed in range(30))
    plain = [x for x in walks if abs(np.corrcoef(x, T[:200])[0, 1]) > 0.8]
    said = [repr(examine(x)) for x in plain]
    assert all(re.search("trend|ends about|change at|changes at", each) for each in said)
    assert any("but its wandering could do that" in each for each in said)


def test_a_pvalue_at_its_floor_is_marked():
    x = normal(300) + 5 * (T >= 100) - 9 * (T >= 200)
    headline, first, second = repr(examine(x, n_resamples=99)).splitlines()[:3]
    assert headline == "2 changes at the 5% level. The largest came after row 200."
    assert first.endswith("(p = 0.0100, the smallest that 99 replicates can give).")
    assert second.endswith("(p = 0.0100, again the smallest).")
    table = repr(npcp.find_change_points(x, n_resamples=99, rng=1))
    assert "0.0100 is the smallest that 99 replicates can give" in table


def test_a_step_in_two_years_of_days_is_no_cycle():
    found = account("two_summers")
    assert (found.season, found.trend, found.kinds) == (None, None, ("location",))
    assert abs(found.change_points.item() - 365) <= 3
    assert found.effects["shift"].item() == pytest.approx(2, abs=0.2)


def test_a_step_in_19_months_of_days_is_found_with_dates_too():
    records = (normal(580, seed=seed) + 2 * (np.arange(580) >= 290) for seed in range(20))
    found = [examine(dated(x)).change_points for x in records]
    assert all(len(each) and abs(each - 290).min() <= 10 for each in found)


def test_a_line_that_bends_three_times():
    found = account("bends")
    assert found.kinds == ("slope",) * 3
    assert found.labels_before == pytest.approx((1911, 1942, 1972), abs=4)
    assert "with 5 changes, after 1901, " in repr(found)


def test_bends_in_months_are_seldom_told_as_steps():
    kinds = [
        examine(KINDS["three bends"][0](np.random.default_rng(seed))[0]).kinds for seed in range(20)
    ]
    assert at_least(np.mean([each == ("slope",) * 3 for each in kinds]), 0.7, 20)


def test_summer_time_is_no_change():
    with pytest.warns(npcp.DataWarning, match="carried to UTC"):
        found = account("summer_time")
    assert found.kinds == ()
    assert "moves by an hour with summer time" in repr(found)


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "America/Chicago", "Australia/Adelaide"])
@pytest.mark.parametrize("follows", ["the local clock", "UTC"])
@pytest.mark.parametrize("labels", ["zoned", "UTC"])
def test_no_clock_makes_a_change(zone, follows, labels):
    utc = pd.date_range("2021-01-10", periods=3600, freq="h", tz="UTC")
    hours = (utc if follows == "UTC" else utc.tz_convert(zone)).hour.to_numpy()
    index = utc.tz_convert(zone) if labels == "zoned" else utc.tz_localize(None)
    found = examine(pd.Series(10 * np.sin(hours * np.pi / 12) + normal(3600), index))
    assert found.kinds == ()
    assert ("summer time" in repr(found)) == ((follows == "UTC") == (labels == "zoned"))


def test_changes_that_are_a_code_are_called_so():
    with pytest.warns(npcp.DataWarning, match="-9999"):
        lines = repr(account("coded_gap")).splitlines()
    assert lines[1].startswith("These changes are the start or the end of a run of -9999")
    assert lines[2].startswith("Dropped to the suspected code -9999 after 2004-07-18")
    assert lines[3].startswith("Rose from the suspected code -9999 after 2004-08-17")


def test_a_stray_code_hides_nothing_and_is_mentioned():
    x = 10 + normal(300) + 3 * np.sin(T * np.pi / 6) + 1.5 * (T >= 150)
    x[[40, 41, 42, 200]] = -999.99
    found = examine(dated(x, "MS"))
    assert (found.season, found.kinds) == (12, ("location",))
    assert (
        "-999.99 looks like a code for a missing value, so the fit passes over it in 4 rows"
        in repr(found)
    )


def test_rain_that_doubles_is_told_as_more_rain():
    kinds = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        rain = rng.gamma(0.4, 22, 2000) * (rng.random(2000) < 0.38)
        kinds += examine(rain * np.repeat([1, 2], 1000)).kinds
    assert len(kinds) >= 15
    assert at_least(kinds.count("location") / len(kinds), 0.9, len(kinds))


@pytest.mark.parametrize("correlation", [0, 0.6, 0.9])
@pytest.mark.parametrize("change", ["level", "spread"])
def test_the_column_and_the_quantity_that_changed_are_named(correlation, change):
    named = []
    for seed in range(30):
        rng, column = np.random.default_rng(seed), seed % 2
        x = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 200)
        x[100:, column] = x[100:, column] + 1.2 if change == "level" else x[100:, column] * 3
        found = examine(x)
        if len(found.kinds) == 1 and abs(found.change_points[0] - 100) <= 20:  # it is that change
            verb = "rose" if change == "level" else "spread up"
            named.append(f"), column {column}: {verb}" in repr(found).splitlines()[1])
    assert len(named) > 20
    assert all(named)


def test_a_jump_in_a_wandering_record_is_given_its_own_size():
    x = np.r_[np.linspace(0, 40, 150), np.linspace(5, 35, 150)] + normal(300).cumsum() / 3
    (size,) = re.findall(
        r"Dropped by (\S+) \(.*\) at once after row 150", repr(examine(x, trend=None))
    )
    assert float(size) == pytest.approx(35, abs=2)


def test_the_effects_of_counts_hold_medians_and_means_under_their_own_names():
    x = np.random.default_rng(0).poisson(np.where(T < 150, 0.4, 2.4))
    found = examine(x, trend=None)
    before, after = np.split(x, found.change_points)
    effects = found.effects.iloc[0]
    assert effects[["median_before", "median_after"]].tolist() == [
        np.median(before),
        np.median(after),
    ]
    assert effects[["mean_before", "mean_after"]].tolist() == pytest.approx(
        [before.mean(), after.mean()]
    )
    assert "on average" in repr(found)


@pytest.mark.parametrize(
    ("runs", "edges"),
    [
        ([(0, 20)], [20]),
        ([(280, 300)], [280]),
        ([(2, 20), (100, 130)], [20, 100, 130]),
        ([(100, 110), (113, 130)], [100, 130]),
    ],
)
@pytest.mark.parametrize("code", [-9999, 999.9])
def test_runs_of_a_code_leave_the_rest_of_the_account_alone(runs, edges, code):
    x = 10 + normal(300) + 3 * np.sin(T * np.pi / 6) + T / 50
    for start, stop in runs:
        x[start:stop] = code
    found = examine(dated(x, "MS"))
    assert found.change_points.tolist() == edges
    assert repr(found).startswith("A yearly cycle; a trend, rising 0.2")
    assert repr(found).count(f"the suspected code {code}") == len(edges)
    assert found.plot().has_data()


def test_a_cycle_seen_twice_in_persistent_noise_is_seldom_claimed():
    records = (dated(ar(np.random.default_rng(seed), 730, 0.95)) for seed in range(60))
    claimed = [examine(x, n_resamples=39).season is not None for x in records]
    assert at_most(np.mean(claimed), 0.02, 60)
