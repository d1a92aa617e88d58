"""How far the surroundings are let in. The network says whether a conversation goes on; this smooths the change."""

from typing import NamedTuple

from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

FOCUS_IN_S, FOCUS_OUT_S = 0.3, 6.0


@stores(focus=Stored("focus", limits=(0, 1)))
class Surroundings(NamedTuple):
    passing: bool  # False if all but the talker is always turned down, warnings too
    focus: Number  # from 0 to 1


def make_surroundings(passing: bool) -> Surroundings:
    return Surroundings(passing, number())


@kernel
def follow_conversation(state: Surroundings, conversing: bool, since_s: float) -> float:
    """Returns the share at which the surroundings pass. It is a square, so that they swell at an even pace in dB."""
    state.focus = min(max(state.focus + (since_s / FOCUS_IN_S if conversing else -since_s / FOCUS_OUT_S), 0.0), 1.0)
    return (1 - state.focus) ** 2
