"""Where the talker's harmonics lie, by the pitch in the learnt filter's output, and whether each band holds them."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS, Bands
from hearproc.dsp.guided.candidates import LEARNT
from hearproc.dsp.guided.texture import peak_reach, stand_out
from hearproc.dsp.machine.arrays import Complex3, Floats2, Real1, Real2, numbers, real_zeros, to_lanes
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import LANES, exp, log, maximum, minimum, power, spread, total

# A band's measures: how near it is to a harmonic, and how well its peaks fit them. Then the pitch's clarity and height.
_NEARNESS, _FIT, _SALIENCE, _HEIGHT = range(MEASURES := 4)
_PITCHES_HZ = np.geomspace(70, 480, 128)
_UNDER_HZ, _CORNER_HZ = 3000, 1200
_SHARPNESS = 15.0  # of the choice among pitches; a hard one would jump at the least change of the sound


class Harmonics(NamedTuple):
    bins: int  # those under _UNDER_HZ
    reach: int
    combs: Real2  # (pitches, groups): 1 on each harmonic, and −1 between two
    emphasis: Real1  # (groups,), each bin's share in a pitch's salience
    levels: Real1
    peaks: Real1
    weighted: Real1
    saliences: Real1  # pitches in lanes
    odds: Real1
    expected: Real1  # (groups,), the combs' mean by those odds
    values: Floats2  # (BANDS, MEASURES)


def make_harmonics(frequencies_hz: np.ndarray) -> Harmonics:
    low_hz = frequencies_hz[frequencies_hz < _UNDER_HZ]
    orders, emphasis = low_hz[:, None] / _PITCHES_HZ, (low_hz > 60) / (1 + (low_hz / _CORNER_HZ) ** 2)
    by_group = to_lanes(np.cos(2 * np.pi * np.maximum(orders, 0.5)))
    combs, groups = real_zeros(len(_PITCHES_HZ), len(by_group)), len(by_group)
    combs[...] = by_group.swapaxes(0, 1)
    return Harmonics(
        bins=len(low_hz),
        reach=peak_reach(frequencies_hz),
        combs=combs,
        emphasis=to_lanes(emphasis / emphasis.sum()),
        levels=real_zeros(groups),
        peaks=real_zeros(groups),
        weighted=real_zeros(groups),
        saliences=real_zeros(len(combs) // LANES),
        odds=real_zeros(len(combs) // LANES),
        expected=real_zeros(groups),
        values=np.zeros((BANDS, MEASURES), np.float32),
    )


@kernel
def _weigh_pitches(state: Harmonics) -> tuple[float, float]:
    """Writes `expected`, and returns the mean salience and height by the pitches' odds."""
    saliences, odds, summed = numbers(state.saliences), numbers(state.odds), spread(0)
    for pitch in range(len(state.combs)):
        fit = spread(0)
        for group in range(len(state.peaks)):
            fit += state.weighted[group] * state.combs[pitch, group]
        saliences[pitch] = total(fit)
    for eight in range(len(state.odds)):
        state.odds[eight] = exp(_SHARPNESS * state.saliences[eight])
        summed += state.odds[eight]
    scale, salience, height = 1 / total(summed), 0.0, 0.0
    for group in range(len(state.peaks)):
        state.expected[group] = 0
    for pitch in range(len(state.combs)):
        share = odds[pitch] * scale
        salience, height = salience + share * saliences[pitch], height + share * (4 * pitch / len(odds) - 2)
        for group in range(len(state.peaks)):
            state.expected[group] += share * state.combs[pitch, group]
    return salience, height


@kernel
def measure_harmonics(state: Harmonics, bands: Bands, candidates: Complex3, empty: float) -> Floats2:
    """A bin under the power `empty` counts as that."""
    for group in range(len(state.levels)):
        state.levels[group] = log(power(candidates[group, LEARNT, 0]) + power(candidates[group, LEARNT, 1]) + empty)
    stand_out(state.levels, state.bins, state.reach, state.peaks)
    for group in range(len(state.levels)):
        state.peaks[group] = minimum(maximum(state.peaks[group], -4), 4)
        state.weighted[group] = state.peaks[group] * state.emphasis[group]
    salience, height = _weigh_pitches(state)
    expected, peaks = numbers(state.expected), numbers(state.peaks)
    for band in range(BANDS):
        nearness = fit = 0.0
        for k in range(bands.bins[band, 0], min(bands.bins[band, 1], state.bins)):
            share = bands.members[band, k] * expected[k]
            nearness, fit = nearness + share, fit + share * peaks[k]
        values = state.values[band]
        values[_NEARNESS], values[_FIT], values[_SALIENCE], values[_HEIGHT] = 2 * nearness, fit, 2 * salience, height
    return state.values
