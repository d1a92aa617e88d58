"""Intervals, corrections and verdicts, by simulation and against SciPy."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from test_procedure import measured, sentences

from hearproc.evaluation.statistics import between_units, bradley_terry, holm, units_needed, verdict, within_one
from hearproc.evaluation.sweep import paired_differences
from hearproc.listening.statistics import differences, estimate

STUDIES = 2000
PLANTED = np.array([1.2, 0.4, -0.4, -1.2])


@cache
def errors_db(track):
    """Of a list, from the real track. They are not normal, and have their own small bias taken out."""
    random = np.random.default_rng(0)
    errors = np.array([track(srt_db, random) - srt_db for srt_db in random.uniform(-12, -6, 600)])
    return errors - errors.mean()


def preferences(random, listeners=12, repeats=6):
    """Each has a taste of their own round the planted one."""
    scores = []
    for own in PLANTED + random.normal(0, 0.4, (listeners, 4)):
        wins = np.zeros((4, 4))
        for a, b in combinations(range(4), 2):
            wins[a, b] = random.binomial(repeats, expit(own[a] - own[b]))
            wins[b, a] = repeats - wins[a, b]
        scores.append({name: [score] for name, score in zip("abcd", bradley_terry(wins), strict=True)})
    return scores


def assert_covers(estimates, truth):
    assert 0.93 <= np.mean([each.low < truth < each.high for each in estimates]) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("track", [measured, sentences])
@pytest.mark.parametrize(("listeners", "lists", "unsteady_db"), [(1, 2, 0), (1, 2, 2), (1, 4, 1), (3, 1, 0), (8, 2, 1)])
def test_the_intervals_of_an_srt_and_of_a_difference_cover_19_times_in_20(track, listeners, lists, unsteady_db):
    random, studies = np.random.default_rng(1), []
    for _ in range(STUDIES):
        own = [-11, -8] + (listeners > 1) * (random.normal(0, 2, (listeners, 1)) + random.normal(0, 1, (listeners, 2)))
        srts = own[..., None] + random.choice(errors_db(track), (listeners, 2, lists))
        srts += random.normal(0, unsteady_db, srts.shape)
        studies.append([dict(zip("ab", each.tolist(), strict=True)) for each in srts])
    assert_covers([estimate(each, {"a": 1}) for each in studies], -11)
    assert_covers([differences(each, "ab")["a", "b"] for each in studies], -3)


def test_the_interval_of_a_sweep_covers_19_times_in_20_however_many_listeners_share_a_scene():
    random, found = np.random.default_rng(2), []
    for _ in range(STUDIES):
        rows = [
            {"scene": scene, "system": system, "listener": listener, "stoi": hard + gain + random.normal(0, 0.002)}
            for scene, hard in enumerate(random.normal(0.2, 0.05, 5))
            for system, gain in (("old", 0), ("new", random.normal(0.02, 0.01)))
            for listener in "xyz"
        ]
        found.append(paired_differences(rows, [], "stoi")["new", "old"])
    assert_covers(found, 0.02)


@pytest.mark.slow
def test_the_intervals_of_preference_scores_cover_19_times_in_20():
    studies = [preferences(np.random.default_rng([3, seed])) for seed in range(STUDIES)]
    assert_covers([estimate(each, {"a": 1}) for each in studies], PLANTED[0])
    assert_covers([estimate(each, {"a": 1, "b": -1}) for each in studies], PLANTED[0] - PLANTED[1])


def test_twelve_listeners_give_a_planted_order_back():
    studies = (preferences(np.random.default_rng(seed), repeats=4) for seed in range(100))
    assert np.mean([(np.diff([estimate(x, {name: 1}).mean for name in "abcd"]) < 0).all() for x in studies]) >= 0.9


def test_a_score_is_the_log_of_the_odds_and_finite_for_one_that_always_wins():
    assert np.diff(bradley_terry(np.array([[0, 1000.0], [3000, 0]]))) == pytest.approx(np.log(3), abs=0.001)
    assert bradley_terry(np.triu(np.full((3, 3), 4.0), 1)) == pytest.approx([2, 0, -2], abs=0.3)


def test_the_intervals_are_students():
    first, second = [-13, -9.5, -10], [-9, -5, -8.5]
    for ours, theirs in (
        (within_one({"a": first, "b": second}, {"a": 1, "b": -1}), stats.ttest_ind(first, second)),
        (between_units(np.subtract(first, second)), stats.ttest_rel(first, second)),
    ):
        assert (ours.low, ours.high, ours.p) == pytest.approx((*theirs.confidence_interval(), theirs.pvalue))


@pytest.mark.parametrize("alone", [between_units([3]), between_units([3, 3]), within_one({"a": [3]}, {"a": 1})])
def test_with_no_spread_there_is_no_interval_and_no_winner(alone):
    assert (alone.mean, alone.interval(1)) == (3, "none")
    assert "cannot tell" in verdict(holm({("a", "b"): alone}), "listener")


def test_holms_rule():
    raw = {(str(k), "x"): between_units([0, 1])._replace(p=p) for k, p in enumerate([0.04, 0.01, 0.03, 0.005])}
    assert [each.p for each in holm(raw).values()] == pytest.approx([0.06, 0.03, 0.06, 0.02])


def test_the_verdict_names_the_winner_or_how_many_more_it_takes():
    clear, faint = between_units([-3, -4, -3.5, -2.5]), between_units([-1, 0.5, -1.5, 0])
    assert verdict(holm({("a", "b"): clear}), "listener", lower_is_better=True) == "a beat b."
    assert verdict(holm({("a", "b"): clear}), "scene") == "b beat a."
    assert "cannot tell a from b: about 29 listeners would" in verdict(
        {("a", "b"): faint}, "listener", lower_is_better=True
    )
    samples = np.random.default_rng(0).normal(faint.mean, faint.spread, (units_needed(faint, 1), 4000))
    assert np.mean(stats.ttest_1samp(samples, 0).pvalue < 0.05) == pytest.approx(0.81, abs=0.025)
