"""The config's own sound in place of a stage's block that is not there.

It starts at the level that was just heard, and fades to its own. When blocks come again, they are faded in.
"""

from typing import NamedTuple

from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import Real1, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, minimum, sqrt
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

_OWN_S, _RETURN_S, _MEMORY_S = 0.3, 0.05, 0.05
_LARGEST_GAIN = 4.0


@stores(
    before=Stored("own_power", "plain", (0, 1e30), ring=True, optional=True),
    after=Stored("heard_power", "plain", (0, 1e30), ring=True, optional=True),
    held=Stored("held", "plain", (0, _LARGEST_GAIN), ring=True, optional=True),
    arrived=Stored("arrived", limits=(0, 1), ring=True),
    share=Stored("share", limits=(0, 1), ring=True),
    risen=Stored("risen", limits=(0, 1), ring=True),
)
class Standby(NamedTuple):
    step_s: float  # between two calls of `advance`; infinite for no fades at all
    before: Real1  # the recent power of the own sound
    after: Real1  # and of what was heard
    held: Real1  # the gain between them, when blocks stopped coming
    arrived: Count
    share: Number  # of the stage's sound
    risen: Number  # from 0 for the gain `held`, to 1 for none


def make_standby(step_s: float, size: int) -> Standby:
    return Standby(step_s, real_zeros(size), real_zeros(size), real_zeros(size), count(1), number(1), number(1))


@kernel
def notice(state: Standby, arrived: bool) -> None:
    if state.arrived and not arrived:
        for index in range(len(state.held)):
            state.held[index] = minimum(sqrt((state.after[index] + TINY) / (state.before[index] + TINY)), _LARGEST_GAIN)
        state.share = state.risen = 0
    state.arrived = arrived


@inline
def advance(state: Standby) -> None:
    if state.arrived:
        state.share = min(state.share + state.step_s / _RETURN_S, 1.0)
    else:
        state.risen = min(state.risen + state.step_s / _OWN_S, 1.0)


@inline
def blend(state: Standby, index: int, own: Lanes, made: Lanes) -> Lanes:
    """`made` may be anything, unless it has arrived."""
    heard = made
    if state.share < 1:
        heard = own * (state.held[index] * (1 - state.risen) + state.risen)
        if state.arrived:
            heard += (made - heard) * state.share
    return heard


@inline
def note_powers(state: Standby, index: int, own: Lanes, heard: Lanes) -> None:
    rate = min(state.step_s / _MEMORY_S, 1.0)
    state.before[index] += (minimum(own, 1e29) - state.before[index]) * rate
    state.after[index] += (minimum(heard, 1e29) - state.after[index]) * rate
