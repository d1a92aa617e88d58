"""The channel map: pick the microphones, trim and align them, and keep out what is not a sound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Floats1, Ints1, Real1, floats, real_zeros
from hearproc.dsp.machine.compiler import inline
from hearproc.dsp.machine.lanes import Lanes
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores

_LARGEST = 100.0  # 40 dB over full scale: float files may pass 1, but powers must fit in float32
_OVERLOAD = 16.0


@stores(recent=Stored("delay_ring", "plain", ring=True, optional=True))
class Inputs(NamedTuple):
    columns: Ints1  # (microphones,), from 0
    gains: Floats1  # (microphones,), linear; negative to invert
    delays: Ints1  # (microphones,), in samples
    recent: Real1  # a ring, whose length is a power of two
    sample: Real1  # (1,)
    rejected: Count  # NaN and infinite samples
    overloaded: Count  # samples too far over full scale to be meant so


def make_inputs(columns: Sequence[int], gains: Sequence[float], delays: Sequence[int]) -> Inputs:
    return Inputs(
        columns=np.array(columns, np.int64),
        gains=np.array(gains, np.float32),
        delays=np.array(delays, np.int64),
        recent=real_zeros(1 << max(delays).bit_length()),
        sample=real_zeros(1),
        rejected=count(),
        overloaded=count(),
    )


@inline
def map_channels(state: Inputs, now: int, frame: Floats1) -> Lanes:
    """Frame `now` of the host's channels as microphones in lanes."""
    recent, last = floats(state.recent), len(state.recent) - 1
    for m in range(len(state.columns)):
        value = frame[state.columns[m]]
        if not abs(value) < _OVERLOAD:
            finite = abs(value) < np.inf
            state.overloaded, state.rejected = state.overloaded + finite, state.rejected + (not finite)
            value = np.float32(min(max(value, -_LARGEST), _LARGEST) if finite else 0)
        recent[now & last, m] = value * state.gains[m]
        floats(state.sample)[0, m] = recent[(now - state.delays[m]) & last, m]
    return state.sample[0]
