"""The user's stages on blocks of samples, at 16 kHz and before the filter bank.

The microphones go on beside them, with the same delay: they are what is judged for faults, what A/B plays, and what
the level guard measures against. What the stages made is the filter bank's twin.
"""

import math
from typing import NamedTuple

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import Real1, real_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import Lanes
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.relay import Relay, hand_over, made_of, next_block, take
from hearproc.dsp.path.standby import Standby, advance, blend, make_standby, note_powers, notice
from hearproc.dsp.path.stft import TWIN, Stft, note_sample

_SEAM_DECAY = math.exp(-1 / (0.002 * RATE))


@stores(
    own=Stored("own", "plain", ring=True, optional=True),
    last=Stored("last", "plain", ring=True),
    seam=Stored("seam", "plain", ring=True),
    filled=Stored("filled", limits=(0, 2**44), ring=True),
)
class Waveform(NamedTuple):
    """A sample has the microphones in its lanes."""

    relay: Relay
    deadline: int  # samples
    standby: Standby
    own: Real1  # a ring as long as the whole delay
    last: Real1  # (1,), the latest sample that was heard
    seam: Real1  # (1,), what is left of the step from the stage's sound to the own one
    filled: Count  # samples of the next block


def blocks_under_way(block: int, deadline: int) -> int:
    return deadline // block + 2


def make_waveform(relay: Relay, deadline: int, delay: int) -> Waveform:
    """`delay` is all of it: the block, the deadline and the stages' own."""
    samples = real_zeros(delay), real_zeros(1), real_zeros(1)
    return Waveform(relay, deadline, make_standby(1 / RATE, 1), *samples, count())


@kernel
def pass_waveform(state: Waveform, stft: Stft, index: int, microphones: Lanes) -> Lanes:
    """Takes sample `index`, and returns the microphones as they were, by the whole delay earlier."""
    relay, standby, length = state.relay, state.standby, len(state.relay.made[0])
    own, position = state.own[index % len(state.own)], state.filled % length
    back, place = divmod(position - length - state.deadline, length)
    block, flowing = max(relay.sent[0] + back, 0), standby.arrived
    if not place:
        notice(standby, take(relay, block))
    advance(standby)
    heard = blend(standby, 0, own, made_of(relay, block)[place])
    if flowing and not standby.arrived:
        state.seam[0] = state.last[0] - heard
    state.last[0], state.seam[0] = heard + state.seam[0], state.seam[0] * _SEAM_DECAY
    note_powers(standby, 0, own * own, heard * heard)
    note_sample(stft, index, TWIN, state.last[0])
    state.own[index % len(state.own)] = microphones
    state.filled = (position + 1) % length
    if not state.filled:
        given = next_block(relay)
        for k in range(length):
            given[k] = state.own[(index + 1 - length + k) % len(state.own)]
        hand_over(relay)
    return own
