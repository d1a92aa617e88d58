"""The channel map: pick the microphones, trim and align them, and keep out what is not a sound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Floats1, Ints1, Real1, floats, real_zeros
from hearproc.dsp.machine.compiler import inline
from hearproc.dsp.machine.lanes import Lanes
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

_LARGEST = 100.0  # 40 dB over full scale: float files may pass 1, but powers must fit in float32
_OVERLOAD = 16.0
_RAIL = 0.98  # from here to full scale, a sample is taken as clipped
_HEAVY, _CLIPPING_S = 0.05, 0.02  # the share of such samples that spoils a sound, and the time over which it counts
_ECHO_S = 0.3  # for which a sound stays in the convolutional filter's taps


@stores(
    recent=Stored("delay_ring", "plain", ring=True, optional=True),
    clipping=Stored("clipping", limits=(0, 9)),
    spoilt_s=Stored("spoilt_s", limits=(0, _ECHO_S)),
)
class Inputs(NamedTuple):
    clipping_rate: float  # per sample
    worn: int  # the microphones on the head; a remote one follows, and its clipping spoils nothing for them
    columns: Ints1  # (microphones,), from 0
    gains: Floats1  # (microphones,), linear; negative to invert
    delays: Ints1  # (microphones,), in samples
    recent: Real1  # a ring, whose length is a power of two
    sample: Real1  # (1,)
    rejected: Count  # NaN and infinite samples
    overloaded: Count  # samples too far over full scale to be meant so
    clipping: Number  # the recent share of frames with a clipped sample
    spoilt_s: Number  # left of the time in which the beamformer is to learn nothing


def make_inputs(columns: Sequence[int], gains: Sequence[float], delays: Sequence[int], sample_rate: int) -> Inputs:
    return Inputs(
        clipping_rate=1 / (_CLIPPING_S * sample_rate),
        worn=len(columns) // 2 * 2,
        columns=np.array(columns, np.int64),
        gains=np.array(gains, np.float32),
        delays=np.array(delays, np.int64),
        recent=real_zeros(1 << max(delays).bit_length()),
        sample=real_zeros(1),
        rejected=count(),
        overloaded=count(),
        clipping=number(),
        spoilt_s=number(),
    )


@inline
def map_channels(state: Inputs, now: int, frame: Floats1) -> Lanes:
    """Frame `now` of the host's channels as microphones in lanes."""
    recent, last, clipped = floats(state.recent), len(state.recent) - 1, False
    for m in range(len(state.columns)):
        value = frame[state.columns[m]]
        clipped |= m < state.worn and _RAIL <= abs(value) <= 1
        if not abs(value) < _OVERLOAD:
            finite = abs(value) < np.inf
            state.overloaded, state.rejected = state.overloaded + finite, state.rejected + (not finite)
            value = np.float32(min(max(value, -_LARGEST), _LARGEST) if finite else 0)
        recent[now & last, m] = value * state.gains[m]
        floats(state.sample)[0, m] = recent[(now - state.delays[m]) & last, m]
    state.clipping += state.clipping_rate * (clipped - state.clipping)
    return state.sample[0]


@inline
def clipped_lately(state: Inputs, hop_s: float) -> bool:
    """Call once a hop."""
    state.spoilt_s = _ECHO_S if state.clipping > _HEAVY else max(state.spoilt_s - hop_s, 0.0)
    return state.spoilt_s > 0
