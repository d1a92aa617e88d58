"""A radix-2 FFT of eight channels at once. Library FFTs allocate and lock a plan cache; the audio thread may not."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex1, Floats2, Ints1, complex_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import complex_of


class Fft(NamedTuple):
    slot: Ints1  # where in `data` each input goes: its index with the bits reversed
    twiddles: Floats2  # (size / 2, 2), real and imaginary
    data: Complex1


def make_fft(size: int) -> Fft:
    bits = size.bit_length() - 1
    slot = np.array([int(f"{index:0{bits}b}"[::-1], 2) for index in range(size)], np.int64)
    twiddles = np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64)
    return Fft(slot, twiddles.view(np.float32).reshape(-1, 2), complex_zeros(size))


@kernel
def transform(state: Fft) -> None:
    """Replace `data`, filled through `slot`, by its DFT in natural order."""
    data, size = state.data, len(state.data)
    span, blocks = 1, size // 2
    while span < size:
        for block in range(blocks):
            for k in range(span):
                twiddle = complex_of(state.twiddles[k * blocks, 0], state.twiddles[k * blocks, 1])
                first = 2 * span * block + k
                even, odd = data[first], data[first + span] * twiddle
                data[first], data[first + span] = even + odd, even - odd
        span, blocks = 2 * span, blocks // 2
