"""Beams that rest on the head model alone, and so are right at once: a ring of probes, and those at the talker."""

from typing import NamedTuple

from hearproc.dsp.guided.model import Model, diffuse_sound, direct_sound
from hearproc.dsp.hermitian import TINY, combine, distortionless, factorise, load_diagonal, solve, whiten
from hearproc.dsp.machine.arrays import Complex1, Complex2, Complex3, Real2, complex_zeros, group_count, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, complex_of, conj, real, spread
from hearproc.dsp.machine.stored import stores

PROBES = 12
MODEL_ERROR = 0.01  # the uncorrelated power that the beams allow for, relative to the diffuse sound's


@stores(whitening="diffuse_whitening", probes="probes", responses="probe_responses", steered="steered_probe")
class Beams(NamedTuple):
    whitening: Complex3  # (groups, M, M), the factor L of the diffuse coherence
    probes: Complex3  # (groups, PROBES, M): times L⁻¹z, each gives a superdirective beam's output
    responses: Real2  # (groups, PROBES), the inverse of each one's squared norm
    steered: Complex2  # (groups, M), the same at the talker
    matrix: Complex2  # (M, M)
    work: Complex2


def make_beams(bins: int, microphones: int) -> Beams:
    groups, m = group_count(bins), microphones
    return Beams(
        complex_zeros(groups, m, m),
        complex_zeros(groups, PROBES, m),
        real_zeros(groups, PROBES),
        complex_zeros(groups, m),
        complex_zeros(m, m),
        complex_zeros(2, m),
    )


@inline
def _aim(whitening: Complex2, direct: Complex1, probe: Complex1) -> Lanes:
    response = whiten(whitening, len(direct), direct, probe)
    inverse = 1 / (response + TINY)
    for m in range(len(probe)):
        probe[m] *= inverse
    return response


@kernel
def aim_beams(state: Beams, model: Model, group: int, talker_deg: float, pair: Complex2, binaural: Complex2) -> None:
    """Write each ear's filter for a beam of its own device alone, and for one of all microphones."""
    whitening, diffuse, size = state.whitening[group], diffuse_sound(model, group), len(state.matrix)
    combine(whitening, spread(1), diffuse, spread(0), diffuse)
    load_diagonal(whitening, spread(MODEL_ERROR))
    for i in range(size):
        for j in range(i + 1):
            state.matrix[i, j] = whitening[i, j] * (1 - (i + j) % 2)  # the devices know nothing of each other
    factorise(whitening, size)
    factorise(state.matrix, size)
    for index in range(PROBES):
        direct = direct_sound(model, group, index * 360 / PROBES)
        state.responses[group, index] = _aim(whitening, direct, state.probes[group, index])

    direct, weights = direct_sound(model, group, talker_deg), state.work[0]
    _aim(whitening, direct, state.steered[group])
    distortionless(whitening, direct, weights, binaural)
    solve(state.matrix, size, direct, weights)
    for ear in range(2):
        response = spread(TINY)
        for m in range(ear, size, 2):
            response += real(conj(direct[m]) * weights[m])
        for m in range(size):
            pair[ear, m] = weights[m] * conj(direct[ear]) / response if m % 2 == ear else complex_of(0, 0)
