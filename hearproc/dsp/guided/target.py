"""The learnt spatial filter, from covariances that the network's masks keep apart.

It is the paper's solution with the target's constraint alone, on the talker's own RTF with its early reflections.
"""

import math
from typing import NamedTuple

from hearproc.dsp.guided.attention import STEP_DEG
from hearproc.dsp.guided.beams import MODEL_ERROR
from hearproc.dsp.guided.sizes import DIRECTIONS
from hearproc.dsp.hermitian import (
    TINY,
    accumulate,
    clear,
    combine,
    distortionless,
    factorise,
    load_diagonal,
    mean_diagonal,
    refine_rtf,
    squared_norm,
)
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Complex3,
    Complex4,
    Real1,
    Real2,
    complex_zeros,
    group_count,
    real_zeros,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, exp, log, spread, where
from hearproc.dsp.machine.stored import stores

# Memories, as shares of the time constant.
_SPEECH_MEMORY, _NOISE_MEMORY = 0.6, 0.37
_DIFFUSE_FRAMES = 2.0  # until the noise has been heard for longer than this, it is taken to be diffuse
_MODEL_FRAMES = 0.2  # and so for the talker and the head model
_SHRINKAGE = 0.008  # of the talker's covariance towards the head model, for good
_LOADING = 0.00016


@stores(
    speech="speech_covariances",
    speech_frames="speech_frames",
    noise="noise_covariance",
    noise_frames="noise_frames",
    whitening="noise_whitening",
    rtf="guided_rtf",
    weights="guided_weights",
    response="guided_response",
    experience="talker_frames",
)
class Target(NamedTuple):
    # Kept for each direction, so that what was learnt of a partner is still there at their next turn.
    speech: Complex4  # (groups, DIRECTIONS, M, M), the covariance of z where the talker dominates
    speech_frames: Real2  # (groups, DIRECTIONS)
    noise: Complex3  # (groups, M, M), the sparsely weighted covariance of z where the rest does
    noise_frames: Real1  # (groups,)
    whitening: Complex3  # (groups, M, M), the factor of the noise covariance R, scaled
    rtf: Complex2  # (groups, M): v, of unit norm
    weights: Complex2  # (groups, M): R⁻¹v / vᴴR⁻¹v
    response: Real1  # (groups,): vᴴR⁻¹v
    experience: Real1  # (groups,), the frames behind v
    matrix: Complex2  # (M, M)
    work: Complex2


def make_target(bins: int, microphones: int) -> Target:
    groups, m = group_count(bins), microphones
    rtf = complex_zeros(groups, m)
    rtf[..., 0, :] = m**-0.5
    return Target(
        speech=complex_zeros(groups, DIRECTIONS, m, m),
        speech_frames=real_zeros(groups, DIRECTIONS),
        noise=complex_zeros(groups, m, m),
        noise_frames=real_zeros(groups),
        whitening=complex_zeros(groups, m, m),
        rtf=rtf,
        weights=complex_zeros(groups, m),
        response=real_zeros(groups),
        experience=real_zeros(groups),
        matrix=complex_zeros(m, m),
        work=complex_zeros(2, m),
    )


@inline
def _neighbours(azimuth_deg: float) -> tuple[int, int, float]:
    """The directions on either side, and the second one's share."""
    index = math.floor(azimuth_deg / STEP_DEG)
    return index % DIRECTIONS, (index + 1) % DIRECTIONS, azimuth_deg / STEP_DEG - index


@kernel
def learn_talker(
    state: Target,
    group: int,
    z: Complex1,
    heard: Lanes,
    mask: Lanes,
    talker_deg: float,
    forgetting: float,
    scale: float,
) -> None:
    """`mask` is the talker's share of z, and `scale` a weight for its power. Other directions forget nothing."""
    first, second, share = _neighbours(talker_deg)
    for index, nearness in (first, 1 - share), (second, share):
        keep = where(heard, forgetting ** (nearness / _SPEECH_MEMORY), 1)
        weight = where(heard, mask * mask * nearness, 0)
        accumulate(state.speech[group, index], keep, weight * scale, z)
        state.speech_frames[group, index] = keep * state.speech_frames[group, index] + weight


@kernel
def learn_noise(
    state: Target, group: int, z: Complex1, heard: Lanes, mask: Lanes, forgetting: float, scale: float, p: float
) -> None:
    """`mask` is the share of z that is neither the talker nor the wearer."""
    keep, share = where(heard, forgetting ** (1 / _NOISE_MEMORY), 1), where(heard, mask * mask, 0)
    weight = share * scale * exp((p / 2 - 1) * log(squared_norm(z) * scale + TINY))
    accumulate(state.noise[group], keep, weight, z)
    state.noise_frames[group] = keep * state.noise_frames[group] + share


@kernel
def steer_learnt(
    state: Target, group: int, talker_deg: float, direct: Complex1, diffuse: Complex2, filters: Complex2
) -> None:
    """Refine the RTF by covariance whitening, and write each ear's filter."""
    whitening, noise, speech = state.whitening[group], state.noise[group], state.matrix
    assumed = _DIFFUSE_FRAMES / (_DIFFUSE_FRAMES + state.noise_frames[group])
    combine(whitening, (1 - assumed) / (mean_diagonal(noise) + TINY), noise, assumed * assumed, diffuse)
    load_diagonal(whitening, _LOADING + assumed * MODEL_ERROR)
    factorise(whitening, len(direct))

    first, second, share = _neighbours(talker_deg)
    frames = (1 - share) * state.speech_frames[group, first] + share * state.speech_frames[group, second]
    assumed, state.experience[group] = _MODEL_FRAMES / (_MODEL_FRAMES + frames), frames
    combine(speech, spread(1 - share), state.speech[group, first], spread(share), state.speech[group, second])
    combine(speech, (1 - assumed) / (mean_diagonal(speech) + TINY), speech, spread(0), speech)
    accumulate(speech, spread(1), _SHRINKAGE + assumed, direct)
    refine_rtf(state.rtf[group], speech, whitening, 2, state.work)
    state.response[group] = distortionless(whitening, state.rtf[group], state.weights[group], filters)


@kernel
def forget_target(state: Target, group: int, mask: Lanes) -> None:
    for index in range(DIRECTIONS):
        clear(state.speech[group, index], mask)
        state.speech_frames[group, index] = where(mask, 0, state.speech_frames[group, index])
    clear(state.noise[group], mask)
    state.noise_frames[group] = where(mask, 0, state.noise_frames[group])
    for m in range(len(state.matrix)):
        state.rtf[group, m] = where(mask, len(state.matrix) ** -0.5, state.rtf[group, m])
