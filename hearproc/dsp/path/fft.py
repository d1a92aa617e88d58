"""A real FFT of eight channels at once. Library FFTs allocate and lock a plan cache; the audio thread may not.

N real samples go through a radix-4 transform of N/2 complex ones, with the odd samples as imaginary parts.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex1, Floats2, Ints1, Ints2, Real1, complex_zeros, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, complex_of, conj, imaginary, real


class Fft(NamedTuple):
    samples: Real1  # (N,)
    packed: Complex1  # (N/2,), the same memory
    bins: Complex1  # (N/2 + 1,), and zeros up to a whole number of groups
    orders: Ints2  # (2, N/2): each index with its bits reversed, and the negative of that, which inverts the DFT
    twiddles: Floats2  # (N/2 + 1, 2): e^(−2πik/N), real and imaginary


def make_fft(size: int) -> Fft:
    half, samples = size // 2, real_zeros(size)
    reversal = np.array([int(f"{index:0{half.bit_length() - 1}b}"[::-1], 2) for index in range(half)], np.int64)
    twiddles = np.exp(-2j * np.pi * np.arange(half + 1) / size).astype(np.complex64)
    return Fft(
        samples=samples,
        packed=samples.reshape(half, 2, LANES),
        bins=complex_zeros(half + LANES),
        orders=np.stack([reversal, -reversal % half]),
        twiddles=twiddles.view(np.float32).reshape(-1, 2),
    )


@inline
def _twiddle(state: Fft, k: int) -> Lanes:
    return complex_of(state.twiddles[k, 0], state.twiddles[k, 1])


@inline
def _join(data: Complex1, i: int, span: int, a: Lanes, b: Lanes, even: Lanes, odd: Lanes) -> None:
    turned = complex_of(imaginary(odd), 0 - real(odd))
    data[i], data[i + 2 * span] = a + b + even, a + b - even
    data[i + span], data[i + 3 * span] = a - b + turned, a - b - turned


@kernel
def _butterflies(state: Fft, source: Complex1, order: Ints1, data: Complex1) -> None:
    """`data` ← the DFT of N/2 values of `source`, which its first pass takes in `order`."""
    half = len(order)
    span = 2 if half & 0xAAAA else 4  # for an odd power of two
    for block in range(half // span):
        i = span * block
        a, b = source[order[i]], source[order[i + 1]]
        if span == 2:
            data[i], data[i + 1] = a + b, a - b
        else:
            c, d = source[order[i + 2]], source[order[i + 3]]
            _join(data, i, 1, a, b, c + d, c - d)
    while span < half:
        blocks = half // (4 * span)
        for block in range(blocks):  # outermost, because addresses 4 KiB apart make loads wait for stores
            for k in range(span):  # two stages in one pass
                i, inner, outer = 4 * span * block + k, _twiddle(state, 4 * k * blocks), _twiddle(state, 2 * k * blocks)
                a, b, c, d = data[i], data[i + span] * inner, data[i + 2 * span], data[i + 3 * span] * inner
                _join(data, i, span, a, b, (c + d) * outer, (c - d) * outer)
        span *= 4


@inline
def _untangle(state: Fft, sign: float) -> None:
    """Between the packed transform and the real signal's: forwards with a `sign` of 1, and back with −1."""
    data, half = state.bins, len(state.packed)
    for k in range(half // 2 + 1):
        low, high = data[k], conj(data[half - k])
        rotation = complex_of(state.twiddles[k, 1], -sign * state.twiddles[k, 0])
        even, odd = 0.5 * (low + high), 0.5 * (low - high) * rotation
        data[k], data[half - k] = even + odd, conj(even - odd)


@kernel
def forward(state: Fft) -> None:
    """`bins` ← the DFT of `samples`."""
    _butterflies(state, state.packed, state.orders[0], state.bins)
    state.bins[len(state.packed)] = state.bins[0]
    _untangle(state, 1.0)


@kernel
def inverse(state: Fft) -> None:
    """`samples` ← N/2 times the inverse DFT of `bins`, which it uses up."""
    data, half = state.bins, len(state.packed)
    data[0], data[half] = real(data[0]), real(data[half])
    _untangle(state, -1.0)
    _butterflies(state, data, state.orders[1], state.packed)
