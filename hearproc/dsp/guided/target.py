"""The guided spatial filter: the target's RTF and a distortionless filter, from covariances split by a mask."""

from typing import NamedTuple

from hearproc.dsp.guided.tuning import Tuning
from hearproc.dsp.hermitian import (
    TINY,
    accumulate,
    clear,
    combine,
    factorise,
    load_diagonal,
    mean_diagonal,
    refine_rtf,
    solve,
    squared_norm,
)
from hearproc.dsp.machine.arrays import Complex1, Complex2, Complex3, Real1, complex_zeros, group_count, real_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import Lanes, conj, exp, log, spread, where
from hearproc.dsp.machine.stored import stores

_DIFFUSE_FRAMES = 2.0  # until the noise has been heard for longer than this, it is taken to be diffuse


@stores(
    speech="speech_covariance",
    noise="noise_covariance",
    noise_frames="noise_frames",
    whitening="noise_whitening",
    rtf="guided_rtf",
    weights="guided_weights",
    response="guided_response",
)
class Target(NamedTuple):
    tuning: Tuning
    speech: Complex3  # (groups, M, M), the covariance of z where the target dominates
    noise: Complex3  # (groups, M, M), the sparsely weighted covariance of z where it does not
    noise_frames: Real1  # (groups,)
    whitening: Complex3  # (groups, M, M), the factor of the noise covariance R, scaled
    rtf: Complex2  # (groups, M): v, of unit norm
    weights: Complex2  # (groups, M): R⁻¹v / vᴴR⁻¹v
    response: Real1  # (groups,): vᴴR⁻¹v
    shrunk: Complex2  # (M, M)
    work: Complex2


def make_target(bins: int, microphones: int, tuning: Tuning) -> Target:
    groups, m = group_count(bins), microphones
    return Target(
        tuning=tuning,
        speech=complex_zeros(groups, m, m),
        noise=complex_zeros(groups, m, m),
        noise_frames=real_zeros(groups),
        whitening=complex_zeros(groups, m, m),
        rtf=complex_zeros(groups, m),
        weights=complex_zeros(groups, m),
        response=real_zeros(groups),
        shrunk=complex_zeros(m, m),
        work=complex_zeros(2, m),
    )


@kernel
def learn_target(
    state: Target,
    group: int,
    z: Complex1,
    heard: Lanes,
    mask: Lanes,
    weight: float,
    forgetting: tuple[float, float],
    p: float,
) -> None:
    """`mask` is the chance that the target dominates. `weight` is the speech's, and so is the first `forgetting`."""
    accumulate(state.speech[group], where(heard, forgetting[0], 1), mask * weight, z)
    gamma, share = where(heard, forgetting[1], 1), where(heard, 1 - mask, 0)
    accumulate(state.noise[group], gamma, share * exp((p / 2 - 1) * log(squared_norm(z) + TINY)), z)
    state.noise_frames[group] = gamma * state.noise_frames[group] + share


@kernel
def steer(state: Target, group: int, model: Complex1, diffuse: Complex2, filters: Complex2) -> None:
    """Refine the RTF, and write each ear's filter: the paper's solution with the target's constraint alone."""
    whitening, noise, speech, rtf = state.whitening[group], state.noise[group], state.speech[group], state.rtf[group]
    assumed = _DIFFUSE_FRAMES / (_DIFFUSE_FRAMES + state.noise_frames[group])
    combine(whitening, (1 - assumed) / (mean_diagonal(noise) + TINY), noise, assumed * assumed, diffuse)
    load_diagonal(whitening, spread(state.tuning.noise_loading))
    factorise(whitening, len(rtf))

    combine(state.shrunk, 1 / (mean_diagonal(speech) + TINY), speech, spread(0), speech)
    accumulate(state.shrunk, spread(1), spread(state.tuning.shrinkage), model)
    refine_rtf(rtf, state.shrunk, whitening, 2, state.work)

    weights = state.weights[group]
    state.response[group] = solve(whitening, len(rtf), rtf, weights) + TINY
    inverse = 1 / state.response[group]
    for m in range(len(rtf)):
        weights[m] *= inverse
        for ear in range(2):
            filters[ear, m] = weights[m] * conj(rtf[ear])


@kernel
def forget_speech(state: Target, group: int, model: Complex1, mask: Lanes) -> None:
    clear(state.speech[group], mask)
    for m in range(len(model)):
        state.rtf[group, m] = where(mask, model[m] * len(model) ** -0.5, state.rtf[group, m])


@kernel
def forget_noise(state: Target, group: int, mask: Lanes) -> None:
    clear(state.noise[group], mask)
    state.noise_frames[group] = where(mask, 0, state.noise_frames[group])
