"""A real FFT of eight channels at once. Library FFTs allocate and lock a plan cache; the audio thread may not.

N real samples go through a radix-4 transform of N/2 complex ones, with the odd samples as imaginary parts.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex1, Floats2, Ints1, Real1, complex_zeros, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, complex_of, conj, imaginary, real


class Fft(NamedTuple):
    samples: Real1  # (N,)
    bins: Complex1  # (N/2 + 1,), and zeros up to a whole number of groups
    reversal: Ints1  # (N/2,), each index with its bits reversed
    twiddles: Floats2  # (N/2 + 1, 2): e^(−2πik/N), real and imaginary


def make_fft(size: int) -> Fft:
    half = size // 2
    reversal = np.array([int(f"{index:0{half.bit_length() - 1}b}"[::-1], 2) for index in range(half)], np.int64)
    twiddles = np.exp(-2j * np.pi * np.arange(half + 1) / size).astype(np.complex64)
    return Fft(real_zeros(size), complex_zeros(half + LANES), reversal, twiddles.view(np.float32).reshape(-1, 2))


@inline
def _twiddle(state: Fft, k: int) -> Lanes:
    return complex_of(state.twiddles[k, 0], state.twiddles[k, 1])


@kernel
def _butterflies(state: Fft) -> None:
    """The DFT of the first N/2 `bins`, in place, from bit-reversed to natural order."""
    data, half = state.bins, len(state.reversal)
    span = 1
    if half & 0xAAAA:  # an odd power of two
        for pair in range(half // 2):
            even, odd = data[2 * pair], data[2 * pair + 1]
            data[2 * pair], data[2 * pair + 1] = even + odd, even - odd
        span = 2
    while span < half:
        blocks = half // (4 * span)
        for k in range(span):
            inner, outer = _twiddle(state, 4 * k * blocks), _twiddle(state, 2 * k * blocks)
            for block in range(blocks):  # two stages in one pass
                i = 4 * span * block + k
                a, b, c, d = data[i], data[i + span] * inner, data[i + 2 * span], data[i + 3 * span] * inner
                even, odd = (c + d) * outer, (c - d) * outer
                turned = complex_of(imaginary(odd), 0 - real(odd))
                data[i], data[i + 2 * span] = a + b + even, a + b - even
                data[i + span], data[i + 3 * span] = a - b + turned, a - b - turned
        span *= 4


@inline
def _untangle(state: Fft, sign: float) -> None:
    """Between the packed transform and the real signal's: forwards with a `sign` of 1, and back with −1."""
    data, half = state.bins, len(state.reversal)
    for k in range(half // 2 + 1):
        low, high = data[k], conj(data[half - k])
        rotation = complex_of(state.twiddles[k, 1], -sign * state.twiddles[k, 0])
        even, odd = 0.5 * (low + high), 0.5 * (low - high) * rotation
        data[k], data[half - k] = even + odd, conj(even - odd)


@kernel
def forward(state: Fft) -> None:
    """`bins` ← the DFT of `samples`."""
    half = len(state.reversal)
    for n in range(half):
        state.bins[state.reversal[n]] = complex_of(state.samples[2 * n], state.samples[2 * n + 1])
    _butterflies(state)
    state.bins[half] = state.bins[0]
    _untangle(state, 1.0)


@kernel
def inverse(state: Fft) -> None:
    """`samples` ← N/2 times the inverse DFT of `bins`, which it uses up."""
    data, half = state.bins, len(state.reversal)
    data[0], data[half] = real(data[0]), real(data[half])
    _untangle(state, -1.0)
    for k in range(half):
        other = state.reversal[k]
        if k <= other:
            data[k], data[other] = conj(data[other]), conj(data[k])
    _butterflies(state)
    for n in range(half):
        state.samples[2 * n], state.samples[2 * n + 1] = real(data[n]), 0 - imaginary(data[n])
