"""The whitened correlation between the canceller's result E and the output U.

What is left of the loop shows as a correlation between E and earlier U. So does any sound that repeats itself. Three
things tell them apart: both are whitened, band by band; a band with tones in it does not count; and a loop gives one
peak, where a pitch gives a row of them. The bands are wider than a loop's comb, which whitening would otherwise hide.
"""

import math

from hearproc.dsp.feedback.adaptation import Adaptation
from hearproc.dsp.feedback.canceller import Canceller
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import Complex1, Real1
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, conj, exp, log, maximum, minimum, power, spread, sqrt
from hearproc.dsp.path.fft import forward, inverse

_FLATNESS = 0.04, 0.35  # a band counts not at all at the first, and fully at the second; noise has 0.56


@kernel
def _transform(state: Adaptation, ring: Real1, end: int, powers: Real1) -> None:
    """`fft.bins` ← the frame of `ring` that ends before `end`, and `powers` ← its bands' mean powers."""
    frame = len(state.window)
    for n in range(frame):
        state.fft.samples[n] = ring[(end - frame + n) & (len(ring) - 1)] * state.window[n]
    forward(state.fft)
    band_powers(state, powers)


@kernel
def band_powers(state: Adaptation, powers: Real1) -> None:
    bins, width = state.fft.bins, state.width
    powers[0] = TINY
    for band in range(len(powers) - 1):
        whole = upper = spread(0)
        for k in range(width):
            share = power(bins[band * width + k]) * (1 / width)
            whole, upper = whole + share, upper + share * (k / width)
        powers[band], powers[band + 1] = powers[band] + (whole - upper), upper + TINY


@kernel
def correlate(state: Adaptation, cross: Complex1) -> None:
    """`fft.samples` ← the inverse transform of `cross`, with each band times `scale`."""
    width = state.width
    for band in range(len(state.scale) - 1):
        lower, slope = state.scale[band], (state.scale[band + 1] - state.scale[band]) * (1 / width)
        for k in range(width):
            state.fft.bins[band * width + k] = cross[band * width + k] * (lower + slope * k)
    state.fft.bins[len(state.window) // 2] = 0
    inverse(state.fft)


@inline
def at_lag(state: Adaptation, lag: int) -> Lanes:
    return state.fft.samples[lag & (len(state.window) - 1)]


@kernel
def hear_cleaned(state: Adaptation, canceller: Canceller, end: int) -> None:
    """A band's flatness is its geometric mean over its arithmetic one."""
    _transform(state, canceller.cleaned, end, state.cleaned_power)
    width, logs = state.width, state.trust
    logs[0] = 0
    for band in range(len(logs) - 1):
        whole = upper = spread(0)
        for k in range(width):
            state.spectrum[band * width + k] = state.fft.bins[band * width + k]
            share = log(power(state.fft.bins[band * width + k]) + TINY) * (1 / width)
            whole, upper = whole + share, upper + share * (k / width)
        logs[band], logs[band + 1] = logs[band] + (whole - upper), upper
    for band in range(len(logs)):
        halved = 2 if band == 0 or band == len(logs) - 1 else 1
        flatness = exp(logs[band] * halved) / (state.cleaned_power[band] * halved)
        state.trust[band] = minimum(maximum((flatness - _FLATNESS[0]) / (_FLATNESS[1] - _FLATNESS[0]), 0), 1)


@kernel
def hear_played(state: Adaptation, canceller: Canceller, end: int, delay: int, count: int) -> None:
    """`cross` ← the cross spectrum that holds `count` delays from `delay`."""
    _transform(state, canceller.played, end - 1 - delay - count // 2, state.played_power)
    for k in range(len(state.cross)):
        state.cross[k] = conj(state.fft.bins[k]) * state.spectrum[k]


@kernel
def follow_correlation(state: Adaptation, mean: Real1, first: int, count: int, rate: float) -> None:
    """Move `count` values of `mean`, from `first`, towards the whitened correlation at the delays of `hear_played`."""
    # So scaled that the energy over all delays is the bands' mean squared correlation coefficient.
    unit = math.sqrt(state.counted_bands * state.width * len(state.window) / 2)
    for band in range(len(state.scale)):
        size = sqrt(state.cleaned_power[band]) * sqrt(state.played_power[band]) * unit
        state.scale[band] = state.trust[band] * state.trust[band] * state.evidence[band] / size
    correlate(state, state.cross)
    for lag in range(count):
        mean[first + lag] += (at_lag(state, lag - count // 2) - mean[first + lag]) * rate
