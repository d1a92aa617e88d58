"""How far the surroundings are let in. The network says whether a conversation goes on; this smooths the change."""

import math
from typing import NamedTuple

from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

FOCUS_IN_S = 0.3
SWELL_PER_S = math.log(10) * 7 / 20  # 7 dB a second
DEEPEST = 0.008  # about what a conversation leaves of them, so the swell is even from its start


@stores(focus=Stored("focus", limits=(0, 1)), hold_s=Stored("focus_hold_s", limits=(0, 7)))
class Surroundings(NamedTuple):
    passing: bool  # False if all but the talker is always turned down, warnings too
    focus: Number  # from 0 to 1
    hold_s: Number  # from a state of an earlier release; since then the hold is in the network's memory


def make_surroundings(passing: bool) -> Surroundings:
    return Surroundings(passing, number(), number())


@kernel
def follow_conversation(state: Surroundings, conversing: bool, since_s: float) -> float:
    """Returns the share at which the surroundings pass. A moment's mistake makes only a shallow dip in it."""
    calm, state.hold_s = 1 - state.focus, max(state.hold_s - since_s, 0.0)
    calm += -since_s / FOCUS_IN_S if conversing or state.hold_s else (calm + DEEPEST) * SWELL_PER_S * since_s
    state.focus = min(max(1 - calm, 0.0), 1.0)
    return 1 - state.focus
