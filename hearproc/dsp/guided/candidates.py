"""The estimates of the talker at both ears among which the network chooses, band by band.

Each is right in its own conditions, and all but SHARPENED pass the talker unchanged, so any mean of them does too.
"""

import math
from typing import NamedTuple

from hearproc.dsp.frames import Frames
from hearproc.dsp.guided.target import Target
from hearproc.dsp.hermitian import TINY, inner, whiten
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex3,
    Complex4,
    Real1,
    Real2,
    complex_zeros,
    group_count,
    real_zeros,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, conj, maximum, minimum, power, spread, total
from hearproc.dsp.machine.stored import stores

# LEARNT and SHELTERED are spatial filters on z. SHARPENED is LEARNT times a Wiener gain, which is finer than the bands.
LEARNT, SHELTERED, SHARPENED, DEREVERBERATED, UNPROCESSED = range(CANDIDATES := 5)
_GUST_S = 0.02
_DEEPEST_SHELTER = 0.003  # of the microphones' mean power, or a dead one would get all the weight


@stores(filters="guided_filters", speech_power="speech_power", gusts="gust_powers")
class Candidates(NamedTuple):
    smoothing: float  # of the decision-directed estimate, per hop
    gust_rate: float  # per hop
    filters: Complex4  # (groups, SHELTERED + 1, 2, M)
    gusts: Real2  # (groups, M), each microphone's recent power
    speech_power: Real1  # (groups,), the last hop's estimate at the learnt filter's output
    noise_power: Real1  # (groups,), this hop's
    wiener: Real1  # (groups,)
    ears: Complex3  # (groups, CANDIDATES, 2)
    work: Complex1


def make_candidates(bins: int, microphones: int, hop_s: float) -> Candidates:
    groups = group_count(bins)
    filters = complex_zeros(groups, SHELTERED + 1, 2, microphones)
    filters[:, :, 0, 0, 0] = filters[:, :, 1, 1, 0] = 1
    return Candidates(
        smoothing=math.exp(-hop_s / (0.017 + 3 * hop_s)),
        gust_rate=1 - math.exp(-hop_s / _GUST_S),
        filters=filters,
        gusts=real_zeros(groups, microphones),
        speech_power=real_zeros(groups),
        noise_power=real_zeros(groups),
        wiener=real_zeros(groups),
        ears=complex_zeros(groups, CANDIDATES, 2),
        work=complex_zeros(microphones),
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
def seek_shelter(state: Candidates, group: int, z: Complex1, direct: Complex1) -> None:
    """The distortionless filter for noise that is unrelated between microphones, as wind is: the calmest count most."""
    gusts, filters, mean, response = state.gusts[group], state.filters[group, SHELTERED], spread(TINY), spread(TINY)
    for m in range(len(z)):
        now = power(z[m])
        now = 0.5 * now + total(now) * (0.5 / LANES)  # a gust is broadband, and one bin says little of it
        gusts[m] = maximum(gusts[m] + state.gust_rate * (now - gusts[m]), 0)
        mean += gusts[m] * (1 / len(z))
    for m in range(len(z)):
        calm = mean / (gusts[m] + _DEEPEST_SHELTER * mean)
        state.work[m] = direct[m] * calm
        response += power(direct[m]) * calm
    for ear in range(2):
        scale = conj(direct[ear]) / response
        for m in range(len(z)):
            filters[ear, m] = state.work[m] * scale


@inline
def sharpen(state: Candidates, group: int) -> None:
    for ear in range(2):
        state.ears[group, SHARPENED, ear] = state.ears[group, LEARNT, ear] * state.wiener[group]


@kernel
def propose(state: Candidates, frames: Frames, group: int) -> None:
    z, ears = frames.dereverberated[group], state.ears[group]
    for ear in range(2):
        for k in range(SHELTERED + 1):
            ears[k, ear] = inner(state.filters[group, k, ear], z)
        ears[DEREVERBERATED, ear], ears[UNPROCESSED, ear] = z[ear], frames.microphones[group, ear]
    sharpen(state, group)
