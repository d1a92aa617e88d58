"""Which trial comes next. It follows from the design and the answers alone, so a test resumes where it stopped."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hearproc.listening.design import Design
from hearproc.listening.store import PRACTICE, Answer
from hearproc.listening.tasks import TASKS
from hearproc.listening.track import Track


class Trial(NamedTuple):
    list: int  # from 1, or PRACTICE
    number: int  # in its list, from 0
    condition: str
    talker: str  # or the clip
    digits: str  # the item
    snr_db: float
    done: float  # the share of its list
    other: str = ""  # in a preference test, the condition that is B


def track_of(answers: Sequence[Answer], number: int, test: str = "digits") -> Track:
    return TASKS[test].follow([answer.share for answer in answers if answer.list == number])


def triplet(seed: int, list_number: int, number: int, slots: int = 3) -> str:
    """A different number for each slot. Ten items in a row have each number once in each slot."""
    random = np.random.default_rng([seed, list_number, number // 10])
    digits, places = random.permutation(10), random.permutation(10)
    return "".join(str(digits[(places[number % 10] + apart) % 10]) for apart in random.choice(10, slots, replace=False))


def next_trial(design: Design, talkers: Sequence[str], answers: Sequence[Answer]) -> Trial | None:
    """The practice takes the conditions in turn, so that none is better known."""
    if design.test == "preference":
        return _next_pair(design, talkers, len(answers))
    order, task = design.order(), TASKS[design.test]
    for list_number in range(PRACTICE, len(order) + 1):
        track = track_of(answers, list_number, design.test)
        number = len(track.estimates_db)
        if list_number == PRACTICE:
            done, condition = number / task.practice, order[number % len(design.conditions)]
        else:
            done, condition = track.done, order[list_number - 1]
        if done < 1:
            talker = talkers[(number + design.seed) % len(talkers)]
            item = triplet(design.seed, list_number, number, task.slots)
            return Trial(list_number, number, condition, talker, item, track.snrs_db[-1], done)
    return None


def _next_pair(design: Design, clips: Sequence[str], answered: int) -> Trial | None:
    """A list has every pair on every clip, in a random order. From one list to the next, each pair changes sides."""
    trials = list(product(clips, combinations(sorted(design.conditions), 2)))
    finished, number = divmod(answered, len(trials))
    if finished >= design.lists:
        return None
    index = np.random.default_rng([design.seed, finished]).permutation(len(trials))[number]
    swapped = (np.random.default_rng(design.seed).permutation(len(trials))[index] + finished) % 2
    clip, pair = trials[index]
    return Trial(finished + 1, number, pair[swapped], clip, "", 0.0, number / len(trials), pair[1 - swapped])
