"""Each band's gain from the microphones to the output, and round the whole loop."""

import math

from hearproc.dsp.feedback.adaptation import RECENT_S, Adaptation
from hearproc.dsp.feedback.canceller import Canceller
from hearproc.dsp.feedback.correlation import band_powers
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, minimum, total, where
from hearproc.dsp.path.fft import forward

_LOUDEST_ECHO = 0.55  # as a squared loop gain in one band; one echo's cannot pass 0.25, but chance adds to it
_RISE_S, _FALL_S = 0.2, 2.0  # memories


@inline
def power_ratio(played: Lanes, cleaned: Lanes) -> Lanes:
    return minimum(played / (cleaned + TINY), 1e12)


@inline
def openness_of(state: Adaptation, band: int) -> Lanes:
    """1 near the usual gain, and less below it, where an echo would be taken for a far larger loop."""
    return minimum(
        2.5 * power_ratio(state.recent_powers[band, 0], state.recent_powers[band, 1]) / (state.gain[band] + TINY), 1
    )


@kernel
def follow_gain(state: Adaptation, turned_down: bool) -> None:
    """It falls only while the output is near its usual level, so that a quiet one unlearns nothing."""
    for band in range(len(state.gain)):
        recent, usual = state.recent_powers[band], state.gain[band]
        recent[0] += (state.played_power[band] - recent[0]) * (state.step_s / RECENT_S)
        recent[1] += (state.cleaned_power[band] - recent[1]) * (state.step_s / RECENT_S)
        now, openness = power_ratio(recent[0], recent[1]), openness_of(state, band)
        falling = openness * openness * (0 if turned_down else state.step_s / _FALL_S)
        state.gain[band] = usual + (now - usual) * where(now > usual, state.step_s / _RISE_S, falling)


@kernel
def measure_loop(state: Adaptation, dipping: bool) -> None:
    """`scale` ← each band's squared loop gain, as the taps leave it. A dip outdates what was measured before it."""
    unit = math.sqrt(state.counted_bands * state.width * 2 / len(state.window))
    for n in range(len(state.window)):
        state.fft.samples[n] = 0
    for lag in range(len(state.residual)):
        state.residual[lag] *= 0.7 if dipping else 1.0
        state.fft.samples[lag] = state.residual[lag] * (state.shape[lag] * unit)
    forward(state.fft)
    band_powers(state, state.scale)


@kernel
def rings(state: Adaptation, canceller: Canceller) -> bool:
    """Whether the loop in `scale` is more than an echo could be. Cancelling a wall's echo would make a loop."""
    highest = 0.0
    for band in range(len(state.scale)):
        for side in range(2):
            lanes = canceller.sides[side, 0]
            highest = max(total(state.scale[band] * openness_of(state, band) * lanes) / total(lanes), highest)
    return highest > _LOUDEST_ECHO
