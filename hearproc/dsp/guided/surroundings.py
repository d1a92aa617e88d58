"""What the wearer hears of the surroundings: all but wind while nobody talks, and warnings at any time.

They come from the front microphones as they are, and so from where they are. The filters go on learning underneath.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS, Bands, in_bins
from hearproc.dsp.guided.network import SCENES
from hearproc.dsp.guided.postfilter import WARNING_MASK, WIND_MASK
from hearproc.dsp.machine.arrays import Complex1, Doubles1, Floats2
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

_SPEECH, _WARNING, _WIND = map(SCENES.index, ("speech", "warning", "wind"))
LONGEST_HOLD_S = 7.0
_IN_S, _OUT_S = 0.3, 4.0


@stores(
    hold_s=Stored("focus_hold_s", limits=(0, LONGEST_HOLD_S)),
    focus=Stored("focus", limits=(0, 1)),
    shares=Stored("surroundings_shares", limits=(0, 1)),
)
class Surroundings(NamedTuple):
    hold_s: Number  # for which it stays focused with no further word
    focus: Number  # from 0 to 1
    shares: Floats2  # (BANDS, 1), of the front microphones in the output
    t: Doubles1


def make_surroundings() -> Surroundings:
    return Surroundings(
        number(),
        number(),
        np.ones((BANDS, 1), np.float32),
        np.array([0.5, 0.9, 12, 0.3, 0.7, 0.1, 0.6, 0.06, 0.2, 0.7, 0.7]),
    )


@inline
def _ramp(x: float, low: float, high: float) -> float:
    return min(max((x - low) / (high - low), 0.0), 1.0)


@kernel
def follow_conversation(state: Surroundings, scenes: Doubles1, told: bool, hop_s: float) -> None:
    """Each word earns some hold. So a sentence bridges a long pause, and a mistake is soon forgotten."""
    earned = state.t[2] * _ramp(scenes[_SPEECH], state.t[0], state.t[1])
    state.hold_s = min(max(state.hold_s + (earned - 1) * hop_s, 0.0), LONGEST_HOLD_S)
    change = hop_s / _IN_S if told or state.hold_s > 0 else -hop_s / _OUT_S
    state.focus = min(max(state.focus + change, 0.0), 1.0)


@kernel
def share_out(state: Surroundings, scenes: Doubles1, masks: Floats2, hop_s: float) -> None:
    t = state.t
    warning, windy = _ramp(scenes[_WARNING], t[3], t[4]), _ramp(scenes[_WIND], t[8], t[9])
    attack, release = 1 - math.exp(-hop_s / 0.005), 1 - math.exp(-hop_s / t[7])
    for band in range(BANDS):
        # Squared, so that noise comes back at an even pace in dB.
        calm = (1 - state.focus) ** 2 * (1 - windy * masks[band, WIND_MASK])
        beside = max(masks[max(band - 1, 0), WARNING_MASK], masks[min(band + 1, BANDS - 1), WARNING_MASK])
        change = (
            max(calm, warning * _ramp(max(masks[band, WARNING_MASK], t[10] * beside), t[5], t[6]))
            - state.shares[band, 0]
        )
        state.shares[band, 0] += change * (attack if change > 0 or windy > warning else release)


@inline
def let_through(state: Surroundings, bands: Bands, group: int, microphones: Complex1, ears: Complex1) -> None:
    share = in_bins(bands, group, state.shares, 0)
    for ear in range(2):
        ears[ear] += share * (microphones[ear] - ears[ear])
