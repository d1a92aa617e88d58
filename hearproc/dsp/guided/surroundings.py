"""What the wearer hears of the surroundings: all but wind while nobody talks, and warnings at any time.

They come from the front microphones as they are, and so from where they are. The filters go on learning underneath.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS, Bands, in_bins
from hearproc.dsp.guided.network import SCENES
from hearproc.dsp.guided.postfilter import WARNING_MASK, WIND_MASK, Ends, ramp
from hearproc.dsp.machine.arrays import Complex1, Doubles1, Floats2
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

_SPEECH, _MUSIC, _WARNING, _WIND = map(SCENES.index, ("speech", "music", "warning", "wind"))
LONGEST_HOLD_S = 7.0
_IN_S, _OUT_S = 0.3, 4.0
_EARNED = 12.0  # seconds of hold, for a second of sure speech
# Each ramp takes the network's probabilities between its ends from 0 to 1. Of a pair, the second holds in doubt: a song
# or a siren can pass for a talker, and a held note for a warning.
_SPEECH_RAMPS, _SPEECH_DOUBT = ((0.55, 0.9), (0.93, 0.99)), (0.0, 0.5)
_WARNING_RAMPS, _WARNING_DOUBT = ((0.5, 0.85), (0.9, 0.99)), (0.05, 0.2)
_WARNING_MASK_RAMPS, _WIND_RAMP = ((0.25, 0.8), (0.5, 0.95)), (0.2, 0.7)
_NEIGHBOUR = 0.7  # of a warning's mask in the next band, where a siren will be in a moment
_ATTACK_S, _RELEASE_S = 0.005, 0.06


@stores(
    hold_s=Stored("focus_hold_s", limits=(0, LONGEST_HOLD_S)),
    focus=Stored("focus", limits=(0, 1)),
    shares=Stored("surroundings_shares", limits=(0, 1)),
)
class Surroundings(NamedTuple):
    hold_s: Number  # for which it stays focused with no further word
    focus: Number  # from 0 to 1
    shares: Floats2  # (BANDS, 1), of the front microphones in the output


def make_surroundings() -> Surroundings:
    return Surroundings(number(), number(), np.ones((BANDS, 1), np.float32))


@inline
def _ends(ramps: tuple[Ends, Ends], doubt: float) -> Ends:
    usual, strict = ramps
    return usual[0] + doubt * (strict[0] - usual[0]), usual[1] + doubt * (strict[1] - usual[1])


@kernel
def follow_conversation(state: Surroundings, scenes: Doubles1, told: bool, hop_s: float) -> None:
    """Each word earns some hold. So a sentence bridges a long pause, and a mistake is soon forgotten."""
    doubt = ramp(max(scenes[_MUSIC], scenes[_WARNING]), _SPEECH_DOUBT)
    earned = _EARNED * ramp(scenes[_SPEECH], _ends(_SPEECH_RAMPS, doubt))
    state.hold_s = min(max(state.hold_s + (earned - 1) * hop_s, 0.0), LONGEST_HOLD_S)
    change = hop_s / _IN_S if told or state.hold_s > 0 else -hop_s / _OUT_S
    state.focus = min(max(state.focus + change, 0.0), 1.0)


@kernel
def share_out(state: Surroundings, scenes: Doubles1, masks: Floats2, hop_s: float) -> None:
    doubt, windy = ramp(scenes[_MUSIC], _WARNING_DOUBT), ramp(scenes[_WIND], _WIND_RAMP)
    warning, mask_ends = ramp(scenes[_WARNING], _ends(_WARNING_RAMPS, doubt)), _ends(_WARNING_MASK_RAMPS, doubt)
    attack, release = 1 - math.exp(-hop_s / _ATTACK_S), 1 - math.exp(-hop_s / _RELEASE_S)
    for band in range(BANDS):
        # Squared, so that noise comes back at an even pace in dB.
        calm = (1 - state.focus) ** 2 * (1 - windy * masks[band, WIND_MASK])
        beside = max(masks[max(band - 1, 0), WARNING_MASK], masks[min(band + 1, BANDS - 1), WARNING_MASK])
        warned = warning * ramp(max(masks[band, WARNING_MASK], _NEIGHBOUR * beside), mask_ends)
        change = max(calm, warned) - state.shares[band, 0]
        state.shares[band, 0] += change * (attack if change > 0 or windy > warning else release)


@inline
def let_through(state: Surroundings, bands: Bands, group: int, microphones: Complex1, ears: Complex1) -> None:
    share = in_bins(bands, group, state.shares, 0)
    for ear in range(2):
        ears[ear] += share * (microphones[ear] - ears[ear])
