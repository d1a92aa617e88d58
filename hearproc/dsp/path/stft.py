"""The streaming filter bank: a long analysis window, and a synthesis window of two hops that sets the delay.

The pair is Mauler and Martin's (2007). With a hop of half a frame, both are the paper's sqrt-Hann window.

It runs at one, two or three times 16 kHz, and its spectrum has as many zones of 8 kHz. The first zone is the very
spectrum that 16 kHz would give, so nothing that works on it knows the rate, and there is no crossover. Every second or
third sample makes a phase, which gets a lane and an FFT of its own; a zone is then a weighted sum of the phases.
Frames, hops and `end` are counted at 16 kHz.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import (
    Complex2,
    Real1,
    complex_zeros,
    floats,
    group_count,
    real_zeros,
    to_lanes,
    transpose,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, complex_of, conj, imaginary, multiply_add, real
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.fft import Fft, forward, inverse, make_fft

MOST_ZONES = 3
TWIN = 1  # with one zone, this phase's lanes are free for a second sound, which shares the FFT


class Grid(NamedTuple):
    """The layout of a spectrum. Each zone has whole groups of its own, and the second runs downwards in frequency."""

    frame: int
    hop: int
    zones: int

    @property
    def groups(self) -> int:
        """Of all zones."""
        return self.zones * group_count(self.frame // 2 + 1)

    @property
    def frequencies_hz(self) -> np.ndarray:
        """Of the whole frame's DFT, in rising order."""
        return np.arange(self.zones * self.frame // 2 + 1) * RATE / self.frame

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """From a row for each of `frequencies_hz` to lanes. A bin between two zones is in both."""
        k = np.arange(self.frame // 2 + 1)
        zones = [to_lanes(values[bins]) for bins in (k, self.frame - k, self.frame + k)[: self.zones]]
        result = real_zeros(self.groups, *zones[0].shape[1:-1])
        result[...] = np.concatenate(zones)
        return result


@stores(recent=Stored("analysis_ring", "plain", ring=True), pending=Stored("synthesis_ring", "plain", ring=True))
class Stft(NamedTuple):
    """Channel c of phase p has lane p × channels + c. Each eight lanes take a frame's length of `recent`."""

    hop: int
    zones: int
    channels: int  # that come in
    analysis: Real1  # like `recent`
    synthesis: Real1  # (2 hop,), for the end of the frame; includes the inverse DFT's scale
    rotations: Complex2  # (groups, 2), which undo the second and the third phase's delay
    recent: Real1  # a ring of input
    pending: Real1  # (frame,), a ring of overlap-added output
    phases: Complex2  # (a zone's groups, lanes), the spectrum of each
    sample: Real1  # (2,), the last in and the last out
    fft: Fft


def windows(frame: int, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """The analysis window (frame,) and the synthesis window (2 hop,), whose product is a Hann window."""
    rise = np.sin(np.pi / 2 * np.arange(frame - hop) / (frame - hop))
    analysis = np.concatenate([rise, np.cos(np.pi / 2 * np.arange(hop) / hop)])
    hann = np.sin(np.pi / 2 * np.arange(2 * hop) / hop) ** 2
    return analysis, hann / np.maximum(analysis[-2 * hop :], 1e-12)


def _in_phases(window: np.ndarray, zones: int, channels: int) -> np.ndarray:
    lanes = to_lanes(np.repeat(window.reshape(-1, zones).T, channels, axis=0))
    return lanes.reshape(-1, LANES)


def make_stft(
    grid: Grid, channels: int, pair: tuple[np.ndarray, np.ndarray] | None = None, *, twin: bool = False
) -> Stft:
    """`pair` has other windows than the usual ones, at the grid's own rate. A `twin` is for a grid of one zone."""
    frame, hop, zones = grid
    analysis, synthesis = pair or windows(zones * frame, zones * hop)
    lanes = (1 + twin) * channels
    passes = group_count(zones * lanes)
    return Stft(
        hop=hop,
        zones=zones,
        channels=channels,
        analysis=_in_phases(analysis / zones, zones, lanes),
        synthesis=_in_phases(synthesis * 2 / frame, zones, 2),
        rotations=grid.arranged(np.exp(-2j * np.pi * np.outer(grid.frequencies_hz, (1, 2)) / (zones * RATE))),
        recent=real_zeros(passes * frame),
        pending=real_zeros(frame),
        phases=complex_zeros(grid.groups // zones, passes * LANES),
        sample=real_zeros(2),
        fft=make_fft(frame),
    )


@inline
def note_sample(state: Stft, index: int, phase: int, microphones: Lanes) -> None:
    frame, sample, recent = len(state.pending), floats(state.sample), floats(state.recent)
    state.sample[0] = microphones
    for channel in range(state.channels):
        lane = phase * state.channels + channel
        recent[(lane >> 3) * frame + (index & (frame - 1)), lane & 7] = sample[0, channel]


@inline
def exchange(state: Stft, index: int, phase: int, microphones: Lanes) -> Lanes:
    """Take one phase of input sample `index`, and give the output that is due, two hops late."""
    note_sample(state, index, phase, microphones)
    sample, pending, position = floats(state.sample), floats(state.pending), index & (len(state.pending) - 1)
    for ear in range(2):
        sample[1, ear], pending[position, 2 * phase + ear] = pending[position, 2 * phase + ear], 0
    return state.sample[1]


@inline
def _mirrored(value: Lanes, sign: int) -> Lanes:
    """Conjugated for a `sign` of −1, as the second zone is."""
    return complex_of(real(value), imaginary(value) * sign)


@kernel
def analyse(state: Stft, end: int, spectrum: Complex2) -> None:
    """Write the frame that ends before sample `end` to `spectrum` (groups, channels)."""
    frame, fft, groups = len(state.pending), state.fft, len(state.phases)
    for eight in range(len(state.recent) // frame):
        for n in range(frame):
            fft.samples[n] = state.analysis[eight * frame + n] * state.recent[eight * frame + ((end + n) & (frame - 1))]
        forward(fft)
        for group in range(groups):
            transpose(fft.bins, LANES * group, state.phases[group], LANES * eight)
    for group in range(groups):
        phases, channels = state.phases[group], state.channels
        for zone in range(state.zones):
            row, sign = zone * groups + group, 1 - 2 * (zone & 1)
            second, third = state.rotations[row, 0], state.rotations[row, 1]
            for channel in range(channels):
                summed = _mirrored(phases[channel], sign)
                if state.zones > 1:
                    summed = multiply_add(second, _mirrored(phases[channels + channel], sign), summed)
                if state.zones > 2:
                    summed = multiply_add(third, _mirrored(phases[2 * channels + channel], sign), summed)
                spectrum[row, channel] = summed


@kernel
def twin_spectrum(state: Stft, spectrum: Complex2) -> None:
    """Of the frame that was last analysed."""
    for group in range(len(state.phases)):
        for channel in range(state.channels):
            spectrum[group, channel] = state.phases[group, TWIN * state.channels + channel]


@kernel
def synthesise(state: Stft, end: int, spectrum: Complex2) -> None:
    """Overlap-add `spectrum` (groups, ears) to the output that is due from sample `end` on."""
    frame, fft, groups, lanes = len(state.pending), state.fft, len(state.phases), state.phases[0]
    ears = len(spectrum[0])
    for lane in range(LANES):
        lanes[lane] = 0
    for group in range(groups):
        for ear in range(ears):
            first = second = third = complex_of(0, 0)
            for zone in range(state.zones):
                row, sign = zone * groups + group, 1 - 2 * (zone & 1)
                value = spectrum[row, ear]
                first += _mirrored(value, sign)
                second += _mirrored(conj(state.rotations[row, 0]) * value, sign)
                third += _mirrored(conj(state.rotations[row, 1]) * value, sign)
            lanes[ear] = first
            if state.zones > 1:
                lanes[ears + ear], lanes[2 * ears + ear] = second, third
        transpose(lanes, 0, fft.bins, LANES * group)
    inverse(fft)
    length = len(state.synthesis)
    for n in range(length):
        state.pending[(end + n) & (frame - 1)] += state.synthesis[n] * fft.samples[frame - length + n]
