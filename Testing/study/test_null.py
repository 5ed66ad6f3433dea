"""With no true effect, each test finds one about 5% of the time."""

from collections import defaultdict

import numpy as np
import pytest

from hierseg.study import statistics
from hierseg.study.change import change_tests
from hierseg.study.design import Design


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


def test_change_in_people_with_their_own_levels_and_rates():
    def trial(random):
        person, time = np.arange(16).repeat(3), np.tile([0.0, 1, 2], 16)
        volumes = (
            random.normal(4000, 400, 16)[person] + random.normal(0, 40, 16)[person] * time + random.normal(0, 30, 48)
        )
        design = Design("group", np.where(person < 8, "A", "B"), ["A", "B"], np.empty((48, 0)))
        return change_tests("x", volumes, design, time, person)

    rates = false_positives(trial, 120)
    assert len(rates) == 3
    assert 0.02 < np.mean(list(rates.values())) < 0.08
