"""The sound above 8 kHz: each ear's front microphone, with the gain that the octave below it was just given.

A fricative reaches across that line, so what was kept under it is worth keeping over it. That holds for whatever made
the ears' spectra, a user's stage too.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.frames import Frames
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import Real1, to_lanes
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import power, spread, total

_FOLLOWED_HZ = 5000, 7000  # a bin's weight rises from 0 to 1 between these
_LARGEST_GAIN = 4.0


class UpperBand(NamedTuple):
    weights: Real1  # (groups,), of the first zone


def make_upper_band(frequencies_hz: np.ndarray) -> UpperBand:
    return UpperBand(to_lanes(np.interp(frequencies_hz, _FOLLOWED_HZ, (0, 1))))


@kernel
def follow_lower_band(state: UpperBand, frames: Frames) -> None:
    lower = len(frames.ears)
    if len(frames.whole_ears) > lower:
        for ear in range(2):
            before, after = spread(TINY), spread(TINY)
            for group in range(lower // 2, lower):
                before += state.weights[group] * power(frames.unprocessed[group, ear])
                after += state.weights[group] * power(frames.ears[group, ear])
            gain = min(math.sqrt(total(after) / total(before)), _LARGEST_GAIN)
            for group in range(lower, len(frames.whole_ears)):
                frames.whole_ears[group, ear] = frames.unprocessed[group, ear] * gain
