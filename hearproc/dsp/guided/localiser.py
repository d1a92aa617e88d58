"""Following the target once marks have said what is not the target.

Whitening by the marked covariance makes the noise and the interferers look alike from every direction, so what
stands out is the target. A cumulative-sum test turns the look: fast for a clear talker, and slowly for a faint one.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import NOISE
from hearproc.dsp.guided.mixture import FIRST_SECTOR, SECTOR_DEG, TARGET, Mixture
from hearproc.dsp.guided.model import Model, degrees_apart, diffuse_sound, direct_sound, nearest
from hearproc.dsp.guided.tuning import Tuning
from hearproc.dsp.hermitian import (
    TINY,
    accumulate,
    clear,
    combine,
    factorise,
    inner,
    load_diagonal,
    mean_diagonal,
    whiten,
)
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex3,
    Doubles1,
    Doubles2,
    Ints1,
    Real1,
    complex_zeros,
    group_count,
    to_lanes,
)
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import maximum, power, spread, sqrt, total
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.paper.calibration import Calibration

STEP_DEG = 15
VOTES, WINDOW, SUPPORT = range(3)  # places in Localiser.averages
_LEVEL_MEMORY_S = 5.0
_JUMP_DEG = 40
_LOADING = 0.01


@stores(
    following="following",
    whitening="localiser_whitening",
    directions="localiser_directions",
    votes="localiser_votes",
    marked_votes="interferer_votes",
    marked_deg="interferer_deg",
    averages="localiser_averages",
    evidence_s="localiser_evidence_s",
)
class Localiser(NamedTuple):
    tuning: Tuning
    following: Ints1  # (1,)
    importance: Real1  # (groups,)
    whitening: Complex3  # (groups, M, M), the factor of the marked covariance
    directions: Complex3  # (groups, azimuths, M), the head model whitened, of unit norm
    votes: Doubles1  # (azimuths,), summed over the groups since the last decision
    marked_votes: Doubles2  # (M − 2, azimuths), summed over each interferer's period
    marked_deg: Doubles1  # (M − 2,), where each was heard; NaN if nowhere
    averages: Doubles1  # the mean vote summed under a window, that window's sum, and the look's lead over the mean
    evidence_s: Doubles1  # (azimuths,), how far each is ahead of the look
    work: Complex1


def make_localiser(frequencies_hz: np.ndarray, microphones: int, tuning: Tuning) -> Localiser:
    groups, m, azimuths = group_count(len(frequencies_hz)), microphones, 360 // STEP_DEG
    importance = (
        (frequencies_hz > 150) * (frequencies_hz < 7000) / (1 + (frequencies_hz / tuning.voting_corner_hz) ** 2)
    )
    return Localiser(
        tuning=tuning,
        following=np.zeros(1, np.int64),
        importance=to_lanes(importance / importance.sum()),
        whitening=complex_zeros(groups, m, m),
        directions=complex_zeros(groups, azimuths, m),
        votes=np.zeros(azimuths),
        marked_votes=np.zeros((m - 2, azimuths)),
        marked_deg=np.full(m - 2, np.nan),
        averages=np.zeros(3),
        evidence_s=np.zeros(azimuths),
        work=complex_zeros(m),
    )


@kernel
def _zero(votes: Doubles1) -> None:
    for index in range(len(votes)):
        votes[index] = 0


@kernel
def _favourite_deg(votes: Doubles1) -> float:
    """The azimuth with the most votes, or NaN if there are none."""
    best = 0
    for index in range(len(votes)):
        if votes[index] > votes[best]:
            best = index
    return float((best * STEP_DEG + 180) % 360 - 180) if votes[best] > 0 else math.nan


@kernel
def prepare_votes(state: Localiser, model: Model, calibration: Calibration, group: int) -> None:
    """When a period starts or ends: whiten by all the periods that are over."""
    whitening, counts, tuning = state.whitening[group], calibration.counts[group], state.tuning
    open_slot, frames = calibration.period[group] - NOISE, 0
    clear(whitening, spread(1) > 0)
    for slot in range(len(counts)):
        if counts[slot] and slot != open_slot:
            frames += counts[slot]
            share = counts[slot] / frames
            combine(whitening, spread(1 - share), whitening, spread(share), calibration.marked[group, slot])
    level = mean_diagonal(whitening) + 1e-16  # a silent period leaves the diffuse field
    combine(whitening, spread(1), whitening, level * tuning.whitening_diffuseness, diffuse_sound(model, group))
    load_diagonal(whitening, level * _LOADING)
    for j in range(len(state.marked_deg)):
        if j + 1 == open_slot or not counts[j + 1]:
            _zero(state.marked_votes[j])
        state.marked_deg[j] = _favourite_deg(state.marked_votes[j])
        if not math.isnan(state.marked_deg[j]):  # a second of speech leaves gaps in the spectrum; the model has none
            direct = direct_sound(model, group, state.marked_deg[j])
            accumulate(whitening, spread(1), level * tuning.whitening_directness, direct)
    factorise(whitening, len(whitening))
    for index in range(len(state.votes)):
        direction = state.directions[group, index]
        length = sqrt(whiten(whitening, len(direction), direct_sound(model, group, index * STEP_DEG), direction))
        for m in range(len(direction)):
            direction[m] /= length + TINY
    _zero(state.votes)
    _zero(state.evidence_s)
    if calibration.sources[group]:
        state.following[0], state.averages[VOTES], state.averages[WINDOW] = 1, 0, 0
        state.averages[SUPPORT] = tuning.support_needed


@kernel
def listen(state: Localiser, calibration: Calibration, group: int, y: Complex1) -> None:
    """Let each bin vote for the directions that it resembles: an interferer's in its period, and else the target's.

    `y` is the microphones' spectrum. The dereverberated one depends on the look, and so can keep a wrong look alive.
    """
    interferer = calibration.period[group] - NOISE - 1
    if interferer < 0 and not (state.following[0] and calibration.sources[group]):
        return
    votes = state.votes if interferer < 0 else state.marked_votes[interferer]
    whitened_power = whiten(state.whitening[group], len(y), y, state.work) + TINY
    weight = state.importance[group] * whitened_power / (whitened_power + (len(y) - 1) * state.tuning.least_excess)
    inverse = 1 / whitened_power
    for index in range(len(votes)):
        likeness = power(inner(state.directions[group, index], state.work)) * inverse
        votes[index] += total(maximum(likeness * likeness * likeness * weight, 0))


@kernel
def _is_marked(state: Localiser, azimuth_deg: float) -> bool:
    for j in range(len(state.marked_deg)):
        if degrees_apart(azimuth_deg, state.marked_deg[j]) < state.tuning.marked_width_deg:
            return True
    return False


@kernel
def decide(state: Localiser, mixture: Mixture, elapsed_s: float) -> float:
    """Count the votes of all groups. Returns where to look from now on."""
    tuning, evidence, averages = state.tuning, state.evidence_s, state.averages
    mean, look_deg = 0.0, mixture.look_deg[0]
    for index in range(len(evidence)):
        mean += state.votes[index] / len(evidence)
    if mean < 1e-12:
        return look_deg
    for index in range(len(evidence)):
        if _is_marked(state, index * STEP_DEG):
            state.votes[index] = min(state.votes[index], mean)
    keep = math.exp(-elapsed_s / _LEVEL_MEMORY_S)
    averages[VOTES], averages[WINDOW] = keep * averages[VOTES] + mean, keep * averages[WINDOW] + 1
    usual, held = averages[VOTES] / averages[WINDOW], state.votes[nearest(look_deg, STEP_DEG)]
    averages[SUPPORT] += ((held - mean) / usual - averages[SUPPORT]) * elapsed_s / tuning.support_memory_s
    keep, most = math.exp(-elapsed_s / tuning.evidence_memory_s), 0.0
    for index in range(len(evidence)):
        lead = (state.votes[index] - held) / usual - tuning.evidence_drift
        c = FIRST_SECTOR + nearest(index * STEP_DEG, SECTOR_DEG)
        if mixture.competing[c] and not _is_marked(state, index * STEP_DEG):
            lead += tuning.activity_evidence * (mixture.activity[c] - mixture.activity[TARGET])
        evidence[index] = max(0.0, keep * evidence[index] + elapsed_s * lead)
        state.votes[index] = 0
        most = max(most, evidence[index])
    if most > tuning.evidence_needed_s:
        look_deg = _favourite_deg(evidence)
        if degrees_apart(look_deg, mixture.look_deg[0]) > _JUMP_DEG:
            averages[SUPPORT] *= tuning.support_after_jump
        _zero(evidence)
    return look_deg
