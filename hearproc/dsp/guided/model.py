"""The head model as kernels use it, scaled to the sensitivities that the microphones turn out to have.

At low frequencies the microphones of one device hear the same level, so a difference there is their own. Without
this, a mismatched or dead microphone would make the target look unlike the model, and have it cancelled.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.head import AZIMUTH_STEP_DEG, Acoustics
from hearproc.dsp.hermitian import SILENCE
from hearproc.dsp.machine.arrays import Complex1, Complex2, Complex3, Doubles1, Real1, complex_zeros, to_lanes
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.cpu import prefetch
from hearproc.dsp.machine.lanes import power, spread, total
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import stores

_MATCHING_BAND_HZ = 150, 600
_MATCHING_S = 1.0
_LARGEST_POWER = 1.3  # so that a dead microphone does not make its neighbour look loud


@stores(powers="microphone_powers", gains="microphone_gains", heard_s="microphone_heard_s")
class Model(NamedTuple):
    steering: Complex3  # (groups, azimuths, M), with a mean power of 1
    coherence: Complex3  # (groups, M, M), of diffuse sound
    band: Real1  # (the lowest groups,), 1 for the bins that are compared
    powers: Doubles1  # (M,), relative to the mean of the same device
    gains: Doubles1  # (M,)
    heard_s: Number  # up to the length of the average
    now: Doubles1  # (M,)
    vector: Complex1  # (M,), what `direct_sound` returns
    matrix: Complex2  # (M, M), what `diffuse_sound` returns


def make_model(acoustics: Acoustics, frequencies_hz: np.ndarray) -> Model:
    steering, m = acoustics.steering, acoustics.steering.shape[2]
    low, high = _MATCHING_BAND_HZ
    # Measured responses hold their microphones' sensitivities, which matching would count a second time.
    compared = (low <= frequencies_hz) & (frequencies_hz <= high)
    powers = np.einsum("fmm->m", acoustics.coherence[compared]).real.reshape(-1, 2)
    gains = np.sqrt(powers / powers.mean(axis=0)).ravel()
    steering, coherence = steering / gains, acoustics.coherence / np.outer(gains, gains)
    return Model(
        steering=to_lanes(steering * math.sqrt(m) / np.linalg.norm(steering, axis=2, keepdims=True)),
        coherence=to_lanes(coherence + 0j),
        band=to_lanes(frequencies_hz[frequencies_hz <= high] >= low),
        powers=np.ones(m),
        gains=np.ones(m),
        heard_s=number(),
        now=np.zeros(m),
        vector=complex_zeros(m),
        matrix=complex_zeros(m, m),
    )


@kernel
def match_microphones(state: Model, spectrum: Complex2, hop_s: float) -> None:
    per_side = len(state.now) // 2
    state.heard_s = min(state.heard_s + hop_s, _MATCHING_S)
    rate = hop_s / state.heard_s
    for side in range(2):
        mean = 0.0
        for place in range(per_side):
            m, summed = 2 * place + side, spread(0)
            for group in range(len(state.band)):
                summed += state.band[group] * power(spectrum[group, m])
            state.now[m] = total(summed)
            mean += state.now[m] / per_side
        if mean > SILENCE:
            for place in range(per_side):
                m = 2 * place + side
                state.powers[m] += (state.now[m] / mean - state.powers[m]) * rate
                state.gains[m] = math.sqrt(min(state.powers[m], _LARGEST_POWER))


@kernel
def direct_sound(state: Model, group: int, azimuth_deg: float) -> Complex1:
    """Valid until the next call."""
    steering = state.steering[group, math.floor(azimuth_deg / AZIMUTH_STEP_DEG + 0.5) % (360 // AZIMUTH_STEP_DEG)]
    for m in range(len(steering)):
        prefetch(steering, len(state.steering[0]) * len(steering) + m)  # the next group's
        state.vector[m] = steering[m] * state.gains[m]
    return state.vector


@kernel
def diffuse_sound(state: Model, group: int) -> Complex2:
    """Valid until the next call."""
    for i in range(len(state.gains)):
        for j in range(i + 1):
            state.matrix[i, j] = state.coherence[group, i, j] * (state.gains[i] * state.gains[j])
    return state.matrix
