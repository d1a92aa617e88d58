"""The post-filter: one gain for both ears, so that it moves no spatial cue."""

import math
from typing import NamedTuple

from hearproc.dsp.guided.target import Target
from hearproc.dsp.guided.tuning import Tuning
from hearproc.dsp.hermitian import TINY, inner, squared_norm, whiten
from hearproc.dsp.machine.arrays import Complex1, Real1, complex_zeros, group_count, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, exp, log, maximum, minimum, power
from hearproc.dsp.machine.stored import stores


@stores(speech_power="speech_power", ears_power="ears_power")
class Postfilter(NamedTuple):
    tuning: Tuning
    floor: float  # linear; 1 turns the gain off
    smoothing: float  # of the decision-directed estimate, per hop
    speech_power: Real1  # (groups,), the last hop's estimate at the spatial filter's output
    ears_power: Real1  # (groups,), the target's power at both ears, for the sparse weight
    gain: Real1  # (groups,)
    blend: Real1  # (groups,), the share of the output that skips the spatial filter
    work: Complex1


def make_postfilter(bins: int, microphones: int, hop_s: float, floor_db: float, tuning: Tuning) -> Postfilter:
    smoothing = math.exp(-hop_s / (tuning.smoothing_s + tuning.smoothing_hops * hop_s))
    speech, ears, gain, blend = real_zeros(4, group_count(bins))
    return Postfilter(tuning, 10 ** (floor_db / 20), smoothing, speech, ears, gain, blend, complex_zeros(microphones))


@kernel
def estimate_gain(
    state: Postfilter, target: Target, group: int, z: Complex1, mask: Lanes, least: tuple[float, float]
) -> None:
    """A Wiener gain, sharpened by the mask. What the RTF leaves of z tells how loud the noise is in this very frame.

    `least` holds the lowest gain and the lowest blend.
    """
    tuning, rtf = state.tuning, target.rtf[group]
    output = inner(target.weights[group], z)
    for m in range(len(z)):
        state.work[m] = z[m] - rtf[m] * output
    left_over = whiten(target.whitening[group], len(z), state.work, state.work)
    noise = left_over * (1 / (len(z) - 1)) / (target.response[group] + TINY) + TINY
    excess = maximum(power(output) - noise, 0)
    speech = excess + state.smoothing * (state.speech_power[group] - excess)
    wiener = maximum(speech / (speech + noise), 0)
    state.speech_power[group] = maximum(wiener * wiener * power(output), 0)

    presence = exp(tuning.mask_exponent * log(mask + TINY) + tuning.wiener_exponent * log(wiener + TINY))
    presence = minimum(presence * tuning.boost, 1)
    state.gain[group] = least[0] + (1 - least[0]) * presence
    state.blend[group] = least[1] + (1 - least[1]) * tuning.transparency * mask * presence
    at_ears = power(output) * presence * presence * (power(rtf[0]) + power(rtf[1]))
    state.ears_power[group] = at_ears + tuning.weight_floor * squared_norm(z)


@inline
def apply_gain(state: Postfilter, group: int, z: Complex1, ears: Complex1) -> None:
    for ear in range(2):
        ears[ear] = (ears[ear] + state.blend[group] * (z[ear] - ears[ear])) * state.gain[group]
