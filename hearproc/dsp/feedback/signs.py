"""Telling a howl from a loud sound."""

from hearproc.dsp.feedback.adaptation import PATIENCE, Adaptation
from hearproc.dsp.feedback.canceller import SHARES, Canceller
from hearproc.dsp.feedback.howl import HowlGuard, watch_for_howl
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import Real1
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import maximum, spread, total, where

_WARY_TRUST = 0.9  # soon after a howl, a tone is likely to be the next one
_CLIPPING, _HIDDEN_EXCESS = 0.98, 10.0  # an input that clips hides how far the loop is over its limit
_PRESSED = 1.4  # over the limiter's ceiling; from here on even noise is suspected, which a long loop's howl is like
_MOSTLY, _STEADY = 0.6, 0.8  # shares of the power, and of the recent power
_NARROW, _NARROW_IN_TREBLE = 0.75, 0.4  # of the output in three bands; the second if the microphones hear mostly treble
_RING_DIED = 0.1  # of its band's power before a dip
_LIMITED_S, _WHISTLE_S, _DRONE_S, _RING_S = 0.03, 0.2, 0.18, 0.3  # for which each must last to be taken for a howl


@kernel
def _whistle(state: Adaptation, powers: Real1) -> float:
    """The share of `powers` that is in high tones."""
    whole, tonal = spread(TINY), spread(0)
    for band in range(len(state.trust)):
        whole += powers[band]
        if band >= state.first_whistle:
            tonal += powers[band] * maximum(1 - 3 * state.trust[band], 0)
    return total(tonal) / total(whole)


@kernel
def is_shrill(state: Adaptation, canceller: Canceller) -> bool:
    """Whether a little of the treble makes up one side's sound.

    A compressor can hold a ring well under the limiter, and the shift spreads it too wide to count as a tone.
    """
    for side in range(2):
        lanes, recent, played, cleaned = canceller.sides[side, 0], state.recent_powers, TINY, TINY
        narrow = treble = 0.0
        for band in range(len(recent)):
            played, cleaned = played + total(lanes * recent[band, 0]), cleaned + total(lanes * recent[band, 1])
            treble += total(lanes * recent[band, 1]) * (band >= state.first_whistle)
        for band in range(state.first_whistle, len(recent) - 2):
            narrow = max(narrow, total(lanes * (recent[band, 0] + recent[band + 1, 0] + recent[band + 2, 0])))
        if narrow > (_NARROW_IN_TREBLE if treble > _MOSTLY * cleaned else _NARROW) * played:
            return True
    return False


@kernel
def clips(canceller: Canceller, end: int) -> bool:
    peak = spread(0)
    for n in range(end - SHARES * canceller.share, end):
        sample = canceller.cleaned[n & (len(canceller.cleaned) - 1)]
        peak = maximum(sample * sample, peak)
    return total(where(peak > _CLIPPING**2, 1, 0)) > 0


@kernel
def _ring_died(state: Adaptation, dip_s: float, suspected: bool) -> bool:
    """A ring may be little of what the microphones hear, so at a dip's end it is judged in its own band."""
    recent = state.recent_powers
    if dip_s > 0:
        left = total(state.cleaned_power[min(int(state.ring_band), len(recent) - 1)])
        return dip_s <= state.step_s and left < _RING_DIED * state.ring_power
    state.ring_band = state.first_whistle
    for band in range(state.first_whistle, len(recent)):
        if total(recent[band, 0]) > total(recent[state.ring_band, 0]):
            state.ring_band = band
    state.ring_power = total(recent[state.ring_band, 1]) * suspected
    return False


@kernel
def suspect_howl(
    state: Adaptation, guard: HowlGuard, found: bool, limited: float, clipping: bool, shrill: bool
) -> None:
    """With no sign of a loop, only a sound that the limiter holds, or that clips at the input, is suspected.

    A loud voice is that too. But it is neither a high tone at the microphones, nor steady for long.
    """
    whole, noisy, recent = spread(TINY), spread(0), spread(0)
    for band in range(len(state.trust)):
        whole, noisy = whole + state.cleaned_power[band], noisy + state.cleaned_power[band] * state.trust[band]
        recent += state.recent_powers[band, 1]
    looped, held, suspicion = found or state.streak == PATIENCE, limited > 1 or clipping, 0.0
    if held and _whistle(state, state.cleaned_power) > _MOSTLY:
        suspicion = 1 / _LIMITED_S
    elif looped and _whistle(state, state.played_power) > _MOSTLY:
        suspicion = 1 / _WHISTLE_S
    elif (
        held
        and (total(noisy) < 0.4 * total(whole) or limited > _PRESSED or clipping)
        and total(whole) > _STEADY * total(recent)
    ):
        suspicion = 1 / (_LIMITED_S if guard.wary_s else _DRONE_S)
    if shrill and (looped or held):
        suspicion = max(suspicion, 1 / _RING_S)
    heard = 0.0 if _ring_died(state, guard.dip_s, looped and suspicion > 0) else total(whole)
    watch_for_howl(guard, suspicion, heard, max(limited, 1) * (_HIDDEN_EXCESS if clipping else 1), found, state.step_s)
    if guard.wary_s and not guard.excused_s:
        for band in range(len(state.trust)):
            state.trust[band] = maximum(state.trust[band], _WARY_TRUST)
