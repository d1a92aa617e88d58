"""The channel map: pick the microphones, trim them, and keep out what is not a sound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Floats1, Ints1, Real1, floats, real_zeros
from hearproc.dsp.machine.compiler import inline
from hearproc.dsp.machine.lanes import Lanes
from hearproc.dsp.machine.state import Count, count

_LARGEST = 100.0  # 40 dB over full scale: float files may pass 1, but powers must fit in float32


class Inputs(NamedTuple):
    columns: Ints1  # (microphones,), from 0
    trims: Floats1  # (microphones,), linear
    sample: Real1  # (1,)
    rejected: Count  # NaN and infinite samples


def make_inputs(columns: Sequence[int], trims_db: Sequence[float]) -> Inputs:
    trims = 10 ** (np.array(trims_db, np.float32) / 20)
    return Inputs(np.array(columns, np.int64), trims, real_zeros(1), count())


@inline
def map_channels(state: Inputs, frame: Floats1) -> Lanes:
    """One frame of the host's channels as microphones in lanes."""
    sample = floats(state.sample)[0]
    for microphone in range(len(state.columns)):
        value = frame[state.columns[microphone]]
        if abs(value) < np.inf:
            sample[microphone] = min(max(value, -_LARGEST), _LARGEST) * state.trims[microphone]
        else:
            sample[microphone] = 0
            state.rejected += 1
    return state.sample[0]
