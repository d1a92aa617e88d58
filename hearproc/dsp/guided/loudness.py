"""How loud the sound is against its recent past, and whether it can teach anything about directions."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.hermitian import SILENCE, squared_norm
from hearproc.dsp.machine.arrays import Complex1, Complex2, Doubles1, Real1
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, power, spread, total
from hearproc.dsp.machine.stored import stores

NOW, PEAK, USUAL_LOG, HEARD, SPATIAL, PROMINENCE = range(6)  # places in Loudness.levels
_SMOOTHED, _LOWEST, _LOWEST_BEFORE, _WINDOW_S = range(4)  # places in Loudness.floor
_PEAK_MEMORY_S = 0.45
_USUAL_MEMORY_S = 8.0
_FIRST_IMPRESSION_S = 0.5
_LOUDEST = 3.0  # times the usual peak; anything louder counts as this loud
_SMOOTHING_S = 0.03
_FLOOR_WINDOW_S = 1.5
_PROMINENT = 18.0  # times the noise floor, where the prominence is a half
_IDENTICAL = 1e-8
_LEAKAGE = 1e-5  # of the broadband power; a bin under this may hold only what leaks from others


@stores(levels="loudness", floor="noise_floor")
class Loudness(NamedTuple):
    # The broadband power, its recent peak, the mean log of that peak, the weight of that mean,
    # 0 if the first and the last microphone carry the same signal, so that there is no direction to find,
    # and how far the sound stands over the noise floor, from 0 to 1.
    levels: Doubles1
    floor: Doubles1


def make_loudness() -> Loudness:
    return Loudness(np.array([0, SILENCE, 0, 0, 1, 0]), np.array([0, np.inf, np.inf, 0]))


@kernel
def measure_loudness(state: Loudness, spectrum: Complex2, importance: Real1, hop_s: float) -> None:
    levels, summed, difference = state.levels, spread(0), spread(0)
    for group in range(len(spectrum)):
        summed += squared_norm(spectrum[group]) * importance[group]
        difference += power(spectrum[group, 0] - spectrum[group, len(spectrum[0]) - 1]) * importance[group]
    levels[NOW], levels[SPATIAL] = total(summed), total(difference) > _IDENTICAL * total(summed)
    if levels[NOW] > SILENCE and levels[SPATIAL]:
        levels[PEAK] = max(levels[NOW], levels[PEAK] * math.exp(-hop_s / _PEAK_MEMORY_S))
        levels[HEARD] = levels[HEARD] * math.exp(-hop_s / _USUAL_MEMORY_S) + 1
        change = math.log(levels[PEAK]) - levels[USUAL_LOG]
        if levels[HEARD] * hop_s > _FIRST_IMPRESSION_S:
            change = min(change, math.log(_LOUDEST))
        levels[USUAL_LOG] += change / levels[HEARD]
        _measure_prominence(state, hop_s)


@inline
def _measure_prominence(state: Loudness, hop_s: float) -> None:
    """The noise floor is the lowest smoothed power of this window and the last, so that it soon forgets a silence."""
    levels, floor = state.levels, state.floor
    floor[_SMOOTHED] += (levels[NOW] - floor[_SMOOTHED]) * min(1.0, hop_s / _SMOOTHING_S)
    floor[_WINDOW_S] += hop_s
    if levels[HEARD] * hop_s > 3 * _SMOOTHING_S:
        floor[_LOWEST] = min(floor[_LOWEST], floor[_SMOOTHED])
    if floor[_WINDOW_S] > _FLOOR_WINDOW_S:
        floor[_LOWEST_BEFORE], floor[_LOWEST], floor[_WINDOW_S] = floor[_LOWEST], floor[_SMOOTHED], 0
    ratio = floor[_SMOOTHED] / (_PROMINENT * min(floor[_LOWEST], floor[_LOWEST_BEFORE]))
    levels[PROMINENCE] = 1 - 1 / (1 + ratio * ratio)


@inline
def moderation(state: Loudness) -> float:
    """A weight for this frame's power: 1, or less if it is unusually loud."""
    return min(1.0, _LOUDEST * math.exp(state.levels[USUAL_LOG]) / state.levels[PEAK])


@inline
def informative(state: Loudness, microphones: Complex1) -> Lanes:
    return state.levels[SPATIAL] * squared_norm(microphones) > SILENCE + _LEAKAGE * state.levels[NOW]
