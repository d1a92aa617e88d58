"""Leaving each sound where it is. A beamformer gives all that it lets through the talker's interaural cues.

So each bin of the learnt filter's output is projected onto the pair of dereverberated front microphones. That makes it
one complex gain for both ears, which moves no cue: the bin is heard from wherever its loudest sound is.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import Complex1, Real1, complex_zeros, group_count, to_lanes
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import conj, power

# Time differences count up to about 1.5 kHz. Above, part of the way is enough for the level differences.
_FREQUENCIES_HZ, _AMOUNTS = (1400, 1800), (1, 0.6)


class Directions(NamedTuple):
    amounts: Real1  # (groups,), from 0 for the beamformer's cues to 1 for the microphones'
    gains: Complex1  # (groups,), of this hop


def make_directions(frequencies_hz: np.ndarray) -> Directions:
    amounts = to_lanes(np.interp(frequencies_hz, _FREQUENCIES_HZ, _AMOUNTS))
    return Directions(amounts, complex_zeros(group_count(len(frequencies_hz))))


@kernel
def project(state: Directions, group: int, z: Complex1, ears: Complex1) -> None:
    state.gains[group] = (conj(z[0]) * ears[0] + conj(z[1]) * ears[1]) * (1 / (power(z[0]) + power(z[1]) + TINY))


@kernel
def restore_cues(state: Directions, group: int, z: Complex1, ears: Complex1) -> None:
    for ear in range(2):
        ears[ear] += state.amounts[group] * (state.gains[group] * z[ear] - ears[ear])
