"""How loud the sound is against its recent past, and whether it can teach anything about directions."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.hermitian import SILENCE, squared_norm
from hearproc.dsp.machine.arrays import Complex1, Complex2, Doubles1, Real1
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, power, spread, total

NOW, PEAK, USUAL_LOG, HEARD, SPATIAL = range(5)  # places in Loudness.levels
_PEAK_MEMORY_S = 0.45
_USUAL_MEMORY_S = 8.0
_FIRST_IMPRESSION_S = 0.5
_LOUDEST = 3.0  # times the usual peak; anything louder counts as this loud
_IDENTICAL = 1e-8
_LEAKAGE = 1e-5  # of the broadband power; a bin under this may hold only what leaks from others


class Loudness(NamedTuple):
    # The broadband power, its recent peak, the mean log of that peak, the weight of that mean,
    # and 0 if the first and the last microphone carry the same signal, so that there is no direction to find.
    levels: Doubles1


def make_loudness() -> Loudness:
    return Loudness(np.array([0, SILENCE, 0, 0, 1]))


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


@inline
def moderation(state: Loudness) -> float:
    """A weight for this frame's power: 1, or less if it is unusually loud."""
    return min(1.0, _LOUDEST * math.exp(state.levels[USUAL_LOG]) / state.levels[PEAK])


@inline
def informative(state: Loudness, microphones: Complex1) -> Lanes:
    return state.levels[SPATIAL] * squared_norm(microphones) > SILENCE + _LEAKAGE * state.levels[NOW]
