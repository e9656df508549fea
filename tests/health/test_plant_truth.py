"""The five rules of health hold through random stories, judged by the truth of the plant."""

import pytest

from tests.health.campaign import account, violations

# How many stories the brief run has, and each part of the long one. Together they take about 20 s.
BRIEF = {"panel": 50, "monitor": 14, "forecaster": 10}
LONG_PARTS = 14


def assert_no_rule_is_broken(plant, seeds):
    for seed in seeds:
        if found := violations(plant, seed):
            pytest.fail(account(plant, seed, found[0]), pytrace=False)


@pytest.mark.slow
@pytest.mark.parametrize("plant", BRIEF)
def test_no_story_breaks_a_rule_of_health(plant):
    assert_no_rule_is_broken(plant, range(BRIEF[plant]))


@pytest.mark.verify
@pytest.mark.parametrize("plant", BRIEF)
@pytest.mark.parametrize("part", range(1, LONG_PARTS + 1))
def test_no_story_of_a_long_campaign_breaks_a_rule_of_health(plant, part):
    assert_no_rule_is_broken(plant, range(part * BRIEF[plant], (part + 1) * BRIEF[plant]))
