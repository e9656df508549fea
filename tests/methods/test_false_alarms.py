"""The false-alarm rate: what it does to the margins, and what `train` says of it."""

import json

import numpy as np
import pytest
from scipy.stats import poisson

import stefdi
from stefdi.core.monitor_stage import LEVEL, LONG_MEAN
from stefdi.inference.alarm_scores import AlarmScores
from stefdi.methods.monitor import training
from stefdi.methods.monitor.bounds import SHARES
from stefdi.methods.monitor.held_out import rate_at_most
from stefdi.methods.monitor.rarity import Rarity
from stefdi.methods.monitor.settings import Settings
from tests.orbits import craft
from tools.data import histories
from tools.results import anomaly_sets
from tools.results.monitor import noise_rates


@pytest.mark.parametrize("kind", histories.HEALTHY_NOISES)
def test_healthy_noise_keeps_to_the_default_rate_and_to_the_printed_bound(kind):
    rates, bounds = np.transpose([noise_rates(kind, seed, 200_000) for seed in range(3)])
    assert rates.mean() <= 40 and (rates <= bounds).all()


def test_a_higher_rate_is_used_and_not_passed():
    assert 40 < noise_rates("Student's t, 3 degrees", 0, 200_000, false_alarms=400)[0] <= 400


def margins(**settings):
    history = histories.untimed(craft()["bus [A]"].to_numpy())
    return history.trained(**settings).stage.watches["tests"]["margin"][0, LONG_MEAN : LEVEL + 1]


def test_a_lower_rate_widens_the_margins_and_the_sensitivity_divides_them():
    assert (margins(false_alarms=4) > margins()).all()
    assert (margins() > margins(false_alarms=400)).all()
    halved = margins(false_alarms=4, sensitivity=2)
    assert halved == pytest.approx(margins(false_alarms=4) / 2, abs=1)


def test_the_slack_is_1_by_default_and_follows_both_options():
    assert Settings().slack(5000, 8) == 1 and Settings(sensitivity=4).slack(5000, 8) == 0.25
    assert Settings(false_alarms=4).slack(5000, 8) > 1 > Settings(false_alarms=400).slack(5000, 8)


@pytest.mark.parametrize("rate", [0, -1, 1e5, np.nan, np.inf, "40", None])
def test_a_bad_rate_is_refused_with_its_unit(rate):
    with pytest.raises(stefdi.StefdiError, match="in a million healthy rows"):
        stefdi.TelemetryMonitor(false_alarms=rate).fit(craft(99))


def test_a_power_law_is_followed_and_a_rare_state_is_not():
    rarity, ranks = Rarity(rate=2, rows=1000, watches=1), np.arange(1, 193)
    power_law, pulses = 1000 * ranks ** (-1 / 3), np.where(ranks <= 10, 1000.0, 100 / ranks**0.3)
    reach = rarity.reach(np.array([[power_law, pulses]]), np.array([True]))
    assert reach[0] == pytest.approx([10_000, 1000], rel=0.01)


@pytest.mark.parametrize("alarms", [0, 1, 7, 300])
@pytest.mark.parametrize("exposure", [1.8e-4, 1, 3e4])
def test_the_bound_is_poissons_and_is_rounded_up(alarms, exposure):
    expected = rate_at_most(alarms, exposure) * exposure
    assert poisson.cdf(alarms, expected) <= 0.05 < poisson.cdf(alarms, expected / 1.011)


def test_train_gives_a_bound_where_it_saw_no_alarm(cli):
    craft(900).to_csv("h.csv", index=False)
    options = "--method", "monitor", "--false-alarms", 10, "--format", "json"
    said = json.loads(cli("train", "h.csv", "-o", "m.stef", *options).stdout)
    assert (said["held_out_rows"], said["held_out_false_alarms"]) == (180, 0)
    assert said["false_alarms_per_million_rows_asked"] == 10
    assert said["false_alarms_per_million_rows_at_most"] == 16_700
    assert said["false_alarms_per_day_at_most"] == 144


def test_the_search_takes_no_move_that_helps_only_one_set():
    def scores(name, shares):
        found = 5 + 4 * (name == "a" and shares.step == 0.06) + (shares.run == 1)
        return AlarmScores((0,) * found + (None,) * (10 - found), normal_rows=1)

    assert anomaly_sets.choose(scores, "abc") == anomaly_sets.START._replace(run=1)
    assert all(getattr(SHARES, name) in rungs for name, rungs in anomaly_sets.LADDERS.items())


def test_a_trial_of_the_default_shares_scores_as_training_does(data, monkeypatch):
    trial = anomaly_sets.Trials(data).scores("tep", SHARES)
    monkeypatch.setattr(training, "relate", lambda *_: None)
    assert trial == anomaly_sets.set_scores(data, "tep")
