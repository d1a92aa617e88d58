"""Streaming polyphase resampling between the host's rate and the internal one.

Time is counted in ticks of the two rates' least common multiple, so every position follows from a sample's index.
"""

from math import lcm
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import Floats2, Real1, real_zeros
from hearproc.dsp.machine.compiler import inline
from hearproc.dsp.machine.lanes import Lanes, spread

_RING = 512
_HALF_LENGTH = 12  # samples at the lower rate: 0.75 ms each way
_KAISER_BETA = 6.0
_CUTOFF = 0.838  # of the lower Nyquist frequency, which puts the start of the stop band there


class Resampler(NamedTuple):
    ticks_in: int  # per input sample
    ticks_out: int  # per output sample
    taps: Floats2  # (ticks_in, taps), one row per phase
    ring: Real1  # the latest input, channels in lanes


def make_resamplers(sample_rate: int, inner_delay: int) -> tuple[Resampler, Resampler, int]:
    """The way in, the way out, and the whole delay in host samples with `inner_delay` internal samples between."""
    host, inner = (lcm(sample_rate, RATE) // rate for rate in (sample_rate, RATE))
    half = 0 if sample_rate == RATE else _HALF_LENGTH * max(host, inner)
    # The filters are shortened by a fraction of a sample, to make the whole delay a number of host samples.
    delay, excess = divmod(2 * half + inner_delay * inner, host)
    return _design(host, inner, half - excess // 2), _design(inner, host, half - (excess + 1) // 2), delay


def _design(ticks_in: int, ticks_out: int, half: int) -> Resampler:
    # scipy.signal.firwin gives the same filter, but importing it would add a second to every start.
    response = np.sinc(np.arange(-half, half + 1) * _CUTOFF / max(ticks_in, ticks_out))
    response *= np.kaiser(len(response), _KAISER_BETA)
    response = np.pad(response * ticks_in / response.sum(), (0, -len(response) % ticks_in))
    taps = np.ascontiguousarray(response.reshape(-1, ticks_in).T, np.float32)
    return Resampler(ticks_in, ticks_out, taps, real_zeros(_RING))


@inline
def outputs_due(state: Resampler, inputs: int) -> int:
    """How many outputs lie at or before the last of `inputs` input samples."""
    return max((inputs - 1) * state.ticks_in // state.ticks_out + 1, 0)


@inline
def push(state: Resampler, index: int, sample: Lanes) -> None:
    state.ring[index & (_RING - 1)] = sample


@inline
def resample(state: Resampler, index: int) -> Lanes:
    """Output sample `index`, from the inputs pushed so far."""
    newest, phase = divmod(index * state.ticks_out, state.ticks_in)
    taps = state.taps[phase]
    result = spread(0)
    for i in range(len(taps)):
        result += taps[i] * state.ring[(newest - i) & (_RING - 1)]
    return result
