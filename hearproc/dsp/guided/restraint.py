"""Holding back where enhancement would do harm: at first, when the target is alone, and when it is lost."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.localiser import SUPPORT, Localiser
from hearproc.dsp.guided.loudness import NOW, PEAK, PROMINENCE, SPATIAL, Loudness
from hearproc.dsp.guided.mixture import DIFFUSE, TARGET, Mixture
from hearproc.dsp.guided.tuning import Tuning
from hearproc.dsp.hermitian import SILENCE
from hearproc.dsp.machine.arrays import Doubles1
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.stored import stores

_GLIDE_S = 0.1


@stores(powers="restraint_powers", settled="restraint_settled", amount="restraint")
class Restraint(NamedTuple):
    tuning: Tuning
    powers: Doubles1  # (2,), under a window: the target's part of the power, and all of it
    settled: Doubles1  # (1,), rises to 1 while the classes part
    amount: Doubles1  # (1,), from 0 for full enhancement to 1 for dereverberation alone


def make_restraint(tuning: Tuning) -> Restraint:
    return Restraint(tuning, np.zeros(2), np.zeros(1), np.zeros(1))


@kernel
def restrain(state: Restraint, loudness: Loudness, mixture: Mixture, localiser: Localiser, hop_s: float) -> None:
    tuning, powers = state.tuning, state.powers
    glide = math.exp(-hop_s / _GLIDE_S)
    if not loudness.levels[NOW] > SILENCE:
        return
    if not loudness.levels[SPATIAL]:
        state.amount[0] = 1 + glide * (state.amount[0] - 1)
        return
    keep, weight = math.exp(-hop_s / tuning.dominance_memory_s), loudness.levels[NOW] / loudness.levels[PEAK]
    # Far above the noise, diffuse sound is a talker's reverberation, and the talker may well be the target.
    wanted_share = mixture.activity[TARGET] + loudness.levels[PROMINENCE] * mixture.activity[DIFFUSE]
    powers[0] = keep * powers[0] + weight * wanted_share * mixture.competing[TARGET]
    powers[1] = keep * powers[1] + weight
    state.settled[0] = min(state.settled[0] + hop_s / tuning.settling_s, 1)
    alone = (powers[0] / powers[1] - tuning.company_dominance) / (tuning.lone_dominance - tuning.company_dominance)
    lost = 1 - localiser.averages[SUPPORT] / tuning.support_needed if localiser.following[0] else 0.0
    unsure = tuning.first_restraint * (1 - state.settled[0])
    wanted = min(max(min(alone, tuning.first_restraint + state.settled[0]), lost, unsure), tuning.most_restraint)
    state.amount[0] = wanted + glide * (state.amount[0] - wanted)
