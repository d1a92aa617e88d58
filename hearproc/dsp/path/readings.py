"""From the gauge's powers, for each ear and octave: the gain that was lately heard, and how new the sound is."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Doubles1, Doubles2
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.path.hold import OCTAVES_HZ

MEAN_S, SETTLING_S = 0.1, 0.08
_QUICK_S, _FLOOR_S = 0.04, 0.7
_NEW = 4 * (1 + 600 / OCTAVES_HZ)  # steady noise stays under so many times its floor; a low octave's swings further
_CREST, _LIVELY_S = 4.0, 2.0  # the gain of words may be so far over the mean, for so long after a new sound
SILENCE = 1e-20


class Readings(NamedTuple):
    """Arrays are (2, octaves), of powers and their ratios."""

    new: Doubles1  # (octaves,), _NEW
    age_s: Number
    since_s: Number  # the means of the gain start afresh once this has passed SETTLING_S
    lively_s: Number  # what is left of _LIVELY_S
    steady: Doubles2  # the input
    quick: Doubles2
    floor: Doubles2
    came: Doubles2
    goes: Doubles2
    weighted: Doubles2  # the output, times its gain
    usual: Doubles2  # the mean gain, over a longer time
    lately: Doubles2  # the gain of what was lately heard. In a conversation that is the gain of the words.
    novelty: Doubles2  # the share of the input that stands out of what went before; 0 or less for none


def make_readings() -> Readings:
    return Readings(_NEW, number(), number(SETTLING_S), number(), *np.full((9, 2, len(OCTAVES_HZ)), SILENCE))


@kernel
def take_readings(state: Readings, heard: Doubles2, made: Doubles2, hop_s: float) -> None:
    state.age_s, state.since_s = min(state.age_s + hop_s, _FLOOR_S), state.since_s + hop_s
    steady, quick = hop_s / min(state.age_s, max(MEAN_S, hop_s)), hop_s / min(state.age_s, max(_QUICK_S, hop_s))
    rate = hop_s / max(min(state.since_s - SETTLING_S, MEAN_S), hop_s)
    state.lively_s = max(state.lively_s - hop_s, 0.0)
    for ear in range(2):
        for k in range(len(heard[0])):
            came, goes = heard[ear, k] + SILENCE, made[ear, k] + SILENCE
            if not came + goes < 1e35:
                continue
            state.steady[ear, k] += steady * (came - state.steady[ear, k])
            state.quick[ear, k] += quick * (came - state.quick[ear, k])
            floor = state.floor[ear, k] + (state.steady[ear, k] - state.floor[ear, k]) * hop_s / _FLOOR_S
            state.floor[ear, k] = min(floor, state.steady[ear, k]) if state.age_s > MEAN_S else state.steady[ear, k]
            state.novelty[ear, k] = 1 - state.new[k] * state.floor[ear, k] / state.quick[ear, k]
            if state.novelty[ear, k] > 0 and state.age_s >= _FLOOR_S:
                state.lively_s = _LIVELY_S
            state.came[ear, k] += rate * (came - state.came[ear, k])
            state.goes[ear, k] += rate * (goes - state.goes[ear, k])
            state.weighted[ear, k] += rate * (goes * goes / came - state.weighted[ear, k])
            mean = state.goes[ear, k] / state.came[ear, k]
            state.usual[ear, k] += (mean - state.usual[ear, k]) * hop_s / max(state.age_s, hop_s)
            # On a steady sound the gain may wander, and a command must not add its own rise to one just made.
            most = _CREST * mean if state.lively_s else min(mean, state.usual[ear, k])
            state.lately[ear, k] = min(state.weighted[ear, k] / state.goes[ear, k], most)
