"""Applying the compressor's gains, interpolated in dB between the bands' centres. It adds no delay.

A steep gain is a long filter, and a short synthesis window distorts under one. So with a short hop the ears are first
synthesised, and then filtered by a second bank whose window is flat. That filter can look ahead by less than a hop,
into the half-finished samples: its broad shape has zero phase, which keeps interaural time differences, and only its
detail has minimum phase.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex2, Doubles1, complex_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, complex_of, exp, imaginary, real
from hearproc.dsp.machine.state import absent
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.path.compressor import Compressor, choose_gains
from hearproc.dsp.path.stft import Grid, Stft, analyse, make_stft, synthesise

_LONGEST_SHORT_HOP = 128
_LOOK_AHEAD = 0.55  # hops


@stores(bank="fitting")
class Fitting(NamedTuple):
    compressor: Compressor
    centres_hz: Doubles1
    shares: Complex2  # (groups, bands): the log of each bin's gain, for 1 dB in each band
    gains: Complex2  # (groups, 2)
    bank: Stft  # absent with a long hop
    spectrum: Complex2  # (groups, 2), of that bank


def make_fitting(grid: Grid, centres_hz: np.ndarray, compressor: Compressor) -> Fitting:
    position = np.log(np.maximum(grid.frequencies_hz, 1))
    shares = np.stack([np.interp(position, np.log(centres_hz), band) for band in np.eye(len(centres_hz))], axis=1)
    frame, hop, bank = grid.zones * grid.frame, grid.zones * grid.hop, absent(Stft)
    if grid.hop <= _LONGEST_SHORT_HOP and frame >= 4 * hop:
        lags = np.fft.fftfreq(frame, 1 / frame) * (np.arange(frame) != frame // 2)
        folding = 1 + np.sin(np.pi / 2 * np.clip(lags / (_LOOK_AHEAD * hop), -1, 1))
        shares = np.fft.rfft(np.fft.irfft(shares, axis=0) * folding[:, None], axis=0)
        bank = make_stft(grid, 2, _flat_windows(frame, hop))
    lanes = grid.arranged(shares * (math.log(10) / 20) + 0j)
    return Fitting(
        compressor, centres_hz.astype(float), lanes, complex_zeros(grid.groups, 2), bank, complex_zeros(grid.groups, 2)
    )


def _flat_windows(frame: int, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """The last hop has had only the falling half of a Hann window so far, which the analysis window undoes."""
    rise = np.sin(np.pi / 2 * (np.arange(hop // 4) + 0.5) / (hop // 4)) ** 2
    analysis = np.concatenate([np.ones(frame - hop), np.cos(np.pi / 2 * np.arange(hop) / hop) ** -2])
    analysis[-len(rise) :] *= 1 - rise
    return analysis, np.concatenate([rise, np.ones(hop - len(rise)), 1 - rise, np.zeros(hop - len(rise))])


@inline
def _exponential(x: Lanes) -> Lanes:
    """Of complex lanes: a series for an eighth of the angle, squared three times."""
    angle = imaginary(x) * 0.125
    squared = angle * angle
    cosine = 1 - squared * (1 / 2 - squared * (1 / 24 - squared * (1 / 720)))
    turn = complex_of(cosine, angle * (1 - squared * (1 / 6 - squared * (1 / 120 - squared * (1 / 5040)))))
    for _ in range(3):
        turn *= turn
    return turn * exp(real(x))


@kernel
def _amplify(state: Fitting, ears: Complex2) -> None:
    for group in range(len(ears)):
        for ear in range(2):
            ears[group, ear] *= state.gains[group, ear]


@kernel
def _filter_output(state: Fitting, main: Stft, end: int) -> None:
    bank, hop, last = state.bank, main.hop, len(main.pending) - 1
    for n in range(2 * hop):
        bank.recent[(end - 2 * hop + n) & last] = main.pending[(end + n) & last]
    analyse(bank, end, state.spectrum)
    _amplify(state, state.spectrum)
    synthesise(bank, end, state.spectrum)
    for n in range(end, end + hop):
        main.pending[n & last], bank.pending[n & last] = bank.pending[n & last], 0


@kernel
def _find_gains(state: Fitting, ears: Complex2) -> None:
    choose_gains(state.compressor, ears)
    gain_db = state.compressor.gain_db
    for group in range(len(ears)):
        left = right = complex_of(0, 0)
        for band in range(len(gain_db[0])):
            share = state.shares[group, band]
            left, right = left + share * gain_db[0, band], right + share * gain_db[1, band]
        state.gains[group, 0], state.gains[group, 1] = _exponential(left), _exponential(right)


@kernel
def fit_and_synthesise(state: Fitting, main: Stft, end: int, ears: Complex2) -> None:
    """Amplify `ears` (groups, 2) in place, and add them to the output of `main`. An absent fitting only does that."""
    if len(state.gains):
        _find_gains(state, ears)
    if state.bank.hop:
        synthesise(main, end, ears)
        _filter_output(state, main, end)
    if len(state.gains):
        _amplify(state, ears)
    if not state.bank.hop:
        synthesise(main, end, ears)
