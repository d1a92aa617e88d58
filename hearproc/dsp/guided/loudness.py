"""How loud the sound is against its recent past, and whether it can teach anything about directions."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.hermitian import SILENCE, squared_norm
from hearproc.dsp.machine.arrays import Complex1, Complex2, Real1, to_lanes
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, power, spread, total
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

_PEAK_MEMORY_S = 0.45
_USUAL_MEMORY_S = 8.0
_FIRST_IMPRESSION_S = 0.5
_LOUDEST = 3.0  # times the usual peak; anything louder counts as this loud
_IDENTICAL = 1e-8
_LEAKAGE = 1e-5  # of the broadband power; a bin under this may hold only what leaks from others


@stores(
    peak=Stored("loudness_peak", limits=(0, 1e30)),
    usual_log=Stored("loudness_usual_log", limits=(-100, 100)),
    heard=Stored("loudness_heard", limits=(0, 1e9)),
)
class Loudness(NamedTuple):
    importance: Real1  # (groups,), each bin's share in the broadband power
    now: Number  # the broadband power
    peak: Number  # its recent peak
    usual_log: Number  # the mean log of that peak
    heard: Number  # the weight of that mean, in hops
    spatial: Count  # 0 in silence, and if the first and the last microphone carry the same signal


def make_loudness(frequencies_hz: np.ndarray) -> Loudness:
    importance = (frequencies_hz > 150) / (1 + (frequencies_hz / 1100) ** 2)
    return Loudness(to_lanes(importance / importance.sum()), number(), number(SILENCE), number(), number(), count())


@kernel
def measure_loudness(state: Loudness, spectrum: Complex2, hop_s: float) -> None:
    summed, difference = spread(0), spread(0)
    for group in range(len(spectrum)):
        summed += squared_norm(spectrum[group]) * state.importance[group]
        difference += power(spectrum[group, 0] - spectrum[group, len(spectrum[0]) - 1]) * state.importance[group]
    state.now = total(summed)
    state.spatial = state.now > SILENCE and total(difference) > _IDENTICAL * state.now
    if state.spatial:
        state.peak = max(state.now, state.peak * math.exp(-hop_s / _PEAK_MEMORY_S))
        state.heard = state.heard * math.exp(-hop_s / _USUAL_MEMORY_S) + 1
        change = math.log(state.peak) - state.usual_log
        if state.heard * hop_s > _FIRST_IMPRESSION_S:
            change = min(change, math.log(_LOUDEST))
        state.usual_log += change / state.heard


@inline
def moderation(state: Loudness) -> float:
    """A weight for this frame's power: 1, or less if it is unusually loud."""
    return min(1.0, _LOUDEST * math.exp(state.usual_log) / state.peak)


@inline
def informative(state: Loudness, microphones: Complex1) -> Lanes:
    return state.spatial * squared_norm(microphones) > SILENCE + _LEAKAGE * state.now
