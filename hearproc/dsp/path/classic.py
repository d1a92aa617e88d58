"""A classic hearing aid: an adaptive differential microphone at each ear, and then a binaural coherence filter.

After Elko and Pong (1995), an ear is a forward cardioid less β times a backward one. β from 0 to 1 moves the null from
behind to the side, and takes the value that leaves the least power. In wind, an ear is its front microphone.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls, ramp
from hearproc.dsp.frames import Frames
from hearproc.dsp.hermitian import TINY, inner
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Complex3,
    Doubles1,
    Real1,
    Real2,
    complex_zeros,
    group_count,
    real_zeros,
    to_lanes,
)
from hearproc.dsp.machine.compiler import inline, kernel, section
from hearproc.dsp.machine.lanes import LANES, Lanes, conj, maximum, minimum, power, real, spread, sqrt, total, where
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.fixed import Fixed

_NULL_S, _COHERENCE_S = 0.03, 0.02
_IN_PHASE = 0.4  # the share of the coherence that counts only where the ears are in phase, as for a talker ahead
_LEAST_GAIN = 0.35
_WIND_BAND_HZ = 60, 700
_WIND_S = 0.15
# The power of the two microphones' difference, over theirs. Sound gives under 0.05 in that band, and turbulence 1.
_CALM, _WINDY = 0.12, 0.35


@stores(
    products="classic_products",
    backward_powers="classic_backward_powers",
    cross="classic_cross_spectrum",
    powers="classic_powers",
    turbulence=Stored("classic_turbulence", limits=(0, 3)),
)
class Classic(NamedTuple):
    forward: Complex3  # (groups, 2, M), a null behind
    backward: Complex3  # (groups, 2, M), a null ahead
    wind_band: Real1  # (the lowest groups,), 1 for the bins in which wind is sought
    products: Real2  # (groups, 2), the mean real product of the two cardioids' outputs
    backward_powers: Real2  # (groups, 2)
    cross: Complex1  # (groups,), the mean cross-spectrum of the two ears
    powers: Real2  # (groups, 2), of the two ears
    turbulence: Doubles1  # (2,)
    gains: Real1  # (groups,), the coherence filter's


def make_classic(forward: np.ndarray, backward: np.ndarray, frequencies_hz: np.ndarray) -> Classic:
    """The cardioids are (bins, 2, M), and equal for a sound from the side."""
    groups, (low, high) = group_count(len(frequencies_hz)), _WIND_BAND_HZ
    return Classic(
        forward=to_lanes(forward),
        backward=to_lanes(backward),
        wind_band=to_lanes(frequencies_hz[frequencies_hz <= high] >= low),
        products=real_zeros(groups, 2),
        backward_powers=real_zeros(groups, 2),
        cross=complex_zeros(groups),
        powers=real_zeros(groups, 2),
        turbulence=np.zeros(2),
        gains=to_lanes(np.ones(len(frequencies_hz))),
    )


@kernel
def _windiness(state: Classic, microphones: Complex2, ear: int, hop_s: float) -> float:
    apart, both = spread(0), spread(TINY)
    for group in range(len(state.wind_band)):
        front, rear = microphones[group, ear], microphones[group, ear + 2]
        apart += state.wind_band[group] * power(front - rear)
        both += state.wind_band[group] * (power(front) + power(rear))
    state.turbulence[ear] += (total(apart) / total(both) - state.turbulence[ear]) * min(hop_s / _WIND_S, 1.0)
    return ramp(state.turbulence[ear], _CALM, _WINDY)


@inline
def _pooled(x: Lanes) -> Lanes:
    """With some of the group's mean, which steadies it."""
    return x + total(x) * (0.5 / LANES)


@kernel
def _steer_null(state: Classic, group: int, ear: int, y: Complex1, rate: float) -> Lanes:
    """Returns β. Only sound from behind moves it, or it would turn on a partner at the side."""
    forward, backward = inner(state.forward[group, ear], y), inner(state.backward[group, ear], y)
    products, powers = state.products[group], state.backward_powers[group]
    product = products[ear] + rate * (
        where(power(backward) > power(forward), real(forward * conj(backward)), 0) - products[ear]
    )
    products[ear] = where(product * product < 1e37, product, 0)
    powers[ear] = maximum(powers[ear] + rate * (power(backward) - powers[ear]), 0)
    return minimum(maximum(_pooled(products[ear]) / (_pooled(powers[ear]) + TINY), 0), 1)


@kernel
def _coherence_gain(state: Classic, group: int, left: Lanes, right: Lanes, rate: float) -> Lanes:
    cross, powers = state.cross[group] + rate * (left * conj(right) - state.cross[group]), state.powers[group]
    state.cross[group] = where(power(cross) < 1e37, cross, 0)
    powers[0] = maximum(powers[0] + rate * (power(left) - powers[0]), 0)
    powers[1] = maximum(powers[1] + rate * (power(right) - powers[1]), 0)
    coherence = state.cross[group] / (0.5 * (powers[0] + powers[1]) + TINY)
    alike = _IN_PHASE * real(coherence) + (1 - _IN_PHASE) * sqrt(power(coherence))
    return minimum(sqrt(maximum(alike, _LEAST_GAIN**2)), 1)


@section
def steer_classic(state: Classic, fixed: Fixed, frames: Frames, controls: Controls) -> None:
    """Write this hop's `fixed.filters`."""
    null_rate = 0.0 if controls.current[Control.FREEZE] else 1 - math.exp(-controls.hop_s / _NULL_S)
    for ear in range(2):
        wind = _windiness(state, frames.microphones, ear, controls.hop_s)
        for group in range(len(frames.ears)):
            beta, filters = (
                _steer_null(state, group, ear, frames.microphones[group], null_rate),
                fixed.filters[group, ear],
            )
            for m in range(len(filters)):
                filters[m] = (1 - wind) * (state.forward[group, ear, m] - beta * state.backward[group, ear, m])
            filters[ear] += wind
    rate = 1 - math.exp(-controls.hop_s / _COHERENCE_S)
    for group in range(len(frames.ears)):
        y, both = frames.microphones[group], fixed.filters[group]
        state.gains[group] = _coherence_gain(state, group, inner(both[0], y), inner(both[1], y), rate)
        for m in range(len(y)):
            both[0, m], both[1, m] = both[0, m] * state.gains[group], both[1, m] * state.gains[group]
