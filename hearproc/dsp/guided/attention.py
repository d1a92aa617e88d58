"""Where the talker may be, as the user has said, and where the network finds them."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.angles import signed
from hearproc.dsp.control_table import NOISE, Control
from hearproc.dsp.controls import Controls
from hearproc.dsp.guided.sizes import DIRECTIONS
from hearproc.dsp.machine.arrays import Doubles1, Doubles2, Real1, numbers, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

IN_FRONT, LOOKING, FOLLOWING = range(3)  # whoever talks, first in front; the one at the look; a look that turns itself
STEP_DEG = 360 // DIRECTIONS
LEAST_PRIOR = 1e-5
_WIDTH_DEG = 18  # of a look ahead, and of what is left out round an interferer
_CLEAR_LEAD = 0.12  # in the localiser's evidence
_SMOOTHING_S = 0.02  # of the direction


@stores(
    choice=Stored("attention", limits=(IN_FRONT, FOLLOWING)),
    look_deg=Stored("look_deg", limits=(-360, 360)),
    yaw_deg=Stored("yaw_deg", limits=(-360, 360)),
    marked_votes="interferer_votes",
    posterior=Stored("direction_posterior", limits=(0, 2)),
    talker_deg=Stored("talker_deg", limits=(-360, 360)),
)
class Attention(NamedTuple):
    choice: Count
    look_deg: Number  # from the nose, like every direction here
    yaw_deg: Number  # the last that was seen
    marked_votes: Doubles2  # (M − 2, DIRECTIONS), for where each marked interferer is
    prior: Real1  # DIRECTIONS values from 0 to 1, starting ahead and going right; its square weighs a direction
    posterior: Doubles1  # (DIRECTIONS,), smoothed
    talker_deg: Number
    work: Doubles1


def make_attention(microphones: int) -> Attention:
    return Attention(
        choice=count(IN_FRONT),
        look_deg=number(),
        yaw_deg=number(),
        marked_votes=np.zeros((microphones - 2, DIRECTIONS)),
        prior=real_zeros(DIRECTIONS // LANES),
        posterior=np.zeros(DIRECTIONS),
        talker_deg=number(),
        work=np.zeros(DIRECTIONS),
    )


@inline
def _bell(apart_deg: float, width_deg: float) -> float:
    return math.exp(-0.5 * (signed(apart_deg) / width_deg) ** 2)


@kernel
def _favourite(votes: Doubles1) -> int:
    best = 0
    for index in range(len(votes)):
        if votes[index] > votes[best]:
            best = index
    return best


@kernel
def marked_deg(state: Attention, interferer: int) -> float:
    """Where a marked interferer was heard, or NaN."""
    best = _favourite(state.marked_votes[interferer])
    return float(best * STEP_DEG) if state.marked_votes[interferer, best] > 0 else math.nan


@kernel
def forget_marked(state: Attention) -> None:
    for j in range(len(state.marked_votes)):
        for index in range(DIRECTIONS):
            state.marked_votes[j, index] = 0


@kernel
def _look(state: Attention, azimuth_deg: float) -> None:
    state.look_deg, state.talker_deg = azimuth_deg, signed(azimuth_deg)
    for index in range(DIRECTIONS):
        state.posterior[index] = 0.5 * _bell(index * STEP_DEG - azimuth_deg, STEP_DEG / 2)


@kernel
def _turn_head(state: Attention, yaw_deg: float) -> None:
    """What keeps still in the room moves the other way."""
    turn_deg, state.yaw_deg = signed(yaw_deg - state.yaw_deg), yaw_deg
    state.talker_deg = signed(state.talker_deg - turn_deg)
    if state.choice != IN_FRONT:
        state.look_deg = signed(state.look_deg - turn_deg)
    steps = math.floor(turn_deg / STEP_DEG)
    share = turn_deg / STEP_DEG - steps
    for index in range(DIRECTIONS):
        state.work[index] = state.posterior[(index + steps) % DIRECTIONS]
    for index in range(DIRECTIONS):
        state.posterior[index] = (1 - share) * state.work[index] + share * state.work[(index + 1) % DIRECTIONS]


@kernel
def follow(state: Attention, evidence: Real1) -> None:
    """Turn the look to the direction with the most evidence, once it leads clearly. An interferer's counts for less."""
    leads = state.work
    for index in range(DIRECTIONS):
        leads[index] = numbers(evidence)[index]
    for j in range(len(state.marked_votes)):
        azimuth_deg = marked_deg(state, j)
        if not math.isnan(azimuth_deg):
            for index in range(DIRECTIONS):
                leads[index] -= _bell(index * STEP_DEG - azimuth_deg, _WIDTH_DEG)
    best, held = _favourite(leads), math.floor(state.look_deg / STEP_DEG + 0.5) % DIRECTIONS
    if leads[best] > leads[held] + _CLEAR_LEAD:
        _look(state, signed(best * STEP_DEG))


@kernel
def expect_talker(state: Attention, controls: Controls) -> None:
    """Take up a new look, and write the prior. In a marked period, the talker is nowhere."""
    if controls.current[Control.RESET] or controls.current[Control.AUTOMATIC]:
        state.choice, state.look_deg = IN_FRONT, 0
    if controls.current[Control.YAW_DEG] != state.yaw_deg:
        _turn_head(state, controls.current[Control.YAW_DEG])
    if not math.isnan(controls.current[Control.LOOK_DEG]):
        state.choice = LOOKING
        _look(state, signed(controls.current[Control.LOOK_DEG] - state.yaw_deg))
    prior = numbers(state.prior)
    # To the side, directions are harder to tell apart, and so to state.
    look_width_deg = _WIDTH_DEG * (2 - abs(abs(signed(state.look_deg)) / 90 - 1))
    for index in range(DIRECTIONS):
        if controls.current[Control.PERIOD] >= NOISE:
            prior[index] = 0
        elif state.choice == IN_FRONT:
            prior[index] = 1
        else:
            prior[index] = _bell(index * STEP_DEG - state.look_deg, look_width_deg)


@kernel
def locate_talker(state: Attention, logits: Real1, heard: bool, hop_s: float) -> None:
    """The likeliest direction, refined by its two neighbours. Until a talker is `heard`, a look alone decides."""
    posterior, odds, summed = state.posterior, state.work, 0.0
    for index in range(DIRECTIONS):
        prior = numbers(state.prior)[index] ** 2 + LEAST_PRIOR
        logit = numbers(logits)[index] if heard or state.choice != LOOKING else 0.0
        odds[index] = prior * math.exp(min(max(logit, -80), 80))
        summed += odds[index]
    keep = math.exp(-hop_s / _SMOOTHING_S)
    for index in range(DIRECTIONS):
        posterior[index] = keep * posterior[index] + (1 - keep) * odds[index] / summed
    best = _favourite(posterior)
    left, right = posterior[(best + DIRECTIONS - 1) % DIRECTIONS], posterior[(best + 1) % DIRECTIONS]
    state.talker_deg = signed(STEP_DEG * (best + (right - left) / (left + posterior[best] + right)))
