"""Which triplet comes next. It follows from the design and the answers alone, so a test resumes where it stopped."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hearproc.listening.design import Design
from hearproc.listening.store import PRACTICE, Answer
from hearproc.listening.track import TRIPLETS, Track, follow

PRACTICE_TRIPLETS = 10


class Trial(NamedTuple):
    list: int  # from 1, or PRACTICE
    number: int  # in its list, from 0
    condition: str
    talker: str
    digits: str
    snr_db: float
    done: float  # the share of its list


def track_of(answers: Sequence[Answer], number: int) -> Track:
    return follow([answer.right for answer in answers if answer.list == number])


def triplet(seed: int, list_number: int, number: int) -> str:
    """Three different digits. Ten triplets in a row have each digit once in each place."""
    random = np.random.default_rng([seed, list_number, number // 10])
    digits, places = random.permutation(10), random.permutation(10)
    return "".join(str(digits[(places[number % 10] + apart) % 10]) for apart in random.choice(10, 3, replace=False))


def next_trial(design: Design, talkers: Sequence[str], answers: Sequence[Answer]) -> Trial | None:
    """The practice takes the conditions in turn, so that none is better known."""
    order = design.order()
    for list_number in range(PRACTICE, len(order) + 1):
        track = track_of(answers, list_number)
        number = len(track.snrs_db) - 1
        if list_number == PRACTICE:
            done, condition = number / PRACTICE_TRIPLETS, order[number % len(design.conditions)]
        else:
            done, condition = 0 if track.lead is None else (number - track.lead) / TRIPLETS, order[list_number - 1]
        if done < 1:
            talker, digits = talkers[(number + design.seed) % len(talkers)], triplet(design.seed, list_number, number)
            return Trial(list_number, number, condition, talker, digits, track.snrs_db[-1], done)
    return None
