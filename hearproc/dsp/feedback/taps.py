"""Adapting the canceller's taps."""

from hearproc.dsp.feedback.adaptation import Adaptation
from hearproc.dsp.feedback.correlation import at_lag, band_powers, correlate
from hearproc.dsp.feedback.loop_gain import openness_of, power_ratio
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import Real1
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import exp, log, maximum, minimum, spread, sqrt, where
from hearproc.dsp.path.fft import forward

_BAND_CHANCE, _MEAN_CHANCE = 0.28, 0.09  # squared loop gains that chance reaches in one band, and over all
_DRIFT_S = 3.0  # the adaptation's time constant while nothing changes
_LARGEST_STEP = 0.35
_EMPTY = 1e-5  # of the loudest band's power
_HARMLESS, _FADE_S = 0.25, 0.5  # a squared loop gain, and how fast the taps of a far smaller one fade
_BASS_MARGIN, _UNBIAS_S = 2, 0.05  # over the power just above the bass, and how fast the excess fades


@kernel
def raise_uncertainty(state: Adaptation, howl: float) -> None:
    """A little in every frame; to what the loop shows, if that is more than chance; and much where it `howl`s."""
    highest, loudest, mean = spread(TINY), spread(TINY), spread(0)
    for band in range(len(state.gain)):
        loudest = maximum(state.cleaned_power[band], loudest)
        mean += state.scale[band] * (1 / state.counted_bands)
    for band in range(len(state.gain)):  # in a band that is empty at the input, any distortion looks like a vast gain
        recent = state.recent_powers[band]
        highest = maximum(minimum(state.gain[band], power_ratio(recent[0], _EMPTY * loudest)), highest)
    for band in range(len(state.gain)):
        usual, evidence = state.gain[band] + 0.03 * highest, state.evidence[band]
        # The lowest bands give no evidence of their own, and go by the first that does.
        excess = maximum(state.scale[max(band, state.first_whistle)] - _BAND_CHANCE, (mean - _MEAN_CHANCE) * evidence)
        shown = excess / (power_ratio(state.recent_powers[band, 0], state.recent_powers[band, 1]) + 0.2 * usual)
        loud = exp((1 - 0.6 * evidence) * log(state.cleaned_power[band] / loudest + TINY))
        least = (loud * howl + (0.2 + evidence) * state.step_s / _DRIFT_S) / usual
        state.uncertainty[band] = minimum(maximum(maximum(state.uncertainty[band], shown), least), 1e6)


@kernel
def adapt_taps(state: Adaptation, taps: Real1, wary: bool) -> None:
    """A Kalman filter's step in each band. A frame tells as much as U stands over E."""
    for band in range(len(state.gain)):
        weight = state.uncertainty[band] * state.trust[band] * state.trust[band]
        weight *= spread(1) if wary else openness_of(state, band)
        step = weight * power_ratio(state.played_power[band], state.cleaned_power[band])
        state.uncertainty[band] /= 1 + step
        state.scale[band] = weight / (1 + step / _LARGEST_STEP) * (2 / len(state.window)) / state.cleaned_power[band]
    correlate(state, state.cross)
    for lag in range(len(taps)):
        moved = taps[lag] + state.shape[lag] * at_lag(state, lag - len(taps) // 2)
        taps[lag] = where(moved * moved < 1e4, moved, taps[lag])


@kernel
def let_go(state: Adaptation, taps: Real1) -> None:
    """Where the taps stand for a harmless loop, they are mostly noise or a wall's echo, and fade.

    The bass is not shifted, so a steady voice biases the taps there. A path is seldom stronger in the bass than just
    above it, so what they have beyond that goes quickly.
    """
    for n in range(len(state.window)):
        state.fft.samples[n] = taps[n] if n < len(taps) else spread(0)
    forward(state.fft)
    band_powers(state, state.scale)
    most = _BASS_MARGIN * state.scale[state.first_whistle - 1]
    for band in range(len(state.scale)):
        judge = max(band, state.first_whistle)
        harmless = maximum(1 - state.scale[judge] * state.gain[judge] * (1 / _HARMLESS), 0)
        biased = maximum(1 - sqrt(most / state.scale[band]), 0) * (1.0 if band < state.first_whistle else 0.0)
        fading = maximum(harmless * harmless * (1 / _FADE_S), biased * (1 / _UNBIAS_S))
        state.scale[band] = fading * (4 * state.step_s * 2 / len(state.window))
    correlate(state, state.fft.bins)
    for lag in range(len(taps)):
        taps[lag] -= state.fft.samples[lag]
