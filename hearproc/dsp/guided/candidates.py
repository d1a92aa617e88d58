"""The estimates of the talker at both ears among which the network chooses, band by band.

Each is right in its own conditions, and all but the last pass the talker unchanged, so any mean of them does too.
"""

import math
from typing import NamedTuple

from hearproc.dsp.frames import Frames
from hearproc.dsp.guided.target import Target
from hearproc.dsp.hermitian import TINY, inner, whiten
from hearproc.dsp.machine.arrays import Complex1, Complex3, Complex4, Real1, complex_zeros, group_count, real_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import maximum, minimum, power
from hearproc.dsp.machine.stored import stores

# PAIR to LEARNT are spatial filters on z. SHARPENED is LEARNT times a Wiener gain, which is finer than the bands.
PAIR, BINAURAL, QUICK, LEARNT, SHARPENED, DEREVERBERATED, UNPROCESSED = range(CANDIDATES := 7)


@stores(filters="guided_filters", speech_power="speech_power")
class Candidates(NamedTuple):
    smoothing: float  # of the decision-directed estimate, per hop
    filters: Complex4  # (groups, LEARNT + 1, 2, M)
    speech_power: Real1  # (groups,), the last hop's estimate at the learnt filter's output
    noise_power: Real1  # (groups,), this hop's
    wiener: Real1  # (groups,)
    ears: Complex3  # (groups, CANDIDATES, 2)
    work: Complex1


def make_candidates(bins: int, microphones: int, hop_s: float) -> Candidates:
    groups = group_count(bins)
    filters = complex_zeros(groups, LEARNT + 1, 2, microphones)
    filters[:, :, 0, 0, 0] = filters[:, :, 1, 1, 0] = 1
    smoothing = math.exp(-hop_s / (0.017 + 3 * hop_s))
    speech, noise, wiener = real_zeros(3, groups)
    return Candidates(
        smoothing, filters, speech, noise, wiener, complex_zeros(groups, CANDIDATES, 2), complex_zeros(microphones)
    )


@kernel
def estimate_wiener_gain(state: Candidates, target: Target, group: int, z: Complex1) -> None:
    """What the RTF leaves of z tells how loud the noise is in this very frame."""
    output = inner(target.weights[group], z)
    for m in range(len(z)):
        state.work[m] = z[m] - target.rtf[group, m] * output
    left_over = whiten(target.whitening[group], len(z), state.work, state.work)
    noise = left_over * (1 / (len(z) - 1)) / (target.response[group] + TINY) + TINY
    excess = maximum(power(output) - noise, 0)
    speech = excess + state.smoothing * (state.speech_power[group] - excess)
    wiener = minimum(maximum(speech / (speech + noise), 0), 1)
    state.speech_power[group] = maximum(wiener * wiener * power(output), 0)
    state.noise_power[group], state.wiener[group] = noise, wiener


@kernel
def propose(state: Candidates, frames: Frames, group: int) -> None:
    z, ears = frames.dereverberated[group], state.ears[group]
    for ear in range(2):
        for k in range(LEARNT + 1):
            ears[k, ear] = inner(state.filters[group, k, ear], z)
        ears[SHARPENED, ear] = ears[LEARNT, ear] * state.wiener[group]
        ears[DEREVERBERATED, ear], ears[UNPROCESSED, ear] = z[ear], frames.microphones[group, ear]
