"""Streaming polyphase resampling between the host's rate and the internal one.

Time is counted in ticks of the two rates' least common multiple, so every position follows from a sample's index.
"""

from math import lcm
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Floats2, Real1, real_zeros
from hearproc.dsp.machine.compiler import inline
from hearproc.dsp.machine.lanes import Lanes, spread
from hearproc.dsp.machine.stored import Stored, stores

_RING = 512
_HALF_LENGTH = 12  # samples at the lower rate, each way
# The filter's gain at multiples of 1/24 of the lower rate. A linear programme chose them for the flattest response
# up to 3/8 of that rate, with 62 dB of rejection from half of it on. A Kaiser window this short loses 1.5 dB there.
_GAINS = (
    0.99885,
    1.00115,
    0.99885,
    1.00114,
    0.99889,
    1.00101,
    0.9996,
    1.00127,
    0.99639,
    0.98849,
    0.63439,
    0.14147,
    0.00079,
)


@stores(ring=Stored("ring", "plain", ring=True))
class Resampler(NamedTuple):
    ticks_in: int  # per input sample
    ticks_out: int  # per output sample
    taps: Floats2  # (ticks_in, taps), one row per phase
    ring: Real1  # the latest input, channels in lanes


def make_resamplers(sample_rate: int, inner_rate: int, inner_delay: int) -> tuple[Resampler, Resampler, int]:
    """The way in, the way out, and the whole delay in host samples with `inner_delay` internal samples between."""
    host, inner = (lcm(sample_rate, inner_rate) // rate for rate in (sample_rate, inner_rate))
    half = 0 if sample_rate == inner_rate else _HALF_LENGTH * max(host, inner)
    # The filters are lengthened by a fraction of a sample, to make the whole delay a number of host samples.
    extra = -(2 * half + inner_delay * inner) % host
    delay = (2 * half + extra + inner_delay * inner) // host
    return _design(host, inner, half + extra // 2), _design(inner, host, half + (extra + 1) // 2), delay


def _design(ticks_in: int, ticks_out: int, half: int) -> Resampler:
    angles = np.linspace(-np.pi, np.pi, 2 * half + 1)
    response = np.polynomial.chebyshev.chebval(np.cos(angles), [_GAINS[0] / 2, *_GAINS[1:]])  # Σ gain cos(k angle)
    response[[0, -1]] /= 2  # the two ends are one point of the cosines' period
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
    """OutputStage sample `index`, from the inputs pushed so far."""
    if state.ticks_in == state.ticks_out:
        return state.ring[index & (_RING - 1)]
    newest, phase = divmod(index * state.ticks_out, state.ticks_in)
    taps = state.taps[phase]
    result = spread(0)
    for i in range(len(taps)):
        result += taps[i] * state.ring[(newest - i) & (_RING - 1)]
    return result
