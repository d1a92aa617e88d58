"""The rank-1 inverse update, and the MIMO-WPE filter that it contains.

The stacked vector ȳ is ordered [delayed frames; current frame]. Its inverse weighted covariance is kept as
P = U D Uᴴ, with U unit upper triangular and D positive (Bierman's form of the Woodbury update). That keeps P
positive definite, so float32 serves. With U₂₂ and D₂ the last M rows and columns, the WPE output is
z = U₂₂⁻ᴴ U[:, -M:]ᴴ ȳ, and U₂₂ D₂ U₂₂ᴴ is the inverse weighted covariance of z.
"""

from typing import NamedTuple

from hearproc.dsp.frames import Frames
from hearproc.dsp.hermitian import SILENCE, TINY, USUAL, squared_norm
from hearproc.dsp.machine.arrays import Complex1, Complex2, Real1, Real2, complex_zeros, group_count, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.cpu import prefetch
from hearproc.dsp.machine.lanes import (
    Lanes,
    complex_of,
    conj,
    exp,
    log,
    maximum,
    minimum,
    multiply_add,
    power,
    spread,
    total,
    where,
)
from hearproc.dsp.machine.stored import stores

WEIGHT_FLOOR = 1e-6  # of the stacked vector's mean power
_READ_AHEAD = 160  # entries of U; between two callbacks, other programs push it out of the cache
_CONDITION = 1e7  # the largest ratio between the weighted energy and what is left of it after prediction


@stores(upper="inverse_upper", diagonal="inverse_diagonal", energy="weighted_energy")
class Wpe(NamedTuple):
    delay: int  # the paper's τ, in taps
    start_weight: float  # R starts as the identity, times this many of the first frame's w ‖ȳ‖² / N
    upper: Complex2  # (groups, N (N − 1) / 2): U above its diagonal, column by column
    diagonal: Real2  # (groups, N): D
    energy: Real1  # (groups,), the covariance's mean diagonal; 0 where a bin has heard nothing yet
    stacked: Complex1  # (N,): ȳ of the group in hand
    gain: Complex1  # (N,): the unscaled Kalman gain k


def make_wpe(bins: int, microphones: int, filter_length: int, delay: int, start_weight: float) -> Wpe:
    groups, size = group_count(bins), microphones * (filter_length - delay + 1)
    diagonal = real_zeros(groups, size)
    diagonal[...] = 1
    upper = complex_zeros(groups, size * (size - 1) // 2)
    return Wpe(delay, start_weight, upper, diagonal, real_zeros(groups), complex_zeros(size), complex_zeros(size))


@inline
def column(j: int) -> int:
    """Where column j of U starts in `upper`."""
    return j * (j - 1) >> 1


@kernel
def stack(state: Wpe, frames: Frames, hop: int, group: int) -> None:
    """Gather ȳ of one group at `hop`."""
    history, microphones = frames.history[group], len(frames.microphones[group])
    taps, now = len(state.stacked) // microphones - 1, hop % len(history)
    for tap in range(taps + 1):
        slot = now - (state.delay + tap) * frames.stride if tap < taps else now
        frame = history[slot + len(history) if slot < 0 else slot]
        for m in range(microphones):
            prefetch(frame, len(history) * microphones + m)  # the next group's
            state.stacked[tap * microphones + m] = frame[m]


@inline
def _predict(state: Wpe, frames: Frames, hop: int, group: int, microphones: int) -> None:
    """The reverberation r of `hop`: −U₂₂⁻ᴴ U₁₂ᴴ times the delayed frames."""
    u, history, r = state.upper[group], frames.history[group], frames.reverberation[group, hop % frames.stride]
    delayed, newest = len(state.stacked) - microphones, (hop - state.delay * frames.stride) % len(history)
    for pair in range(microphones // 2):  # two columns at once share the loads of ȳ
        m, slot = 2 * pair, newest
        first, second = column(delayed + m), column(delayed + m + 1)
        a = b = complex_of(0, 0)
        for tap in range(delayed // microphones):
            y = history[slot]
            prefetch(y, len(history) * microphones + m)  # the next group's
            prefetch(y, len(history) * microphones + m + 1)
            for n in range(microphones):
                i = tap * microphones + n
                a, b = a + conj(u[first + i]) * y[n], b + conj(u[second + i]) * y[n]
            slot += (len(history) if slot < frames.stride else 0) - frames.stride
        for i in range(m):
            a += conj(u[first + delayed + i]) * r[i]
            b += conj(u[second + delayed + i]) * r[i]
        r[m] = 0 - a
        r[m + 1] = conj(u[second + delayed + m]) * a - b


@kernel
def foresee(state: Wpe, frames: Frames, hop: int, group: int, hops: int) -> None:
    """Predict the reverberation of `hops` hops from `hop` on, at most a stride. The delay makes that causal.

    So U is fetched from memory once a stride, for the update, and not in every hop.
    """
    microphones = len(frames.microphones[group])
    for ahead in range(hop, hop + hops):
        if microphones == USUAL:
            _predict(state, frames, ahead, group, USUAL)
        else:
            _predict(state, frames, ahead, group, microphones)


@kernel
def dereverberate(frames: Frames, hop: int, group: int) -> Complex1:
    z, reverberation = frames.dereverberated[group], frames.reverberation[group, hop % frames.stride]
    for m in range(len(z)):
        z[m] = frames.microphones[group, m] - reverberation[m]
    return z


@kernel
def sparse_weight(state: Wpe, output_power: Lanes, p: float) -> Lanes:
    """The paper's w = (Σ|d̂|²)^(p/2 − 1), floored relative to ȳ."""
    floor = squared_norm(state.stacked) * (WEIGHT_FLOOR / len(state.stacked)) + TINY
    return exp((p / 2 - 1) * log(maximum(output_power, floor)))


@inline
def _pivot(
    d: Real1, j: int, f: Lanes, alpha: Lanes, w: Lanes, inverse_gamma: Lanes, cap: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Update dⱼ. Returns α', dⱼ fⱼ and −conj(fⱼ) / α."""
    old, grown = d[j], alpha + w * d[j] * power(f)
    d[j] = minimum(old * (alpha / grown) * inverse_gamma, cap)
    return grown, old * f, conj(f) * (0 - w / alpha)


@inline
def _advance(u: Complex1, i: int, k: Lanes, gain: Lanes, step: Lanes) -> Lanes:
    """Update one entry of U, and return its row's new k."""
    old = u[i]
    u[i] = multiply_add(k, step, old)
    return multiply_add(old, gain, k)


@kernel
def update(state: Wpe, group: int, heard: Lanes, weight: Lanes, forgetting: float) -> None:
    """R ← γ R + w ȳ ȳᴴ in the `heard` lanes, on the factors of R⁻¹. With f = Uᴴȳ and α starting at γ / w:

    α' = α + dⱼ |fⱼ|²     U[:j, j] −= k conj(fⱼ) / α     k += dⱼ fⱼ U_old[:, j]     dⱼ ← dⱼ α / (α' γ)
    """
    u, d, y, k = state.upper[group], state.diagonal[group], state.stacked, state.gain
    size = len(y)
    gamma = where(heard, forgetting, 1)
    w = where(heard, weight, 0)
    added = w * squared_norm(y) * (1 / size)
    start = where(state.energy[group] > 0, 0, added * state.start_weight)
    if total(start) > 0:
        for j in range(size):
            d[j] = where(start > 0, 1 / start, d[j])
    state.energy[group] = gamma * (state.energy[group] + start) + added
    # Capped, or a dead or duplicated microphone would grow it by 1/γ every frame.
    cap = _CONDITION / (state.energy[group] + TINY)

    # α is scaled by w, so that a weight of zero needs no special case.
    alpha, inverse_gamma = gamma, 1 / gamma
    f, g = y[0], conj(u[0]) * y[0] + y[1]
    for pair in range(size // 2):  # two columns at once share the loads of k and ȳ
        j = 2 * pair
        alpha, f_gain, f_step = _pivot(d, j, f, alpha, w, inverse_gamma, cap)
        alpha, g_gain, g_step = _pivot(d, j + 1, g, alpha, w, inverse_gamma, cap)
        # The next two columns' f are summed in the same pass, which fetches them while these are computed.
        first, second, following = column(j), column(j + 1), min(j + 2, size - 2)
        third, fourth = column(following), column(following + 1)
        f = g = complex_of(0, 0)
        for i in range(j):
            prefetch(u, third + 2 * i + _READ_AHEAD)
            prefetch(u, third + 2 * i + _READ_AHEAD + 1)
            f, g = f + conj(u[third + i]) * y[i], g + conj(u[fourth + i]) * y[i]
            k[i] = _advance(u, second + i, _advance(u, first + i, k[i], f_gain, f_step), g_gain, g_step)
        k[j], k[j + 1] = _advance(u, second + j, f_gain, g_gain, g_step), g_gain
        if j + 2 < size:
            for i in range(j, j + 2):
                f, g = f + conj(u[third + i]) * y[i], g + conj(u[fourth + i]) * y[i]
            f, g = f + y[j + 2], g + conj(u[fourth + j + 2]) * y[j + 2] + y[j + 3]


@inline
def audible(frames: Frames, hop: int, group: int) -> Lanes:
    return squared_norm(frames.history[group, hop % len(frames.history[group])]) > SILENCE


@kernel
def apply_inverse(state: Wpe, group: int, x: Complex1, out: Complex1) -> None:
    """out ← U₂₂ D₂ U₂₂ᴴ x, scaled by the weighted energy so that it does not follow the signal's level."""
    u, d = state.upper[group], state.diagonal[group]
    delayed = len(d) - len(x)
    scale = where(state.energy[group] > 0, state.energy[group], spread(1))
    for j in range(len(x)):
        first = column(delayed + j) + delayed
        entry = x[j]
        for i in range(j):
            entry += conj(u[first + i]) * x[i]
        entry *= d[delayed + j] * scale
        out[j] = entry
        for i in range(j):
            out[i] += u[first + i] * entry


@kernel
def forget_filter(state: Wpe, group: int, mask: Lanes) -> None:
    u, d = state.upper[group], state.diagonal[group]
    for i in range(len(u)):
        u[i] = where(mask, 0, u[i])
    for j in range(len(d)):
        d[j] = where(mask, 1, d[j])
    state.energy[group] = where(mask, 0, state.energy[group])
