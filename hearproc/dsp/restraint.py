"""Holding back where enhancement would do harm: when the target is alone, or when the localiser has lost it."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.hermitian import squared_norm
from hearproc.dsp.localiser import SUPPORT, Localiser
from hearproc.dsp.machine.arrays import Complex2, Doubles1
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import minimum, spread, total
from hearproc.dsp.mixture import TARGET, Mixture
from hearproc.dsp.tuning import Tuning

_GLIDE_S = 0.1


class Restraint(NamedTuple):
    tuning: Tuning
    powers: Doubles1  # (2,), under a window: the target's part of the power, and all of it
    amount: Doubles1  # (1,), from 0 for full enhancement to 1 for dereverberation alone


def make_restraint(tuning: Tuning) -> Restraint:
    return Restraint(tuning, np.zeros(2), np.zeros(1))


@kernel
def restrain(state: Restraint, mixture: Mixture, localiser: Localiser, dereverberated: Complex2, hop_s: float) -> None:
    tuning, powers, summed = state.tuning, state.powers, spread(0)
    for group in range(len(dereverberated)):
        summed += minimum(squared_norm(dereverberated[group]) * mixture.importance[group], 1e12)
    keep = math.exp(-hop_s / tuning.dominance_memory_s)
    powers[0] = keep * powers[0] + total(summed) * mixture.broadband[TARGET] * mixture.competing[TARGET]
    powers[1] = keep * powers[1] + total(summed)
    dominance = powers[0] / (powers[1] + 1e-30)
    wanted = (dominance - tuning.company_dominance) / (tuning.lone_dominance - tuning.company_dominance)
    if localiser.following[0]:
        wanted = max(wanted, 1 - localiser.averages[SUPPORT] / tuning.support_needed)
    wanted = min(max(wanted, 0.0), tuning.most_restraint)
    state.amount[0] = wanted + math.exp(-hop_s / _GLIDE_S) * (state.amount[0] - wanted)
