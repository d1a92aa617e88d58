"""Following the target once marks have said what is not the target.

Whitening by the marked covariance makes the noise and the interferers look alike from every direction, so what
stands out is the target. A cumulative-sum test turns the look: fast for a clear talker, and slowly for a faint one.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.calibration import Calibration
from hearproc.dsp.hermitian import TINY, combine, factorise, inner, load_diagonal, mean_diagonal, whiten
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex3,
    Doubles1,
    Ints1,
    Real1,
    complex_zeros,
    group_count,
    to_lanes,
)
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import maximum, power, spread, sqrt, total
from hearproc.dsp.mixture import FIRST_SECTOR, SECTOR_DEG, TARGET, Mixture
from hearproc.dsp.model import Model, diffuse_sound, direct_sound, nearest
from hearproc.dsp.tuning import Tuning

STEP_DEG = 15
VOTES, WINDOW, SUPPORT = range(3)  # places in Localiser.averages
_LEVEL_MEMORY_S = 5.0
_LOADING = 0.01


class Localiser(NamedTuple):
    tuning: Tuning
    following: Ints1  # (1,)
    importance: Real1  # (groups,)
    whitening: Complex3  # (groups, M, M), the factor of the marked covariance
    directions: Complex3  # (groups, azimuths, M), the head model whitened, of unit norm
    votes: Doubles1  # (azimuths,), summed over the groups since the last decision
    averages: Doubles1  # the mean vote summed under a window, that window's sum, and the look's lead over the mean
    evidence_s: Doubles1  # (azimuths,), how far each is ahead of the look
    work: Complex1


def make_localiser(frequencies_hz: np.ndarray, microphones: int, tuning: Tuning) -> Localiser:
    groups, m, azimuths = group_count(len(frequencies_hz)), microphones, 360 // STEP_DEG
    importance = (frequencies_hz > 150) * (frequencies_hz < 7000) / (1 + (frequencies_hz / 2500) ** 2)
    return Localiser(
        tuning=tuning,
        following=np.zeros(1, np.int64),
        importance=to_lanes(importance / importance.sum()),
        whitening=complex_zeros(groups, m, m),
        directions=complex_zeros(groups, azimuths, m),
        votes=np.zeros(azimuths),
        averages=np.zeros(3),
        evidence_s=np.zeros(azimuths),
        work=complex_zeros(m),
    )


@kernel
def start_following(state: Localiser, model: Model, calibration: Calibration, group: int) -> None:
    whitening, counts, frames = state.whitening[group], calibration.counts[group], 0
    for slot in range(len(counts)):
        frames += counts[slot]
    for slot in range(len(counts)):
        marked = calibration.marked[group, slot]
        combine(whitening, spread(min(slot, 1)), whitening if slot else marked, spread(counts[slot] / frames), marked)
    level = mean_diagonal(whitening) + 1e-16  # a silent period leaves the diffuse field
    combine(whitening, spread(1), whitening, level * state.tuning.whitening_diffuseness, diffuse_sound(model, group))
    load_diagonal(whitening, level * _LOADING)
    factorise(whitening, len(whitening))
    for index in range(len(state.votes)):
        direction = state.directions[group, index]
        length = sqrt(whiten(whitening, len(direction), direct_sound(model, group, index * STEP_DEG), direction))
        for m in range(len(direction)):
            direction[m] /= length + TINY
        state.votes[index] = state.evidence_s[index] = 0
    state.following[0], state.averages[VOTES], state.averages[WINDOW] = 1, 0, 0
    state.averages[SUPPORT] = state.tuning.support_needed


@kernel
def vote(state: Localiser, group: int, z: Complex1) -> None:
    whitened_power = whiten(state.whitening[group], len(z), z, state.work) + TINY
    weight = state.importance[group] * whitened_power / (whitened_power + (len(z) - 1) * state.tuning.least_excess)
    inverse = 1 / whitened_power
    for index in range(len(state.votes)):
        likeness = power(inner(state.directions[group, index], state.work)) * inverse
        state.votes[index] += total(maximum(likeness * likeness * weight, 0))


@kernel
def decide(state: Localiser, mixture: Mixture, elapsed_s: float) -> float:
    """Count the votes of all groups. Returns where to look from now on."""
    tuning, evidence, averages = state.tuning, state.evidence_s, state.averages
    mean, look_deg = 0.0, mixture.look_deg[0]
    for index in range(len(evidence)):
        mean += state.votes[index] / len(evidence)
    if mean < 1e-12:
        return look_deg
    keep = math.exp(-elapsed_s / _LEVEL_MEMORY_S)
    averages[VOTES], averages[WINDOW] = keep * averages[VOTES] + mean, keep * averages[WINDOW] + 1
    usual, held = averages[VOTES] / averages[WINDOW], state.votes[nearest(look_deg, STEP_DEG)]
    averages[SUPPORT] += ((held - mean) / usual - averages[SUPPORT]) * elapsed_s / tuning.support_memory_s
    keep, best = math.exp(-elapsed_s / tuning.evidence_memory_s), 0
    for index in range(len(evidence)):
        lead = (state.votes[index] - held) / usual - tuning.evidence_drift
        c = FIRST_SECTOR + nearest(index * STEP_DEG, SECTOR_DEG)
        if mixture.competing[c]:
            lead += tuning.activity_evidence * (mixture.broadband[c] - mixture.broadband[TARGET])
        evidence[index] = max(0.0, keep * evidence[index] + elapsed_s * lead)
        state.votes[index] = 0
        if evidence[index] > evidence[best]:
            best = index
    if not evidence[best] > tuning.evidence_needed_s:
        return look_deg
    for index in range(len(evidence)):
        evidence[index] = 0
    return float((best * STEP_DEG + 180) % 360 - 180)
