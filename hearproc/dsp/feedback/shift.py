"""Shifting the treble by a few hertz, once there is a loop to cancel.

A steady voice repeats itself, so it looks like its own echo and biases the canceller. A shifted one no longer does.
Both ears get the same shift, which keeps their time difference.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex2, Real1, to_lanes
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import complex_of, where
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

_SHIFT_HZ, _ABOVE_HZ = 10.0, 1000.0
_LARGEST_STEP = 0.4  # radians from one hop to the next; more would flutter where they overlap


@stores(phase=Stored("shift_phase", limits=(0, 7)))
class Shift(NamedTuple):
    step: float  # radians a hop
    shifted: Real1  # (groups,), 1 for the bins that are
    phase: Number


def make_shift(frequencies_hz: np.ndarray, hop_s: float) -> Shift:
    return Shift(min(2 * math.pi * _SHIFT_HZ * hop_s, _LARGEST_STEP), to_lanes(frequencies_hz > _ABOVE_HZ), number())


@kernel
def shift_treble(state: Shift, ears: Complex2, wanted: bool) -> None:
    if wanted:
        state.phase += state.step - 2 * math.pi * (state.phase > 2 * math.pi)
        turn = complex_of(math.cos(state.phase), math.sin(state.phase))
        for group in range(len(ears)):
            for ear in range(2):
                ears[group, ear] *= where(state.shifted[group] > 0, turn, 1)
