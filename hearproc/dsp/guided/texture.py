"""What sets speech, music and alarms apart: steady tones, pitch and slow modulation. None of it is spatial.

It is measured once in each of the network's steps, at the front microphones, since the dereverberation cancels tones.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.guided.bands import BANDS, Bands, pool
from hearproc.dsp.guided.sizes import STEP_SAMPLES, hops_in_step
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import (
    Complex2,
    Doubles2,
    Real1,
    Real2,
    complex_zeros,
    group_count,
    numbers,
    real_zeros,
    rows,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, conj, log, maximum, minimum, power, spread, sqrt, total, where
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

# A band's measures. Each pair has a short memory and a long one.
_UNSTEADY, _PEAKED, _RISEN, _PEAK, _MODULATION = 0, 2, 4, 6, 7
_TONE_S, _LEVEL_S = (0.06, 0.3), (0.15, 3.0)
_ENVELOPE_S = 0.04, 0.3, 1.0  # a band's level within and beyond a syllable, and the mean of their difference
# The whole sound's measures. `_HELD` is the first of three, one for each of _PITCH_S.
_SALIENCE, _HEIGHT, _GLIDE, _CREEP, _LAST, _HELD = range(6)
_PITCH_S = 0.06, 0.25, 1.5
_PITCHES_HZ = np.geomspace(70, 1100, 96)
_HARMONICS_UNDER_HZ, _REACH_HZ = 3000, 190
_DEPTH = 1e-7  # under the broadband peak, a bin counts as empty


@stores(
    previous="texture_spectrum",
    advances="texture_advances",
    extents="texture_extents",
    mean_peaks="texture_peaks",
    mean_levels="texture_levels",
    envelopes=Stored("texture_envelopes", limits=(-200, 200)),
    mean_saliences=Stored("texture_saliences", "plain", limits=(0, 1e3)),
    measured=Stored("texture_measured", "plain", limits=(-9, 9)),
    values=Stored("texture", "plain", limits=(-9, 9)),
    heard_s=Stored("texture_heard_s", limits=(0, _LEVEL_S[1])),
)
class Texture(NamedTuple):
    hops: int  # in a step
    step_s: float
    bins: int
    reach: int  # the bins on either side against which a peak is measured
    combs: Real2  # (the lowest bins, pitches in lanes), each pitch's harmonics
    previous: Complex2  # (groups, 2), a step ago
    advances: Complex2  # (groups, 2), the mean turn of the phase in a step; long where a tone holds it steady
    extents: Real2  # (groups, 2), how long those could be
    mean_peaks: Real2  # (groups, 2)
    mean_levels: Real2  # (groups, 2)
    envelopes: Doubles2  # (BANDS, 3)
    mean_saliences: Real2  # (3, pitches in lanes)
    measured: Real2  # (BANDS + 1, 1): each band's measures, and then the whole sound's
    values: Real2  # the same, smoothed from hop to hop so that the steps do not buzz
    heard_s: Number
    levels: Real1  # (groups,), the log of the power
    peaks: Real1  # (groups,), that less the neighbours'
    saliences: Real1  # pitches in lanes
    columns: Real2  # (groups, LANES), the bands' measures times the amplitude, and in _MODULATION's place the amplitude
    by_bin: Real1


def _combs(frequencies_hz: np.ndarray) -> np.ndarray:
    orders = frequencies_hz[frequencies_hz < _HARMONICS_UNDER_HZ, None] / _PITCHES_HZ
    combs = np.cos(2 * np.pi * orders) * np.clip(4 * orders - 1, 0, 1) * np.exp(-orders / 6)
    lanes = real_zeros(len(combs), len(_PITCHES_HZ) // LANES)
    scale = np.linalg.norm(combs, axis=0) * math.sqrt(len(combs))
    lanes[...] = (combs / scale).reshape(lanes.shape)
    return lanes


def peak_reach(frequencies_hz: np.ndarray) -> int:
    return max(round(_REACH_HZ / frequencies_hz[1]), 1)


def make_texture(frequencies_hz: np.ndarray, hop: int) -> Texture:
    groups, pitches = group_count(len(frequencies_hz)), len(_PITCHES_HZ) // LANES
    return Texture(
        hops=hops_in_step(hop),
        step_s=max(hop, STEP_SAMPLES) / RATE,
        bins=len(frequencies_hz),
        reach=peak_reach(frequencies_hz),
        combs=_combs(frequencies_hz),
        previous=complex_zeros(groups, 2),
        advances=complex_zeros(groups, 2),
        extents=real_zeros(groups, 2),
        mean_peaks=real_zeros(groups, 2),
        mean_levels=real_zeros(groups, 2),
        envelopes=np.zeros((BANDS, 3)),
        mean_saliences=real_zeros(len(_PITCH_S), pitches),
        measured=real_zeros(BANDS + 1, 1),
        values=real_zeros(BANDS + 1, 1),
        heard_s=number(),
        levels=real_zeros(groups),
        peaks=real_zeros(groups),
        saliences=real_zeros(pitches),
        columns=real_zeros(groups, LANES),
        by_bin=real_zeros(groups * LANES),
    )


@inline
def _rate(state: Texture, memory_s: float) -> float:
    """Until it has heard that long, the mean is of all so far."""
    return min(state.step_s / min(state.heard_s, memory_s), 1.0)


@inline
def _within(x: Lanes, limit: float) -> Lanes:
    return minimum(maximum(x, -limit), limit)


@kernel
def stand_out(level_lanes: Real1, bins: int, reach: int, peak_lanes: Real1) -> None:
    """Each bin's level, less the mean of those within `reach`."""
    levels, peaks, summed, first, end = numbers(level_lanes), numbers(peak_lanes), 0.0, 0, 0
    for k in range(bins):
        while end < min(k + reach + 1, bins):
            summed, end = summed + levels[end], end + 1
        if k - first > reach:
            summed, first = summed - levels[first], first + 1
        peaks[k] = levels[k] - summed / (end - first)


@kernel
def _find_peaks(state: Texture, microphones: Complex2, empty: float) -> None:
    for group in range(len(state.levels)):
        heard = power(microphones[group, 0]) + power(microphones[group, 1]) + empty
        state.levels[group], state.columns[group, _MODULATION] = log(heard), sqrt(heard)
    stand_out(state.levels, state.bins, state.reach, state.peaks)


@kernel
def _follow_bins(state: Texture, microphones: Complex2, span: int, tone_rate: float, level_rate: float) -> None:
    for group in range(len(state.levels)):
        y, before, columns = microphones[group], state.previous[group], state.columns[group]
        turn = y[0] * conj(before[0]) + y[1] * conj(before[1])
        length = sqrt(sqrt(power(y[0]) + power(y[1])) * sqrt(power(before[0]) + power(before[1])))
        advance = state.advances[group, span] + tone_rate * (turn / (length + TINY) - state.advances[group, span])
        extent = maximum(state.extents[group, span] + tone_rate * (length - state.extents[group, span]), TINY)
        state.advances[group, span], state.extents[group, span] = where(power(advance) < 1e30, advance, 0), extent
        peak, level, amplitude = state.mean_peaks[group, span], state.mean_levels[group, span], columns[_MODULATION]
        state.mean_peaks[group, span] = _within(peak + tone_rate * (state.peaks[group] - peak), 100)
        state.mean_levels[group, span] = _within(level + level_rate * (state.levels[group] - level), 100)
        columns[_UNSTEADY + span] = amplitude * (0.7 + 0.7 * log(1.02 - minimum(sqrt(power(advance / extent)), 1)))
        columns[_PEAKED + span] = amplitude * state.mean_peaks[group, span]
        columns[_RISEN + span] = amplitude * 0.5 * (state.levels[group] - state.mean_levels[group, span])
        columns[_PEAK] = amplitude * 0.7 * state.peaks[group]


@kernel
def _follow_bands(state: Texture, bands: Bands) -> None:
    pool(bands, state.columns, state.by_bin, state.measured)
    for band in range(BANDS):
        amplitude, envelope = rows(state.measured)[band, _MODULATION] + TINY, state.envelopes[band]
        state.measured[band, 0] = _within(state.measured[band, 0] * (1 / amplitude), 5)
        level = math.log(amplitude)
        envelope[0] += _rate(state, _ENVELOPE_S[0]) * (level - envelope[0])
        envelope[1] += _rate(state, _ENVELOPE_S[1]) * (level - envelope[1])
        envelope[2] += _rate(state, _ENVELOPE_S[2]) * (abs(envelope[0] - envelope[1]) - envelope[2])
        rows(state.measured)[band, _MODULATION] = math.log(0.2 + 4 * min(abs(envelope[2]), 9.0))


@kernel
def _follow_pitch(state: Texture) -> None:
    saliences, whole, each = state.saliences, rows(state.measured)[BANDS], numbers(state.saliences)
    for eight in range(len(saliences)):
        summed = spread(0)
        for k in range(len(state.combs)):
            summed += numbers(state.peaks)[k] * state.combs[k, eight]
        saliences[eight] = minimum(maximum(summed, 0), 4)
    best = 1
    for index in range(2, len(each) - 1):
        best = index if each[index] > each[best] else best
    below, top, above = each[best - 1], each[best], each[best + 1]
    place = best + min(max(0.5 * (above - below) / max(2 * top - below - above, 1e-3), -0.5), 0.5)
    height = 4 * place / len(each) - 2
    moved = abs(height - whole[_LAST]) * len(each) / 4
    whole[_SALIENCE], whole[_HEIGHT], whole[_LAST] = 2 * top, top * height, height
    whole[_GLIDE], whole[_CREEP] = top * math.exp(-moved / 2), 2 * top * math.exp(-moved / 0.2)
    for span in range(len(_PITCH_S)):
        means, alike, norm = state.mean_saliences[span], spread(0), spread(0.01)
        rate = _rate(state, _PITCH_S[0] if span == 0 else _PITCH_S[1] if span == 1 else _PITCH_S[2])
        for eight in range(len(saliences)):
            now = saliences[eight] * saliences[eight]
            alike, norm = alike + now * means[eight], norm + now * now + means[eight] * means[eight]
            means[eight] += rate * (now - means[eight])
        whole[_HELD + span] = 4 * total(alike) / total(norm)


@kernel
def measure_texture(state: Texture, bands: Bands, microphones: Complex2, peak: float, hop: int) -> Real2:
    """`peak` is the recent broadband power."""
    if hop % state.hops == 0:
        state.heard_s = min(state.heard_s + state.step_s, _LEVEL_S[1])
        _find_peaks(state, microphones, _DEPTH * peak + TINY)
        _follow_bins(state, microphones, 0, _rate(state, _TONE_S[0]), _rate(state, _LEVEL_S[0]))
        _follow_bins(state, microphones, 1, _rate(state, _TONE_S[1]), _rate(state, _LEVEL_S[1]))
        _follow_bands(state, bands)
        _follow_pitch(state)
        for group in range(len(state.previous)):
            state.previous[group, 0], state.previous[group, 1] = microphones[group, 0], microphones[group, 1]
    for row in range(BANDS + 1):
        state.values[row, 0] += min(1.5 / state.hops, 1.0) * (state.measured[row, 0] - state.values[row, 0])
    return state.values
