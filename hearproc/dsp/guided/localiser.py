"""Each bin votes for the directions that it resembles. The network weighs the votes beside all else that it hears.

After marks, the bins vote a second time, whitened by the marked sound. The noise and the interferers then look alike
from every direction, so what stands out is the talker, and the look follows that.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.attention import FOLLOWING, STEP_DEG, Attention, marked_deg
from hearproc.dsp.guided.beams import MODEL_ERROR
from hearproc.dsp.guided.model import Model, diffuse_sound, direct_sound
from hearproc.dsp.guided.sizes import DIRECTIONS, SPANS
from hearproc.dsp.hermitian import TINY, accumulate, combine, factorise, inner, load_diagonal, mean_diagonal, whiten
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Complex3,
    Doubles1,
    Doubles2,
    Doubles3,
    Real2,
    complex_zeros,
    group_count,
    real_zeros,
    rows,
)
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, maximum, power, spread, total
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.paper.calibration import Calibration

LATELY, MARKED = 1, SPANS  # the rows of the last second, and of the second votes
_SPANS_S = 0.08, 1.2, 6.0, 1.2
_DOUBTS = 1e-3, 1e-3, 1e-3, 0.1  # votes that every direction starts with
_DIFFUSENESS, _DIRECTNESS = 0.18, 0.24  # a second of sound leaves gaps in the spectrum, which the head model fills


@stores(
    whitening="marked_whitening",
    ballots=Stored("direction_ballots", limits=(0, 1e9)),
    tallies=Stored("direction_tallies", limits=(0, 1e9)),
)
class Localiser(NamedTuple):
    spans_s: Doubles1
    doubts: Doubles1
    whitening: Complex3  # (groups, M, M), the factor of the marked covariance, or else of diffuse sound's
    ballots: Doubles3  # (stride, 2, DIRECTIONS), a ring of each hop's first and second votes
    tallies: Doubles2  # (SPANS + 1, DIRECTIONS), the first votes under each window, and the second votes
    evidence: Real2  # the same in lanes, as each direction's lead over the mean
    votes: Doubles1  # (DIRECTIONS,), of the group in hand
    work: Complex2


def make_localiser(bins: int, microphones: int, stride: int) -> Localiser:
    return Localiser(
        spans_s=np.array(_SPANS_S),
        doubts=np.array(_DOUBTS),
        whitening=complex_zeros(group_count(bins), microphones, microphones),
        ballots=np.zeros((stride, 2, DIRECTIONS)),
        tallies=np.zeros((SPANS + 1, DIRECTIONS)),
        evidence=real_zeros(SPANS + 1, DIRECTIONS // LANES),
        votes=np.zeros(DIRECTIONS),
        work=complex_zeros(2, microphones),
    )


@kernel
def prepare_whitening(
    state: Localiser, model: Model, calibration: Calibration, attention: Attention, group: int
) -> None:
    whitening, diffuse = state.whitening[group], diffuse_sound(model, group)
    following = attention.choice == FOLLOWING and calibration.sources[group] > 0
    combine(whitening, spread(_DIFFUSENESS if following else 1.0), diffuse, spread(0), diffuse)
    load_diagonal(whitening, spread(MODEL_ERROR))
    if following:
        for slot in range(len(calibration.counts[group])):
            marked = calibration.marked[group, slot]
            if calibration.counts[group, slot]:
                share = 1 / (calibration.sources[group] * mean_diagonal(marked) + TINY)
                combine(whitening, spread(1), whitening, share, marked)
            if slot and not math.isnan(marked_deg(attention, slot - 1)):
                direct = direct_sound(model, group, marked_deg(attention, slot - 1))
                accumulate(whitening, spread(1), spread(_DIRECTNESS), direct)
    factorise(whitening, len(whitening))


@kernel
def vote(state: Localiser, model: Model, group: int, whitening: Complex2, sound: Complex1, weight: Lanes) -> Doubles1:
    """How much the group's bins of `sound` resemble each direction. Valid until the next call."""
    heard, expected = state.work[0], state.work[1]
    length = whiten(whitening, len(sound), sound, heard)
    for index in range(DIRECTIONS):
        lengths = length * whiten(whitening, len(sound), direct_sound(model, group, index * STEP_DEG), expected)
        likeness = power(inner(expected, heard)) / (lengths + TINY)
        state.votes[index] = total(maximum(likeness * likeness * likeness * weight, 0))
    return state.votes


@kernel
def add_votes(tally: Doubles1, votes: Doubles1) -> None:
    for index in range(DIRECTIONS):
        tally[index] += min(votes[index], 1.0)


@kernel
def new_ballot(state: Localiser, hop: int) -> Doubles2:
    """Where the groups whose turn it is add their first and second votes."""
    ballot = state.ballots[hop % len(state.ballots)]
    for index in range(DIRECTIONS):
        ballot[0, index] = ballot[1, index] = 0
    return ballot


@kernel
def weigh_evidence(state: Localiser, hop_s: float) -> Real2:
    """Each hop counts a whole round of turns, or the evidence would pulse as the low bins' turn comes and goes."""
    for span in range(SPANS + 1):
        tally, keep, mean = state.tallies[span], math.exp(-hop_s / state.spans_s[span]), 0.0
        if span == 0 or span == MARKED:
            for index in range(DIRECTIONS):
                state.votes[index] = 0
                for turn in range(len(state.ballots)):
                    state.votes[index] += state.ballots[turn, int(span == MARKED), index]
        for index in range(DIRECTIONS):
            tally[index] = keep * (tally[index] + state.votes[index] * (1 / len(state.ballots)))
            mean += tally[index] / DIRECTIONS
        for index in range(DIRECTIONS):
            lead = (tally[index] + 0.1 * mean + state.doubts[span]) / (1.1 * mean + state.doubts[span])
            rows(state.evidence)[span, index] = 2 * math.log(lead)
    return state.evidence
