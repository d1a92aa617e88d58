"""The track, the order and the intervals, with simulated listeners."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

import hearproc
from hearproc.listening.design import Design, balanced_row
from hearproc.listening.procedure import next_trial, track_of, triplet
from hearproc.listening.statistics import differences
from hearproc.listening.store import Answer
from hearproc.listening.track import follow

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
    assert (track.srt_db, track.at_limit) == (limit_db, True)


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


@pytest.mark.parametrize("listeners", [1, 5])
def test_the_interval_of_a_difference_holds_the_truth_about_19_times_in_20(listeners):
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        own = random.normal(-8, 2, listeners)
        srts = [
            {name: [measured(x - gain, random) for _ in range(2)] for name, gain in (("a", 3), ("b", 0))} for x in own
        ]
        result = differences(srts, ["a", "b"])["a", "b"]
        held.append(result.low_db < -3 < result.high_db)
    assert 0.91 < np.mean(held) < 0.995
