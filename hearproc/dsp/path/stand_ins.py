"""Getting by with faulty microphones, so that no ear falls silent."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls
from hearproc.dsp.frames import Frames
from hearproc.dsp.machine.arrays import Complex1, Complex2, Doubles1, Ints1, complex_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import complex_of, power, spread, total
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

# Of the second loudest microphone's power, since a touch makes one alone far louder than the rest.
DEAD, DEAD_DEVICE = 1e-3, 1e-5  # of the others' power
_PATIENCE_S = 0.05
_SETTLED_S = 1.0


@stores(
    silent_s=Stored("microphone_silent_s", limits=(0, 1)),
    arrangement="microphone_arrangement",
    arranged_s=Stored("microphone_arranged_s", limits=(0, _SETTLED_S)),
)
class StandIns(NamedTuple):
    across: bool  # whether the other device stands in for one that is all dead
    silent_s: Doubles1  # (M,), rises while a microphone seems dead and falls while it does not
    powers: Doubles1  # (M,)
    sources: Ints1  # (M,), which microphone fills each place; -1 for none
    heard: Complex1  # (M,), of the group in hand
    arrangement: Count  # a number that stands for the sources and their polarities
    arranged_s: Number  # for how long it has held


def make_stand_ins(microphones: int, across: bool) -> StandIns:
    silent_s, powers = np.zeros((2, microphones))
    return StandIns(across, silent_s, powers, np.arange(microphones), complex_zeros(microphones), count(), number())


@kernel
def _listen(state: StandIns, microphones: Complex2, hop_s: float) -> None:
    loudest = second = 0.0
    for m in range(len(state.powers)):
        summed = spread(0)
        for group in range(len(microphones)):
            summed += power(microphones[group, m])
        state.powers[m] = total(summed)
        loudest, second = max(loudest, state.powers[m]), max(second, min(loudest, state.powers[m]))
    if loudest > 0:
        for m in range(len(state.powers)):
            neighbour = 0.0
            for other in range(m % 2, len(state.powers), 2):
                neighbour = max(neighbour, state.powers[other])
            usual = second if len(state.powers) > 2 else loudest
            # The head's shadow falls on a whole device, so a device must be far quieter to count as dead.
            dead = state.powers[m] < DEAD * min(usual, neighbour) or state.powers[m] < DEAD_DEVICE * usual
            state.silent_s[m] = min(max(state.silent_s[m] + (hop_s if dead else -hop_s), 0), 2 * _PATIENCE_S)


@inline
def _bit(controls: Controls, control: int, microphone: int) -> int:
    return int(controls.current[control]) >> microphone & 1


@kernel
def _choose(state: StandIns, controls: Controls) -> bool:
    """A device's first good microphone takes the front place. Returns whether anything is to change."""
    places, changed = len(state.sources), controls.current[Control.INVERTED] > 0
    for m in range(places):
        source = min(m ^ (int(controls.current[Control.REORDERED]) >> 3 * m & 7), places - 1)
        unfit = state.silent_s[source] > _PATIENCE_S or _bit(controls, Control.EXCLUDED, source)
        state.sources[m] = -1 if unfit else source
        changed |= state.sources[m] != m
    for m in range(2, places):
        if state.sources[m % 2] < 0:
            state.sources[m % 2], state.sources[m] = state.sources[m], -1
    for side in range(2):
        if state.sources[side] < 0:
            across = state.across and state.sources[1 - side] >= 0
            for m in range(side, places, 2):
                state.sources[m] = state.sources[m ^ 1] if across else m
    return changed


@kernel
def _rearranged(state: StandIns, controls: Controls) -> bool:
    arrangement = int(controls.current[Control.INVERTED])
    for m in range(len(state.sources)):
        arrangement = arrangement << 4 | state.sources[m] + 1
    changed, settled = arrangement != state.arrangement, state.arranged_s >= _SETTLED_S
    state.arrangement = arrangement
    state.arranged_s = 0.0 if changed else min(state.arranged_s + controls.hop_s, _SETTLED_S)
    return changed and settled


@kernel
def _substitute(state: StandIns, controls: Controls, frames: Frames) -> None:
    heard, microphones = state.heard, frames.whole_microphones
    for group in range(len(microphones)):
        for m in range(len(heard)):
            heard[m] = microphones[group, m] * (1 - 2 * _bit(controls, Control.INVERTED, m))
        for m in range(len(heard)):
            microphones[group, m] = heard[state.sources[m]] if state.sources[m] >= 0 else complex_of(0, 0)


@kernel
def replace_faulty(state: StandIns, controls: Controls, frames: Frames) -> bool:
    """A place that is left empty is silent, which the head model allows for.

    Returns whether the microphones have just changed, after they had settled.
    """
    _listen(state, frames.microphones, controls.hop_s)
    replace_again(state, controls, frames)
    return _rearranged(state, controls)


@kernel
def replace_again(state: StandIns, controls: Controls, frames: Frames) -> None:
    """Those that were last found faulty, whatever the spectra now hold."""
    if _choose(state, controls):
        _substitute(state, controls, frames)


@kernel
def fall_back(state: StandIns, microphones: Complex2, ears: Complex2, amount: float) -> None:
    """Move each ear `amount` of the way to its device's mean, which holds the talker whichever microphone is which."""
    if amount:
        for ear in range(2):
            present = 0
            for m in range(ear, len(state.sources), 2):
                present += state.sources[m] >= 0
            for group in range(len(ears)):
                mixed = (1 - amount) * ears[group, ear]
                for m in range(ear, len(state.sources), 2):
                    mixed += microphones[group, m] * (amount / max(present, 1))
                ears[group, ear] = mixed
