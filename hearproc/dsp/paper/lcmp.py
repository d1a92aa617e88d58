"""The constrained filters on the dereverberated signal. The paper's convolutional filter is WPE followed by these."""

from typing import NamedTuple

from hearproc.dsp.hermitian import factorise, inner, solve
from hearproc.dsp.machine.arrays import Complex1, Complex2, Complex3, complex_zeros, group_count
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, complex_of, conj, power, where
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.paper.wpe import Wpe, apply_inverse

_SLACK = 1e-5  # an interferer's constraint gives way where it contradicts the target's


@stores(filters="filters")
class Lcmp(NamedTuple):
    filters: Complex3  # (groups, 2, M): q of each ear
    directions: Complex2  # (M − 1, M): P c of each source
    gram: Complex2  # (M − 1, M − 1): Cᴴ P C
    multipliers: Complex1  # (M − 1,)


def make_lcmp(bins: int, microphones: int) -> Lcmp:
    filters, most = complex_zeros(group_count(bins), 2, microphones), microphones - 1
    filters[:, 0, 0, 0] = filters[:, 1, 1, 0] = 1
    return Lcmp(filters, complex_zeros(most, microphones), complex_zeros(most, most), complex_zeros(most))


@kernel
def constrain(state: Lcmp, wpe: Wpe, group: int, rtfs: Complex2, sources: int, interferer_gain: float) -> None:
    """q = P C (Cᴴ P C)⁻¹ B Cᴴ e for each ear, with C the first `sources` of `rtfs`, at any scale."""
    for j in range(sources):
        apply_inverse(wpe, group, rtfs[j], state.directions[j])
        for k in range(j + 1):
            state.gram[j, k] = inner(rtfs[j], state.directions[k])
        if j:
            state.gram[j, j] *= 1 + _SLACK
    factorise(state.gram, sources)
    for ear in range(2):
        for j in range(sources):
            state.multipliers[j] = (interferer_gain if j else 1.0) * conj(rtfs[j, ear])
        solve(state.gram, sources, state.multipliers, state.multipliers)
        q = state.filters[group, ear]
        for m in range(len(q)):
            entry = complex_of(0, 0)
            for j in range(sources):
                entry += state.directions[j, m] * state.multipliers[j]
            q[m] = entry


@inline
def beamform(state: Lcmp, group: int, z: Complex1, ears: Complex1) -> Lanes:
    """ears ← qᴴz. Returns their summed power."""
    ears[0], ears[1] = inner(state.filters[group, 0], z), inner(state.filters[group, 1], z)
    return power(ears[0]) + power(ears[1])


@kernel
def forget_constraints(state: Lcmp, group: int, mask: Lanes) -> None:
    """Go back to selecting the front microphones."""
    for ear in range(2):
        q = state.filters[group, ear]
        for m in range(len(q)):
            q[m] = where(mask, 1 if m == ear else 0, q[m])
