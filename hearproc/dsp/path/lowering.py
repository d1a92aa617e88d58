"""Frequency lowering: above its start, f → start · (f / start)^(1 / ratio), the same at both ears.

The analysis window ends abruptly, so neighbouring harmonics leak into each other, and moving its bins would warble.
So the partials are found under a window that is tapered once more, and each is made again as a sinusoid at its new
frequency, with its own phase and level at each ear. That window is older, so a sudden change of level is taken from the
newer one.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.controls import ramp
from hearproc.dsp.frames import Frames
from hearproc.dsp.machine.arrays import Doubles1, Floats2, Floats3, Floats4, Ints1, floats
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.stft import Grid, windows

_FADE_S = 0.05
_EDGE_HZ = 250.0  # above the start, over which the sound as it came fades out
_FRACTIONS = 16  # of a bin, to which a sinusoid's shape is known
_STEADY = 1.4  # the two windows' powers differ by less than this in a steady sound
_LARGEST_ONSET = 100.0  # in power


@stores(
    amount=Stored("refit_lowering_amount", limits=(0, 1)),
    start_hz=Stored("refit_lowering_start_hz", limits=(0, 20000)),
    ratio=Stored("refit_lowering_ratio", limits=(1, 10)),
    tapered=Stored("lowering_spectrum", ring=True),
    turns=Stored("lowering_turns", limits=(-7, 7), ring=True),
)
class Lowering(NamedTuple):
    """Spectra here are (bins, 2, 2): the whole band in rising order, the ears, and the real and imaginary part."""

    code: Count  # the address of `lower`, once a fitting has needed it
    amount: Number
    start_hz: Number
    ratio: Number
    spacing_hz: float
    advance: float  # radians a hop, for a frequency of one bin
    middle: float  # the same, from the frame's start to the tapered window's centre of mass
    newest: float  # the same, to the middle of the synthesis window
    energy: float  # of a sinusoid of unit amplitude, under the tapered window
    plain_energy: float
    bins: Ints1  # (groups × lanes,), what each lane holds; −1 for nothing
    shapes: Floats3  # (_FRACTIONS + 1, bins round it, 2): a unit sinusoid's spectrum, with no phase at `newest`
    spectrum: Floats3
    tapered: Floats3
    before: Floats3  # the last hop's `tapered`
    lowered: Floats3
    powers: Floats2  # (bins, 3), of `tapered`: each ear's, and their sum
    turns: Doubles1  # (bins,), the phase that has been added to the partial there


def make_lowering(grid: Grid, start_hz: float, ratio: float) -> Lowering:
    (frame, hop, _), bins = grid, len(grid.frequencies_hz)
    window, time = windows(frame, hop)[0], 2 * np.pi * np.arange(frame) / frame
    tapered, newest, reach = window * (0.5 - 0.5 * np.cos(time)), time[-hop], max(2 * frame // hop, 8)
    apart = np.arange(-reach, reach + 1)
    shapes = np.fft.fft(window * np.exp(1j * np.outer(np.arange(_FRACTIONS + 1) / _FRACTIONS, time - newest)))
    shapes = np.ascontiguousarray(shapes[:, apart % frame] * (abs(apart) < frame // 2), np.complex64)
    return Lowering(
        code=count(),
        amount=number(ratio > 1),
        start_hz=number(start_hz),
        ratio=number(ratio),
        spacing_hz=RATE / frame,
        advance=2 * np.pi * hop / frame,
        middle=tapered @ time / tapered.sum(),
        newest=newest,
        energy=frame * tapered @ tapered,
        plain_energy=frame * window @ window,
        bins=grid.arranged(np.arange(bins) + 1).ravel().astype(np.int64) - 1,
        shapes=shapes.view(np.float32).reshape(*shapes.shape, 2),
        spectrum=np.full((bins, 2, 2), 0, np.float32),
        tapered=np.full((bins, 2, 2), 0, np.float32),
        before=np.full((bins, 2, 2), 0, np.float32),
        lowered=np.full((bins, 2, 2), 0, np.float32),
        powers=np.full((bins, 3), 0, np.float32),
        turns=np.full(bins, 0.0),
    )


@inline
def follow_lowering(state: Lowering, start_hz: float, ratio: float, hop_s: float) -> None:
    """It fades in and out. Another setting is taken at once: each partial goes on with its phase."""
    state.amount = min(max(state.amount + (hop_s if ratio > 1 else -hop_s) / _FADE_S, 0.0), 1.0)
    if ratio > 1 or not state.amount:
        state.start_hz, state.ratio = start_hz, ratio


@inline
def _at(spectrum: Floats3, k: int, ear: int) -> complex:
    return complex(spectrum[k, ear, 0], spectrum[k, ear, 1])


@kernel
def _taper(state: Lowering, first: int) -> float:
    """Returns the factor on the power that brings the tapered window's level up to date."""
    plain, tapered, start = 1e-30, 1e-30, (state.start_hz + _EDGE_HZ) / state.spacing_hz
    for k in range(first, len(state.spectrum) - 1):
        for ear in range(2):
            here = _at(state.spectrum, k, ear)
            value = 0.5 * here - 0.25 * (_at(state.spectrum, k - 1, ear) + _at(state.spectrum, k + 1, ear))
            for part in range(2):
                state.before[k, ear, part] = state.tapered[k, ear, part]
            state.tapered[k, ear, 0], state.tapered[k, ear, 1] = value.real, value.imag
            state.powers[k, ear] = value.real**2 + value.imag**2
            if k > start:
                plain, tapered = plain + here.real**2 + here.imag**2, tapered + state.powers[k, ear]
        state.powers[k, 2] = state.powers[k, 0] + state.powers[k, 1]
    ratio = plain / state.plain_energy / (tapered / state.energy)
    return min(ratio / min(max(ratio, 1 / _STEADY), _STEADY), _LARGEST_ONSET)


@kernel
def _add_sinusoid(state: Lowering, spectrum: Floats3, position: float, left: complex, right: complex) -> None:
    """`position` is in bins, and the ears' amplitudes have their phase at `newest`."""
    whole, reach = int(position), len(state.shapes[0]) // 2
    shape, turn = state.shapes[int((position - whole) * _FRACTIONS + 0.5)], cmath.rect(1.0, -whole * state.newest)
    left, right = left * turn, right * turn
    for k in range(max(whole - reach, 0), min(whole + reach + 1, len(spectrum))):
        factor = complex(shape[k - whole + reach, 0], shape[k - whole + reach, 1])
        for ear in range(2):
            value = factor * (right if ear else left)
            spectrum[k, ear, 0] += value.real
            spectrum[k, ear, 1] += value.imag


@inline
def _amplitude(state: Lowering, peak: int, low: int, high: int, ear: int) -> complex:
    """With the power of all its bins, and its phase at `middle`."""
    summed = 0.0
    for k in range(low, high):
        summed += state.powers[k, ear]
    size = math.sqrt(summed / state.energy / (state.powers[peak, ear] + 1e-30))
    return _at(state.tapered, peak, ear) * cmath.rect(size, peak * state.middle)


@kernel
def _move_partial(state: Lowering, peak: int, low: int, high: int, gain: float) -> None:
    moved, start = 0j, state.start_hz / state.spacing_hz
    for ear in range(2):
        moved += _at(state.tapered, peak, ear) * _at(state.before, peak, ear).conjugate()
    apart = cmath.phase(moved * cmath.rect(1.0, -peak * state.advance)) / state.advance
    position = peak + min(max(apart, -1.0), 1.0)
    if not (position > start and abs(moved) < 1e30):
        return
    goal = start * math.exp(math.log(position / start) / state.ratio)
    turn = (state.turns[peak] + (goal - position) * state.advance) % (2 * math.pi)
    for k in range(low, high):
        state.turns[k] = turn
    left, right = _amplitude(state, peak, low, high, 0), _amplitude(state, peak, low, high, 1)
    factor = cmath.rect(gain, turn)
    _add_sinusoid(state, state.lowered, goal, left * factor, right * factor)
    if (position - start) * state.spacing_hz < 1.5 * _EDGE_HZ:  # what is left of it would beat with its lowered self
        factor = -cmath.rect(min(gain, 1.0), position * (state.newest - state.middle))
        _add_sinusoid(state, state.spectrum, position, left * factor, right * factor)


@kernel
def _gather(state: Lowering, lanes: Floats4) -> None:
    for place in range(len(state.bins)):
        k = state.bins[place]
        if k >= 0:
            for ear in range(2):
                for part in range(2):
                    state.spectrum[k, ear, part] = lanes[place >> 3, ear, part, place & 7]
                    state.lowered[k, ear, part] = 0


@kernel
def _scatter(state: Lowering, lanes: Floats4) -> None:
    for place in range(len(state.bins)):
        k = state.bins[place]
        if k >= 0:
            edge = ramp(k * state.spacing_hz - state.start_hz, 0, _EDGE_HZ)
            kept = 1 - edge * edge * (3 - 2 * edge)
            for ear in range(2):
                for part in range(2):
                    old = lanes[place >> 3, ear, part, place & 7]
                    new = kept * state.spectrum[k, ear, part] + state.lowered[k, ear, part]
                    lanes[place >> 3, ear, part, place & 7] = old + state.amount * (new - old)


@kernel
def lower(state: Lowering, frames: Frames) -> None:
    """Change the ears in place. A partial reaches from one trough of the spectrum to the next."""
    _gather(state, floats(frames.whole_ears))
    low, last = max(int(state.start_hz / state.spacing_hz) - 3, 1), len(state.spectrum) - 1
    gain, peak = math.sqrt(_taper(state, low)), low
    for k in range(peak + 1, last + 1):
        rises = k < last and state.powers[k, 2] > state.powers[k - 1, 2]
        if k == last or (rises and peak < k - 1):
            _move_partial(state, peak, low, k, gain)
            low = k
        if rises:
            peak = k
    _scatter(state, floats(frames.whole_ears))
