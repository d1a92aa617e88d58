"""The network's verdicts as masks, and as each candidate's weight in the output.

Both ears get the same weights, so that no spatial cue moves. The weights' sum is the post-filter's gain.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS, Bands, in_bins
from hearproc.dsp.guided.candidates import CANDIDATES, DEREVERBERATED, LEARNT, SHARPENED, UNPROCESSED
from hearproc.dsp.guided.network import VERDICTS
from hearproc.dsp.machine.arrays import Complex1, Complex2, Floats2, Real1, Real2, group_count, real_zeros, rows
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, complex_of, exp, spread
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

# A band's verdicts are logits: of each candidate, of the talker's presence, of who makes up the sound, and of how much
# of it is each of three kinds.
PRESENCE, TALKER, WEARER, REST, WARNING, WIND, CLATTER = range(CANDIDATES, VERDICTS)
TALKER_MASK, REST_MASK, WARNING_MASK, WIND_MASK = range(4)
HEADROOM = 1.41  # a beam loses some of the talker's early reflections, which a gain up to this makes up for
_SMOOTHING_S = 0.002
_RETREAT_S = 0.1
_KNOCK_RAMP = 0.6, 0.9  # of the clatter's share; a band that is all clatter goes to the floor
# In a quiet room the network takes any voice for a lone talker, even if it is told where the talker is.
_BYPASS_WHEN_TOLD = 0.12  # times the odds of the candidates with no spatial filter

Ends = tuple[float, float]


@stores(
    masks=Stored("decision_masks", limits=(0, 1.001)),
    goals=Stored("decision_weights", limits=(0, 2)),
    weights=Stored("candidate_weights", limits=(0, 2)),
)
class Postfilter(NamedTuple):
    enabled: bool
    corrected: bool  # by `_KNOCK_RAMP` and `_BYPASS_WHEN_TOLD`, which the training's loss does not judge
    floor: Number  # linear; 1 turns the gain off
    masks: Floats2  # (BANDS, 4): the shares of the talker, of the noise, of a warning and of wind
    goals: Floats2  # (BANDS, CANDIDATES), the latest decision
    weights: Floats2  # the same, smoothed
    users_mask: Real1  # (groups,), what a stage has made of the talker's
    overruled: Count  # 1 if that mask counts in this hop, for the gain and for the learning


def make_postfilter(bins: int, enabled: bool) -> Postfilter:
    masks, weights = np.zeros((BANDS, 4), np.float32), np.zeros((BANDS, CANDIDATES), np.float32)
    weights[:, UNPROCESSED] = 1
    return Postfilter(enabled, True, number(1), masks, weights.copy(), weights, real_zeros(group_count(bins)), count())


@inline
def _share(odds: float) -> float:
    return odds / (1 + odds)


@inline
def ramp(x: float, ends: Ends) -> float:
    """From 0 to 1 between the ends."""
    return min(max((x - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


@kernel
def weigh_candidates(state: Postfilter, verdicts: Real2, blend: float, told: bool) -> None:
    """`blend` is the share of the output that skips the spatial filters. It uses `verdicts` up."""
    odds = rows(verdicts)
    for band in range(BANDS):
        verdicts[band, 0], verdicts[band, 1] = exp(verdicts[band, 0]), exp(verdicts[band, 1])
        row, masks, summed = odds[band], state.masks[band], 0.0
        everyone = row[TALKER] + row[WEARER] + row[REST]
        masks[TALKER_MASK], masks[REST_MASK] = row[TALKER] / everyone, row[REST] / everyone / (1 + row[WARNING])
        masks[WARNING_MASK], masks[WIND_MASK] = _share(row[WARNING]), _share(row[WIND])
        if told and state.corrected:
            row[DEREVERBERATED] *= _BYPASS_WHEN_TOLD
            row[UNPROCESSED] *= _BYPASS_WHEN_TOLD
        for k in range(CANDIDATES):
            summed += row[k]
        # The floor is there to hide chopping. Where wind or a knock drowns the talker, it may go twice as deep.
        drowned = min(max(2 * (masks[WIND_MASK] + _share(row[CLATTER])) - 1, 0), 1)
        floor = state.floor * (1 - drowned * (1 - state.floor))
        knock = ramp(_share(row[CLATTER]), _KNOCK_RAMP) if state.corrected else 0.0
        gain = floor + (1 - floor) * HEADROOM * _share(row[PRESENCE]) * (1 - knock)
        for k in range(CANDIDATES):
            row[k] *= (1 - blend) / summed
        row[DEREVERBERATED] += blend
        # The floor holds for the Wiener gain too.
        unsharpened = row[SHARPENED] * floor / gain
        row[LEARNT], row[SHARPENED] = row[LEARNT] + unsharpened, max(row[SHARPENED] - unsharpened, 0)
        for k in range(CANDIDATES):
            state.goals[band, k] = gain * row[k]


@kernel
def approach_goals(state: Postfilter, hop_s: float) -> None:
    rate = 1 - math.exp(-hop_s / _SMOOTHING_S)
    for band in range(BANDS):
        for k in range(CANDIDATES):
            state.weights[band, k] += rate * (state.goals[band, k] - state.weights[band, k])


@kernel
def retreat(state: Postfilter, hop_s: float) -> None:
    """Move towards the front microphones."""
    for band in range(BANDS):
        for k in range(CANDIDATES):
            state.weights[band, k] += ((k == UNPROCESSED) - state.weights[band, k]) * min(hop_s / _RETREAT_S, 1)


@inline
def mask_of(state: Postfilter, bands: Bands, group: int, which: int) -> Lanes:
    if state.overruled:
        return state.users_mask[group] if which == TALKER_MASK else 1 - state.users_mask[group]
    return in_bins(bands, group, state.masks, which)


@kernel
def mix(state: Postfilter, bands: Bands, group: int, candidates: Complex2, ears: Complex1) -> None:
    left, right, gain = complex_of(0, 0), complex_of(0, 0), spread(1e-9)
    for k in range(CANDIDATES):
        weight = in_bins(bands, group, state.weights, k)
        chosen = LEARNT if k == SHARPENED and state.overruled else k  # the user's mask is to be the only gain
        left, right, gain = left + weight * candidates[chosen, 0], right + weight * candidates[chosen, 1], gain + weight
    if state.overruled:
        change = (state.floor + (1 - state.floor) * state.users_mask[group]) / gain
        left, right = left * change, right * change
    ears[0], ears[1] = left, right
