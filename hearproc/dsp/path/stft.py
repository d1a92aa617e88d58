"""The streaming filter bank: a long analysis window, and a synthesis window of two hops that sets the delay.

The pair is Mauler and Martin's (2007). With a hop of half a frame, both are the paper's sqrt-Hann window.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex2, Floats1, Real1, floats, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.fft import Fft, forward, inverse, make_fft


@stores(recent=Stored("analysis_ring", "microphones", ring=True), pending=Stored("synthesis_ring", "ears", ring=True))
class Stft(NamedTuple):
    hop: int
    analysis: Floats1  # (frame,)
    synthesis: Floats1  # (2 hop,), for the end of the frame; includes the inverse DFT's scale
    recent: Real1  # (frame,), a ring of input, microphones in lanes
    pending: Real1  # (frame,), a ring of overlap-added output, ears in lanes
    fft: Fft


def windows(frame: int, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """The analysis window (frame,) and the synthesis window (2 hop,), whose product is a Hann window."""
    rise = np.sin(np.pi / 2 * np.arange(frame - hop) / (frame - hop))
    analysis = np.concatenate([rise, np.cos(np.pi / 2 * np.arange(hop) / hop)])
    hann = np.sin(np.pi / 2 * np.arange(2 * hop) / hop) ** 2
    return analysis, hann / np.maximum(analysis[-2 * hop :], 1e-12)


def make_stft(frame: int, hop: int) -> Stft:
    analysis, synthesis = windows(frame, hop)
    return Stft(
        hop=hop,
        analysis=analysis.astype(np.float32),
        synthesis=(synthesis * 2 / frame).astype(np.float32),
        recent=real_zeros(frame),
        pending=real_zeros(frame),
        fft=make_fft(frame),
    )


@inline
def exchange(state: Stft, index: int, microphones: Lanes) -> Lanes:
    """Take input sample `index` and give the output that is due, two hops late."""
    position = index & (len(state.recent) - 1)
    ears = state.pending[position]
    state.recent[position], state.pending[position] = microphones, 0
    return ears


@kernel
def analyse(state: Stft, end: int, spectrum: Complex2) -> None:
    """Write the frame that ends before sample `end` to `spectrum` (groups, microphones)."""
    frame, fft = len(state.recent), state.fft
    for n in range(frame):
        fft.samples[n] = state.analysis[n] * state.recent[(end + n) & (frame - 1)]
    forward(fft)
    source, destination = floats(fft.bins), floats(spectrum)
    for k in range(len(source)):
        for channel in range(len(spectrum[0])):
            destination[k // LANES, channel, 0, k % LANES] = source[k, 0, channel]
            destination[k // LANES, channel, 1, k % LANES] = source[k, 1, channel]


@kernel
def synthesise(state: Stft, end: int, spectrum: Complex2) -> None:
    """Overlap-add `spectrum` (groups, ears) to the output that is due from sample `end` on."""
    frame, fft = len(state.recent), state.fft
    source, destination = floats(spectrum), floats(fft.bins)
    for k in range(len(destination)):
        fft.bins[k] = 0
        for ear in range(len(spectrum[0])):
            destination[k, 0, ear] = source[k // LANES, ear, 0, k % LANES]
            destination[k, 1, ear] = source[k // LANES, ear, 1, k % LANES]
    inverse(fft)
    length = len(state.synthesis)
    for n in range(length):
        state.pending[(end + n) & (frame - 1)] += state.synthesis[n] * fft.samples[frame - length + n]
