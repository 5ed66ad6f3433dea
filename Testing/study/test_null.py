"""With no true effect, each test finds one about 5% of the time."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from hierseg.core.design import Design
from hierseg.study.stats import statistics
from hierseg.study.stats.change import Course, change_tests


def false_positives(trial, runs):
    found = defaultdict(list)
    for seed in range(runs):
        for test in trial(np.random.default_rng(seed)):
            found[test.test, test.comparison].append(test.p < 0.05)
    return {key: np.mean(own) for key, own in found.items()}


def confounded(random, sizes):
    """Groups that differ much in age, on which the volume depends."""
    groups = np.repeat(list("ABC")[: len(sizes)], sizes)
    age = random.normal(50 + 25 * (groups == "B"), 7)
    return Design("group", groups, sorted(set(groups)), (age - age.mean())[:, None]), 5000 - 20 * age


def test_every_test_of_groups_that_differ_in_age():
    def trial(random):
        design, expected = confounded(random, (10, 16, 8))
        volumes = expected[:, None] + random.normal(0, 300, (34, 4)) + random.normal(0, 300, (34, 1))
        yield from statistics.univariate("x", volumes[:, 0], design)
        yield from statistics.mancova({"a": volumes[:, :2], "b": volumes[:, 2:]}, design)

    rates = false_positives(trial, 1000)
    assert len(rates) == 11
    assert 0.03 < min(rates.values()) <= max(rates.values()) < 0.07


def test_welchs_test_and_the_slope_with_unequal_spreads():
    def trial(random):
        design, expected = confounded(random, (8, 30))
        volumes = expected + random.normal(0, np.where(design.predictor == "A", 900, 300))
        yield from (test for test in statistics.univariate("x", volumes, design) if test.test == "welch")
        score = random.normal(size=38)
        volumes = expected + random.normal(0, 300 * (0.5 + abs(score)))
        yield from statistics.univariate("x", volumes, Design("score", score, [], design.covariates))

    assert list(false_positives(trial, 1500).values()) == pytest.approx([0.05, 0.05], abs=0.02)


def followed(random, sizes, times, spreads=(60, 60), effect=0.0, dropped=0.0):
    """Tests of change in two groups whose own rates have these spreads. `times` gives one person's visits."""
    groups = np.repeat(["A", "B"], sizes)
    each = [np.asarray(times(random, group), float) for group in groups]
    person, time = np.arange(len(each)).repeat([len(own) for own in each]), np.concatenate(each)
    rates = random.normal(effect * (groups == "B"), np.repeat(spreads, sizes))
    volumes = random.normal(4000, 400, len(each))[person] + rates[person] * time + random.normal(0, 40, len(time))
    kept = (random.random(len(time)) >= dropped) | (time == 0)
    design = Design("group", groups, ["A", "B"], np.empty((len(groups), 0)))
    return change_tests(
        "x", volumes[kept], design, Course(person, time, len(each)).subset(kept), np.empty((kept.sum(), 0))
    )


def any_gap(random, _):
    return 0, random.uniform(0.5, 5)


DESIGNS = {
    "three yearly visits": {"sizes": (8, 8), "times": lambda *_: (0, 1, 2)},
    "gaps of 0.5 to 5 years": {"sizes": (15, 15), "times": any_gap},
    "a fifth wait 5 years": {"sizes": (15, 15), "times": lambda random, _: (0, 5 if random.random() < 0.2 else 1)},
    "a small group varies more": {"sizes": (32, 8), "times": any_gap, "spreads": (30, 120)},
    "one group waits longer": {"sizes": (10, 25), "times": lambda _, group: (0, 4 if group == "A" else 0.5)},
    "dropouts": {"sizes": (20, 12), "times": lambda *_: (0, 0.5, 1, 2, 4), "dropped": 0.5},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_change_in_people_with_their_own_levels_and_rates(design):
    rates = false_positives(lambda random: followed(random, **DESIGNS[design]), 800)
    assert len(rates) == 3
    assert 0.025 < min(rates.values()) <= max(rates.values()) < 0.075


@pytest.mark.parametrize(("spread", "effect"), [(60, 60), (5, 20)])
def test_a_true_difference_in_change_is_found_nearly_as_often_as_can_be(spread, effect):
    """The best test would know each rate's variance."""
    gaps = np.linspace(0.5, 5, 100)
    error = np.sqrt(2 / 20 / np.mean(1 / (spread**2 + 2 * 40**2 / gaps**2)))
    found = false_positives(lambda random: followed(random, (20, 20), any_gap, (spread, spread), effect), 400)
    assert found["group x time", "B - A"] > 0.88 * stats.norm.cdf(effect / error - 1.96)
