"""The filter that makes the partner's sound at each ear from a remote microphone's: its delay, level, cues and room.

A Kalman filter learns it in partitions (Kuech, Mabande and Enzner, 2014), from the sound itself and not from the
frames, whose short synthesis window would cut off part of any filter that was fitted to them. X is the remote's
spectrum, H a partition's filter, P its uncertainty, and E what the filters leave of an ear.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.frames import Frames, remote_at
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Floats1,
    Floats2,
    Real2,
    complex_zeros,
    floats,
    group_count,
    real_zeros,
    transpose,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, complex_of, conj, maximum, minimum, power, spread, where
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.fft import Fft, forward, inverse, make_fft
from hearproc.dsp.path.stft import Grid, Stft, make_stft, synthesise, windows

REMOTE = 2  # its row of `sounds`, after the ears'
SPAN = 1024  # samples: a lead of some metres, and the early reflections
_RING = 32768
_MEMORY_S = 2.0
_DRIFT_PER_S = 0.6  # of a filter's power, as the head and the partner move
_FIRST_DOUBT, _LEAST_DOUBT = 0.3, 0.003  # P at the start, and the least power that drifts
_LOUD = 3.0  # a bin teaches in full from this many times its usual power; under it, the remote hears mostly the room


@stores(
    bank="remote",
    sounds=Stored("remote_sounds", ring=True),
    spectra=Stored("remote_spectra", ring=True),
    path="remote_path",
    filters="remote_filters",
    doubts=Stored("remote_doubts", limits=(0, 1)),
    powers=Stored("remote_powers", limits=(0, 1e30)),
    ears_power=Stored("remote_ears_power", limits=(0, 1e30)),
    remote_power=Stored("remote_power", limits=(0, 1e30)),
    taught_s=Stored("remote_taught_s", limits=(0, _MEMORY_S)),
)
class RemotePath(NamedTuple):
    """Partition j of ear e has column 2 j + e."""

    block: int  # a partition's samples: half a frame
    early: int  # the samples by which the filter looks ahead, as far as the frames allow
    unreach: Floats1  # (block,), undoes what the windows take from each tap
    bank: Stft  # turns the frames back into sound at 16 kHz
    fft: Fft
    sounds: Floats2  # (3, _RING)
    spectra: Complex2  # (groups, partitions): X, the newest first
    path: Complex2  # (groups, LANES): H
    filters: Complex2  # the same, for the frames
    doubts: Real2  # (groups, LANES): P, over the ratio of the two powers below
    powers: Real2  # (groups, 5): E's lately at each ear, E's usually, and X's usually
    ears_power: Number  # the mean, while the partner talks
    remote_power: Number
    taught_s: Number
    work: Complex2  # (groups, 3)
    columns: Complex1  # (LANES,)


def partitions(frame: int) -> int:
    return 2 * SPAN // frame


def make_remote_path(frame: int, hop: int) -> RemotePath:
    groups, block, early = group_count(frame // 2 + 1), frame // 2, hop // 2
    analysis, synthesis = windows(frame, hop)
    places = np.arange(frame - 2 * hop, frame) - (np.arange(block) - early)[:, None]
    bank, doubts = make_stft(Grid(frame, hop, 1), 2), real_zeros(groups, LANES)
    bank.synthesis[...], doubts[...] = bank.synthesis[:, :1], _FIRST_DOUBT
    return RemotePath(
        block=block,
        early=early,
        unreach=(hop / (np.pad(analysis, frame)[places + frame] @ synthesis)).astype(np.float32),
        bank=bank,
        fft=make_fft(frame),
        sounds=np.zeros((3, _RING), np.float32),
        spectra=complex_zeros(groups, partitions(frame)),
        path=complex_zeros(groups, LANES),
        filters=complex_zeros(groups, LANES),
        doubts=doubts,
        powers=real_zeros(groups, 5),
        ears_power=number(),
        remote_power=number(),
        taught_s=number(),
        work=complex_zeros(groups, 3),
        columns=complex_zeros(LANES),
    )


@kernel
def predict_ears(state: RemotePath, frames: Frames, hop: int, group: int, ears: Complex1) -> None:
    spacing = state.block // state.bank.hop
    ears[0] = ears[1] = complex_of(0, 0)
    for j in range(len(state.spectra[0])):
        frame = remote_at(frames, hop - j * spacing, group)
        for ear in range(2):
            ears[ear] += state.filters[group, 2 * j + ear] * frame


@kernel
def keep_sounds(state: RemotePath, frames: Frames, hop: int) -> None:
    end, pending = hop * state.bank.hop, floats(state.bank.pending)
    for group in range(len(state.work)):
        state.work[group, 0], state.work[group, 1] = frames.microphones[group, 0], frames.microphones[group, 1]
        state.work[group, REMOTE] = remote_at(frames, hop, group)
    synthesise(state.bank, end, state.work)
    for n in range(end, end + state.bank.hop):
        for row in range(len(state.sounds)):
            state.sounds[row, n & (_RING - 1)] = pending[n & (len(pending) - 1), row]
        state.bank.pending[n & (len(pending) - 1)] = 0


@kernel
def _find_errors(state: RemotePath, end: int) -> tuple[float, float]:
    """Writes X, and E to `work`. Returns the power of the ears and of the remote in the block that ends at `end`."""
    fft, samples, block, ears, remote = state.fft, floats(state.fft.samples), state.block, 0.0, 0.0
    for n in range(2 * block):
        fft.samples[n] = spread(state.sounds[REMOTE, (end - 2 * block + n) & (_RING - 1)])
    forward(fft)
    for group in range(len(state.spectra)):
        x, columns = state.spectra[group], state.columns
        transpose(fft.bins, LANES * group, columns, 0)
        for j in range(len(x) - 1, 0, -1):
            x[j] = x[j - 1]
        x[0], columns[0], columns[1] = columns[0], 0, 0
        for j in range(len(x)):
            for ear in range(2):
                columns[ear] += state.path[group, 2 * j + ear] * x[j]
        transpose(columns, 0, fft.bins, LANES * group)
    inverse(fft)
    for n in range(block):
        fft.samples[n] = 0
        remote += state.sounds[REMOTE, (end - block + n) & (_RING - 1)] ** 2
        for ear in range(2):
            heard = state.sounds[ear, (end - block - state.early + n) & (_RING - 1)]
            samples[block + n, ear], ears = heard - samples[block + n, ear] / block, ears + heard * heard / 2
    forward(fft)
    for group in range(len(state.work)):
        transpose(fft.bins, LANES * group, state.columns, 0)
        state.work[group, 0], state.work[group, 1] = state.columns[0], state.columns[1]
    return ears, remote


@inline
def _finite(x: float) -> float:
    return x if 0 <= x < 1e30 else 0.0


@kernel
def _update(state: RemotePath, group: int, weight: float, rate: float, ratio: float) -> None:
    x, powers, doubts, path = state.spectra[group], state.powers[group], state.doubts[group], state.path[group]
    played, drift = spread(TINY), _DRIFT_PER_S * state.block / RATE
    for j in range(len(x)):
        played += power(x[j])
    powers[4] = minimum(maximum(powers[4] + rate * (played - powers[4]), 0), 1e30)
    soft = minimum(_LOUD * powers[4] / played, 1e4)
    for ear in range(2):
        error, expected = state.work[group, ear], spread(TINY)
        powers[ear] = minimum(maximum(0.5 * (powers[ear] + power(error)), 0), 1e30)
        powers[2 + ear] += rate * (powers[ear] - powers[2 + ear])
        for j in range(len(x)):
            expected += ratio * doubts[2 * j + ear] * power(x[j])
        scale = weight * ratio / (weight * expected + 2 * (powers[ear] + powers[2 + ear]) * (1 + soft * soft) + TINY)
        for j in range(len(x)):
            k = 2 * j + ear
            step = scale * doubts[k]
            changed = path[k] + step * conj(x[j]) * error
            path[k] = where(power(changed) < 1e12, changed, 0)
            grown = drift * (power(path[k]) * (1 / ratio) + _LEAST_DOUBT)
            doubts[k] = minimum(maximum(doubts[k] * (1 - 0.5 * step * power(x[j])) + grown, 0), _FIRST_DOUBT)


@kernel
def _take_spectra(state: RemotePath, spectra: Complex2) -> None:
    forward(state.fft)
    for group in range(len(spectra)):
        transpose(state.fft.bins, LANES * group, spectra[group], 0)


@kernel
def _confine(state: RemotePath) -> None:
    """Keep each partition to its own taps, and make its filter for the frames."""
    fft, block = state.fft, state.block
    for group in range(len(state.path)):
        transpose(state.path[group], 0, fft.bins, LANES * group)
    inverse(fft)
    for n in range(block):
        fft.samples[n], fft.samples[block + n] = fft.samples[n] * (1 / block), 0
    _take_spectra(state, state.path)
    for n in range(block):
        tap, fft.samples[n] = fft.samples[n], 0
        fft.samples[(n - state.early) & (2 * block - 1)] = tap * state.unreach[n]
    _take_spectra(state, state.filters)


@kernel
def learn_path(state: RemotePath, hop: int, weight: float) -> None:
    """From the sounds before `hop`.

    `weight`, from 0 to 1, is how surely the remote's wearer talks. Without that it would learn the noise's path.
    """
    end, step_s = hop * state.bank.hop, weight * state.block / RATE
    if end % state.block == 0:
        ears, remote = _find_errors(state, end)
        state.taught_s = min(state.taught_s + step_s, _MEMORY_S)
        rate = step_s / (state.taught_s + TINY)
        state.ears_power = _finite(state.ears_power + rate * (ears - state.ears_power))
        state.remote_power = _finite(state.remote_power + rate * (remote - state.remote_power))
        ratio = min(max(state.ears_power / (state.remote_power + TINY), 1e-8), 1e8)
        for group in range(len(state.path)):
            _update(state, group, weight, rate, ratio)
        _confine(state)


@kernel
def forget_path(state: RemotePath) -> None:
    state.taught_s = 0
    for group in range(len(state.path)):
        for k in range(LANES):
            state.path[group, k], state.filters[group, k], state.doubts[group, k] = 0, 0, _FIRST_DOUBT
