"""A/B against the front microphones, and the loudness that makes such a comparison fair."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls
from hearproc.dsp.frames import Frames
from hearproc.dsp.machine.arrays import Complex2, Doubles1, Real1, to_lanes
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import power, spread, total
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.stft import Grid, windows

PROCESSED, UNPROCESSED, FITTED = range(3)
_MEMORY_S = 4.0
_LARGEST_GAIN = 2.0
_QUIETEST = 1e-16


@stores(powers=Stored("loudness_powers", limits=(0, 1e30)))
class Comparison(NamedTuple):
    weights: Real1  # (groups,), from a bin's power to its share of the sound's, weighted much as in ITU-R BS.1770
    powers: Doubles1  # the recent power of each side of A/B, and of the one that is heard after its fitting


def loudness_weights(frequencies_hz: np.ndarray) -> np.ndarray:
    squared = frequencies_hz**2
    return (squared / (squared + 38**2)) ** 2 * (1 + 1.5 * squared**2 / (squared**2 + 1700**4))


def make_comparison(grid: Grid) -> Comparison:
    weighting = loudness_weights(grid.frequencies_hz[: grid.frame // 2 + 1])
    return Comparison(to_lanes(weighting / (grid.frame * np.sum(windows(*grid[:2])[0] ** 2))), np.zeros(3))


@kernel
def note_loudness(state: Comparison, which: int, ears: Complex2, hop_s: float) -> None:
    summed = spread(0)
    for group in range(len(state.weights)):
        summed += state.weights[group] * (power(ears[group, 0]) + power(ears[group, 1]))
    if total(summed) < 1e30:
        state.powers[which] += (total(summed) - state.powers[which]) * hop_s / _MEMORY_S


@kernel
def compare(state: Comparison, frames: Frames, controls: Controls) -> None:
    """Move the ears towards the unprocessed sound, which has the same delay here, as far as BYPASS says."""
    amount, ears = controls.current[Control.BYPASS], frames.whole_ears
    note_loudness(state, PROCESSED, ears, controls.hop_s)
    note_loudness(state, UNPROCESSED, frames.unprocessed, controls.hop_s)
    if amount:
        matched = math.sqrt((state.powers[PROCESSED] + _QUIETEST) / (state.powers[UNPROCESSED] + _QUIETEST))
        gain = amount * (1 + controls.current[Control.MATCH_LOUDNESS] * (min(matched, _LARGEST_GAIN) - 1))
        for group in range(len(ears)):
            for ear in range(2):
                ears[group, ear] = (1 - amount) * ears[group, ear] + gain * frames.unprocessed[group, ear]
