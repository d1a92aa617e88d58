"""The tracks and the order, with simulated listeners."""

from collections import Counter
from itertools import pairwise, permutations

import numpy as np
import pytest
from scipy.special import expit, logit

import hearproc
from hearproc.listening.design import Design, balanced_row
from hearproc.listening.procedure import next_trial, track_of, triplet
from hearproc.listening.store import Answer
from hearproc.listening.track import follow, follow_words

CONFIG = hearproc.load_config("unprocessed")


def measured(srt_db, random, slope=0.18, lapses=0.01):
    """`slope` is per dB, at the threshold: 0.18 is that of Smits and others (2013)."""
    rights = []
    while not (track := follow(rights)).finished:
        rights.append(random.random() < (1 - lapses) / (1 + np.exp(-4 * slope * (track.snrs_db[-1] - srt_db))))
    return track.srt_db


@pytest.mark.parametrize("srt_db", [-21.3, -14, -8.8, -3.5, 7])
@pytest.mark.parametrize("slope", [0.14, 0.2])
def test_a_simulated_listener_gets_their_srt_back(srt_db, slope):
    errors = [measured(srt_db, np.random.default_rng(seed), slope) - srt_db for seed in range(200)]
    assert abs(np.mean(errors)) < 0.3
    assert np.std(errors) < 1


def test_the_srt_is_the_mean_of_trials_5_to_25_after_the_lead_in():
    track = follow([True, True, False, False] + [True] * 6 + [False, True] * 9)
    assert track.snrs_db[:11] == [0, -4, -8, -4, -2, -4, -6, -8, -10, -12, -14]
    assert (track.lead, track.finished, track.at_limit) == (4, True, False)
    assert track.srt_db == pytest.approx((-10 - 12 - 14 + 9 * (-12 - 14)) / 21)
    assert follow([True, True, False, False] + [True] * 23).srt_db is None


@pytest.mark.parametrize(("right", "limit_db"), [(True, -30), (False, 20)])
def test_a_listener_who_never_turns_ends_at_the_limit_and_is_marked(right, limit_db):
    track = follow([right] * 36)
    assert (track.srt_db, track.at_limit, track.bound) == (limit_db, True, "≤" if right else "≥")


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_consecutive_seeds_balance_places_and_neighbours(count):
    rows = [balanced_row(count, seed) for seed in range(2 * count)]
    assert set(Counter(each for row in rows for each in enumerate(row)).values()) == {2}
    neighbours = Counter(pair for row in rows for pair in pairwise(row))
    assert (len(neighbours), set(neighbours.values())) == (count * (count - 1), {2})


def test_ten_triplets_have_each_digit_once_in_each_place():
    triplets = [triplet(3, 1, number) for number in range(10, 20)]
    assert all(len(set(each)) == 3 for each in triplets)
    assert [sorted(place) for place in zip(*triplets, strict=True)] == [list("0123456789")] * 3
    assert triplets != [triplet(3, 2, number) for number in range(10, 20)]


def test_a_whole_test_practises_all_conditions_and_mirrors_its_order():
    design, answers, srts_db = Design(conditions={"x": CONFIG, "y": CONFIG}, seed=1), [], {"x": -15, "y": -7}
    while trial := next_trial(design, ["t"], answers):
        said = trial.digits if trial.snr_db > srts_db[trial.condition] else "xxx"
        answers.append(Answer(trial.list, trial.condition, "t", trial.snr_db, trial.digits, said, 0, ""))
    assert [each.condition for each in answers if not each.list] == ["y", "x"] * 5
    assert design.order() == ["y", "x", "x", "y"]
    assert [track_of(answers, n).srt_db for n in range(1, 5)] == pytest.approx([-7, -15, -15, -7], abs=0.1)


def sentences(srt_db, random, slope=0.15, guess=0.1):
    """With ten words to choose from, one in ten is right by chance. Half are right at `srt_db`."""
    shares, heard = [], (0.5 - guess) / (1 - guess)
    while not (track := follow_words(shares)).finished:
        steepness = slope / (1 - guess) / heard / (1 - heard)
        chance = guess + (1 - guess) * expit(steepness * (track.snrs_db[-1] - srt_db) + logit(heard))
        shares.append(random.binomial(5, chance) / 5)
    return track.srt_db


@pytest.mark.parametrize("srt_db", [-22, -14, -7.1, 0, 8])
@pytest.mark.parametrize(("slope", "guess"), [(0.17, 0.1), (0.1, 0.1), (0.14, 0)])
def test_a_simulated_listener_gets_their_srt_back_from_twenty_sentences(srt_db, slope, guess):
    errors = [sentences(srt_db, np.random.default_rng(seed), slope, guess) - srt_db for seed in range(200)]
    assert abs(np.mean(errors)) < 0.3
    assert np.std(errors) < 1


def test_a_step_follows_the_words_right_and_shrinks_at_each_reversal():
    steps_db = np.diff(follow_words([1, 0.8, 0, 1]).snrs_db)
    assert steps_db == pytest.approx([-5, -3, 5 / 1.41, -5 / 1.41**2], abs=0.01)


def test_a_matrix_test_has_two_lists_of_practice_and_then_lists_of_twenty():
    design, answers = Design(conditions={"x": CONFIG, "y": CONFIG}, test="matrix", lists=1), []
    while trial := next_trial(design, ["t"], answers):
        answers.append(
            Answer(trial.list, trial.condition, "t", trial.snr_db, trial.digits, trial.digits[:2] + "xxx", 0, "")
        )
    assert Counter(each.list for each in answers) == {0: 40, 1: 20, 2: 20}
    assert all(
        sorted(slot) == sorted("0123456789" * 2) for slot in zip(*(x.digits for x in answers[-20:]), strict=True)
    )


def test_a_preference_test_has_every_pair_on_every_clip_from_both_sides():
    design, trials = Design(conditions=dict.fromkeys("xyz", CONFIG), test="preference"), []
    while trial := next_trial(design, ["one", "two"], trials):
        trials.append(trial)
    expected = [(clip, *pair) for clip in ("one", "two") for pair in permutations("xyz", 2)]
    assert sorted((each.talker, each.condition, each.other) for each in trials) == expected
    assert 2 <= sum(each.condition < each.other for each in trials[:6]) <= 4
