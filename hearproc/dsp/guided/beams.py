"""Beams that rest on the head model alone, and so are right at once: a ring of probes, and one at the talker.

The network hears them, and the wearer does not.
"""

from typing import NamedTuple

from hearproc.dsp.guided.model import Model, diffuse_sound, direct_sound
from hearproc.dsp.hermitian import TINY, combine, factorise, load_diagonal, whiten
from hearproc.dsp.machine.arrays import Complex1, Complex2, Complex3, Real2, complex_zeros, group_count, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, spread
from hearproc.dsp.machine.stored import stores

PROBES = 12
MODEL_ERROR = 0.01  # the uncorrelated power that the beams allow for, relative to the diffuse sound's


@stores(
    whitening="diffuse_whitening",
    probes="probes",
    responses="probe_responses",
    steered="steered_probe",
    direct="steered_direct",
)
class Beams(NamedTuple):
    whitening: Complex3  # (groups, M, M), the factor L of the diffuse coherence
    probes: Complex3  # (groups, PROBES, M): times L⁻¹z, each gives a superdirective beam's output
    responses: Real2  # (groups, PROBES), the inverse of each one's squared norm
    steered: Complex2  # (groups, M), the same at the talker
    direct: Complex2  # (groups, M), the talker's direct sound by the head model


def make_beams(bins: int, microphones: int) -> Beams:
    groups, m = group_count(bins), microphones
    return Beams(
        complex_zeros(groups, m, m),
        complex_zeros(groups, PROBES, m),
        real_zeros(groups, PROBES),
        complex_zeros(groups, m),
        complex_zeros(groups, m),
    )


@inline
def _aim(whitening: Complex2, direct: Complex1, probe: Complex1) -> Lanes:
    response = whiten(whitening, len(direct), direct, probe)
    inverse = 1 / (response + TINY)
    for m in range(len(probe)):
        probe[m] *= inverse
    return response


@kernel
def aim_beams(state: Beams, model: Model, group: int, talker_deg: float) -> None:
    whitening, diffuse = state.whitening[group], diffuse_sound(model, group)
    combine(whitening, spread(1), diffuse, spread(0), diffuse)
    load_diagonal(whitening, spread(MODEL_ERROR))
    factorise(whitening, len(whitening))
    for index in range(PROBES):
        direct = direct_sound(model, group, index * 360 / PROBES)
        state.responses[group, index] = _aim(whitening, direct, state.probes[group, index])
    direct = direct_sound(model, group, talker_deg)
    _aim(whitening, direct, state.steered[group])
    for m in range(len(direct)):
        state.direct[group, m] = direct[m]
