"""The network's verdicts as masks, and as each candidate's weight in the output.

Both ears get the same weights, so that no spatial cue moves. The weights' sum is the post-filter's gain.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS, Bands, in_bins
from hearproc.dsp.guided.candidates import CANDIDATES, DEREVERBERATED, LEARNT, SHARPENED, UNPROCESSED
from hearproc.dsp.guided.sizes import VERDICTS
from hearproc.dsp.guided.surroundings import FOCUS_IN_S
from hearproc.dsp.machine.arrays import Complex1, Complex2, Floats2, Real1, Real2, group_count, real_zeros, rows
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, complex_of, exp, spread
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

# A band's verdicts are logits: of each candidate, of the talker's presence, of who makes up the sound, of a warning's
# share, of the share that is kept from the surroundings as wind, and of a remote microphone's share in the talker.
PRESENCE, TALKER, NEITHER, REST, WARNING, WIND, REMOTE = range(CANDIDATES, VERDICTS)
TALKER_MASK, REST_MASK = range(2)
HEADROOM = 1.41  # a beam loses some of the talker's early reflections, which a gain up to this makes up for


@stores(
    masks=Stored("decision_masks", limits=(0, 1.001)),
    goals=Stored("decision_weights", limits=(0, 2)),
    weights=Stored("candidate_weights", limits=(0, 2)),
    overruled=Stored("mask_overruled", limits=(0, 1)),
)
class Postfilter(NamedTuple):
    enabled: bool
    floor: Number  # linear; 1 turns the gain off
    masks: Floats2  # (BANDS, 2): the shares of the talker and of the noise
    goals: Floats2  # (BANDS, CANDIDATES), the latest decision
    weights: Floats2  # the same, on the way there
    users_mask: Real1  # (groups,), what a stage has made of the talker's
    overruled: Count  # 1 if that mask counts in this hop, for the gain and for the learning


def make_postfilter(bins: int, enabled: bool) -> Postfilter:
    masks, weights = np.zeros((BANDS, 2), np.float32), np.zeros((BANDS, CANDIDATES), np.float32)
    weights[:, UNPROCESSED] = 1
    return Postfilter(enabled, number(1), masks, weights.copy(), weights, real_zeros(group_count(bins)), count())


@inline
def _share(odds: float) -> float:
    return odds / (1 + odds)


@kernel
def weigh_candidates(
    state: Postfilter, verdicts: Real2, blend: float, passing: bool, calm: float, remote_mix: float, remote: Floats2
) -> None:
    """`blend` is the share of the talker that skips the spatial filters. It uses `verdicts` up.

    While `passing`, warnings come from the front microphones as they are, and so does the share `calm` of all but wind.
    `remote` gets the weight of any remote microphone.
    """
    odds = rows(verdicts)
    for band in range(BANDS):
        verdicts[band, 0], verdicts[band, 1] = exp(verdicts[band, 0]), exp(verdicts[band, 1])
        row, goals, summed = odds[band], state.goals[band], 0.0
        everyone = row[TALKER] + row[NEITHER] + row[REST]
        state.masks[band, TALKER_MASK], state.masks[band, REST_MASK] = row[TALKER] / everyone, row[REST] / everyone
        rest = (1 - _share(row[WARNING])) * (1 - calm * (1 - _share(row[WIND]))) if passing else 1.0
        gain = state.floor + (1 - state.floor) * HEADROOM * _share(row[PRESENCE])
        filtered = rest * gain * (1 - blend)
        if len(remote):
            remote[band, 0] = filtered * remote_mix * _share(row[REMOTE])
            filtered = max(filtered - remote[band, 0], 0)
        for k in range(CANDIDATES):
            summed += row[k]
        for k in range(CANDIDATES):
            goals[k] = filtered * (row[k] / summed)
        # The floor holds for the Wiener gain too, and a user's mask is to be the only gain.
        unsharpened = goals[SHARPENED] * (1 if state.overruled else state.floor / gain)
        goals[LEARNT], goals[SHARPENED] = goals[LEARNT] + unsharpened, max(goals[SHARPENED] - unsharpened, 0)
        goals[DEREVERBERATED] += rest * gain * blend
        goals[UNPROCESSED] += 1 - rest


@kernel
def weigh_learnt(state: Postfilter, blend: float) -> None:
    """With no network: the learnt filter alone, and no gain."""
    for band in range(BANDS):
        for k in range(CANDIDATES):
            state.goals[band, k] = (k == LEARNT) * (1 - blend) + (k == DEREVERBERATED) * blend


@kernel
def approach(weights: Floats2, goals: Floats2, hops: int) -> None:
    """In a straight line, to be there after `hops` hops."""
    for band in range(len(weights)):
        for k in range(len(weights[0])):
            weights[band, k] = max(weights[band, k] + (goals[band, k] - weights[band, k]) * (1 / hops), 0)


@kernel
def retreat(weights: Floats2, goals: Floats2, hop_s: float) -> None:
    """Move towards the front microphones."""
    for band in range(len(weights)):
        for k in range(len(weights[0])):
            weights[band, k] += ((k == UNPROCESSED) - weights[band, k]) * min(hop_s / FOCUS_IN_S, 1)
            goals[band, k] = weights[band, k]


@inline
def mask_of(state: Postfilter, bands: Bands, group: int, which: int) -> Lanes:
    if state.overruled:
        return state.users_mask[group] if which == TALKER_MASK else 1 - state.users_mask[group]
    return in_bins(bands, group, state.masks, which)


@kernel
def mix(state: Postfilter, bands: Bands, group: int, candidates: Complex2, ears: Complex1) -> Lanes:
    """Returns the gain that is in it."""
    left, right, gain = complex_of(0, 0), complex_of(0, 0), spread(1e-9)
    for k in range(CANDIDATES):
        weight = in_bins(bands, group, state.weights, k)
        left, right, gain = left + weight * candidates[k, 0], right + weight * candidates[k, 1], gain + weight
    ears[0], ears[1] = left, right
    return gain
