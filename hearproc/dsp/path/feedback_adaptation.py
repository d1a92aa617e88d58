"""Finding the loop's delay, and adapting the canceller's taps, from the spectra of its result E and of the output U.

What is left of the loop shows as a correlation between E and earlier U. So does any sound that repeats itself. Three
things tell them apart: both are whitened, band by band; a band with tones in it does not count; and a loop gives one
peak, where a pitch gives a row of them. The bands are wider than a loop's comb, which whitening would otherwise hide.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import Complex1, Doubles1, Floats1, Real1, Real2, complex_zeros, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel, section
from hearproc.dsp.machine.lanes import Lanes, conj, exp, log, maximum, minimum, power, spread, sqrt, total, where
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.path.feedback import LONGEST_DELAY_S, NOT_FOUND, SHARES, Canceller, frame_length, rate_bound
from hearproc.dsp.path.fft import Fft, forward, inverse, make_fft
from hearproc.dsp.path.howl import DIP_S, HowlGuard, watch_for_howl

_BAND_HZ = 250  # between the centres of triangular bands
_EVIDENCE_HZ = (700, 1500, 8000, 14000), (0, 1, 1, 0)  # voices repeat themselves most at low frequencies
_FLATNESS = 0.04, 0.35  # a band counts not at all at the first, and fully at the second; noise has 0.56
_WARY_TRUST = 0.9  # soon after a howl, a tone is likely to be the next one
_LEAD_MS, _SPAN_MS = 2, 5  # of a path, before its peak and after it
_SHAPE_MS = (0, 1.2, 3.8, 6, 10), (0.08, 1, 1, 0.08, 0.03)  # a path is short, so the taps near its peak learn fastest
_SEARCH_S, _RECENT_S, _RISE_S, _FALL_S = 0.15, 0.08, 0.2, 2.0  # memories
_CLEAR_PEAK, _LONE_PEAK, _PATIENCE = 0.04, 0.5, 3  # a correlation's energy; the next one's share of it; frames
_PITCH_PEAK = 0.25  # from this energy on, a peak may be that of a low note
_RIVAL_PEAK = 0.12  # the energy that takes the taps from where they are
_LOUDEST_ECHO = 0.55  # as a squared loop gain in one band; one echo's cannot pass 0.25, but chance adds to it
_BAND_CHANCE, _MEAN_CHANCE = 0.28, 0.09  # squared loop gains that chance reaches in one band, and over all
_DRIFT_S = 3.0  # the adaptation's time constant while nothing changes
_LARGEST_STEP = 0.35
_EMPTY = 1e-5  # of the loudest band's power
_HOWL_UNCERTAINTY = 3.0  # a squared loop gain
_HARMLESS, _FADE_S = 0.25, 0.5  # a squared loop gain, and how fast the taps of a far smaller one fade
_CLIPPING, _HIDDEN_EXCESS = 0.98, 10.0  # an input that clips hides how far the loop is over its limit
_WHISTLE_HZ = 1400
_PRESSED = 1.4  # over the limiter's ceiling; from here on even noise is suspected, which a long loop's howl is like
_MOSTLY, _STEADY = 0.6, 0.8  # shares of the power, and of the recent power
_NARROW, _NARROW_IN_TREBLE = 0.75, 0.4  # of the output in three bands; the second if the microphones hear mostly treble
_LIMITED_S, _WHISTLE_S, _DRONE_S, _RING_S = 0.03, 0.2, 0.18, 0.3  # for which each must last to be taken for a howl


@stores(
    spectrum=rate_bound("spectrum", -1e20, 1e20),
    cross=rate_bound("cross", -1e30, 1e30),
    cleaned_power=rate_bound("cleaned_power", 0, 1e38),
    played_power=rate_bound("played_power", 0, 1e38),
    recent_powers=rate_bound("recent_powers", 0, 1e38),
    trust=rate_bound("trust", 0, 1),
    gain=rate_bound("gain", 0, 1e38),
    uncertainty=rate_bound("uncertainty", 0, 1e6),
    search=rate_bound("search"),
    residual=rate_bound("residual"),
    place=rate_bound("place", NOT_FOUND, 2**16),
    streak=rate_bound("streak", 0, _PATIENCE),
)
class Adaptation(NamedTuple):
    """The lanes are microphones."""

    step_s: float  # between frames
    millisecond: int  # in samples
    width: int  # bins between two bands' centres
    first_whistle: int  # a band
    counted_bands: float  # the sum of `evidence` up to 8 kHz
    window: Floats1
    shape: Floats1  # (taps,), how fast each learns
    evidence: Floats1  # (bands,), each one's weight in a correlation
    fft: Fft
    spectrum: Complex1  # E
    cross: Complex1  # conj(U) E
    cleaned_power: Real1  # (bands,), of E
    played_power: Real1  # (bands,), of U
    recent_powers: Real2  # (bands, 2): those of U and E, smoothed
    trust: Real1  # (bands,), from 0 for tones to 1 for noise
    gain: Real1  # (bands,), the power of U over that of E, near the most that is usual
    uncertainty: Real1  # (bands,), the expected squared error of the taps' response
    scale: Real1  # (bands,), for work
    search: Real1  # the correlation at every delay, and at as many longer ones, where a low pitch repeats
    residual: Real1  # the same over the taps, with a shorter memory
    energies: Doubles1  # of `search`, for each millisecond
    place: Count  # the delay that `residual` starts from. The canceller gets it once a loop is certain.
    streak: Count  # frames in a row with one clear peak


def make_adaptation(sample_rate: int, taps: int) -> Adaptation:
    frame, millisecond = frame_length(sample_rate), round(sample_rate / 1000)
    width = 1 << round(math.log2(_BAND_HZ * frame / sample_rate))
    centres_hz = np.arange(frame // 2 // width + 1) * width * sample_rate / frame
    evidence = np.interp(centres_hz, *_EVIDENCE_HZ)
    milliseconds = 4 * math.ceil((LONGEST_DELAY_S * sample_rate / millisecond + 1) / 2)
    banded = "cleaned_power", "played_power", "trust", "gain", "uncertainty", "scale"
    return Adaptation(
        step_s=frame / 4 / sample_rate,
        millisecond=millisecond,
        width=width,
        first_whistle=int(np.searchsorted(centres_hz, _WHISTLE_HZ)),
        counted_bands=float(evidence[centres_hz <= 8000].sum()),
        window=np.hanning(frame + 1)[:-1].astype(np.float32),
        shape=np.interp(np.arange(taps) / millisecond, *_SHAPE_MS).astype(np.float32),
        evidence=evidence.astype(np.float32),
        fft=make_fft(frame),
        spectrum=complex_zeros(frame // 2 + 1),
        cross=complex_zeros(frame // 2 + 1),
        **{name: real_zeros(len(centres_hz)) for name in banded},
        recent_powers=real_zeros(len(centres_hz), 2),
        search=real_zeros(milliseconds * millisecond),
        residual=real_zeros(taps),
        energies=np.zeros(milliseconds),
        place=count(NOT_FOUND),
        streak=count(),
    )


@kernel
def _transform(state: Adaptation, ring: Real1, end: int, powers: Real1) -> None:
    """`fft.bins` ← the frame of `ring` that ends before `end`, and `powers` ← its bands' mean powers."""
    frame = len(state.window)
    for n in range(frame):
        state.fft.samples[n] = ring[(end - frame + n) & (len(ring) - 1)] * state.window[n]
    forward(state.fft)
    _band_powers(state, powers)


@kernel
def _band_powers(state: Adaptation, powers: Real1) -> None:
    bins, width = state.fft.bins, state.width
    powers[0] = TINY
    for band in range(len(powers) - 1):
        whole = upper = spread(0)
        for k in range(width):
            share = power(bins[band * width + k]) * (1 / width)
            whole, upper = whole + share, upper + share * (k / width)
        powers[band], powers[band + 1] = powers[band] + (whole - upper), upper + TINY


@kernel
def _correlate(state: Adaptation, cross: Complex1) -> None:
    """`fft.samples` ← the inverse transform of `cross`, with each band times `scale`."""
    width = state.width
    for band in range(len(state.scale) - 1):
        lower, slope = state.scale[band], (state.scale[band + 1] - state.scale[band]) * (1 / width)
        for k in range(width):
            state.fft.bins[band * width + k] = cross[band * width + k] * (lower + slope * k)
    state.fft.bins[len(state.window) // 2] = 0
    inverse(state.fft)


@inline
def _at_lag(state: Adaptation, lag: int) -> Lanes:
    return state.fft.samples[lag & (len(state.window) - 1)]


@kernel
def _hear_cleaned(state: Adaptation, canceller: Canceller, end: int) -> None:
    """A band's flatness is its geometric mean over its arithmetic one."""
    _transform(state, canceller.cleaned, end, state.cleaned_power)
    width, logs = state.width, state.trust
    logs[0] = 0
    for band in range(len(logs) - 1):
        whole = upper = spread(0)
        for k in range(width):
            state.spectrum[band * width + k] = state.fft.bins[band * width + k]
            share = log(power(state.fft.bins[band * width + k]) + TINY) * (1 / width)
            whole, upper = whole + share, upper + share * (k / width)
        logs[band], logs[band + 1] = logs[band] + (whole - upper), upper
    for band in range(len(logs)):
        halved = 2 if band == 0 or band == len(logs) - 1 else 1
        flatness = exp(logs[band] * halved) / (state.cleaned_power[band] * halved)
        state.trust[band] = minimum(maximum((flatness - _FLATNESS[0]) / (_FLATNESS[1] - _FLATNESS[0]), 0), 1)


@kernel
def _follow(
    state: Adaptation, canceller: Canceller, end: int, delay: int, mean: Real1, first: int, count: int, rate: float
) -> None:
    """Move `count` values of `mean`, from `first`, towards the whitened correlation at as many delays from `delay`."""
    _transform(state, canceller.played, end - 1 - delay - count // 2, state.played_power)
    for k in range(len(state.cross)):
        state.cross[k] = conj(state.fft.bins[k]) * state.spectrum[k]
    # So scaled that the energy over all delays is the bands' mean squared correlation coefficient.
    unit = math.sqrt(state.counted_bands * state.width * len(state.window) / 2)
    for band in range(len(state.scale)):
        size = sqrt(state.cleaned_power[band]) * sqrt(state.played_power[band]) * unit
        state.scale[band] = state.trust[band] * state.trust[band] * state.evidence[band] / size
    _correlate(state, state.cross)
    for lag in range(count):
        mean[first + lag] += (_at_lag(state, lag - count // 2) - mean[first + lag]) * rate


@inline
def _search(state: Adaptation, canceller: Canceller, end: int, quarter: int) -> None:
    count = len(state.search) // 4
    _follow(state, canceller, end, quarter * count, state.search, quarter * count, count, 2 * state.step_s / _SEARCH_S)


@inline
def _energy(correlation: Real1, first: int, count: int) -> Lanes:
    result = spread(0)
    for lag in range(first, first + count):
        result += correlation[lag] * correlation[lag]
    return result


@kernel
def _find_peak(state: Adaptation, reach: int, alone: bool) -> int:
    """The first millisecond with nearly the most energy. If it must be `alone`, it has rivals up to `reach`."""
    energies, most, best, rival = state.energies, 0.0, 0, 0.0
    for index in range(reach):
        energies[index] = total(_energy(state.search, index * state.millisecond, state.millisecond))
        most = max(most, energies[index]) if 2 * index < len(energies) else most
    while energies[best] < _LONE_PEAK * most:
        best += 1
    while 2 * (best + 1) < len(energies) and energies[best + 1] > energies[best]:
        best += 1
    for index in range(reach if alone else 0):
        rival = rival if -_LEAD_MS <= index - best < _SPAN_MS else max(rival, energies[index])
    share = _LONE_PEAK if energies[best] > _PITCH_PEAK else 0.85  # a weak loop may have a wall's echo beside it
    clear = energies[best] > _CLEAR_PEAK and rival < share * energies[best]
    state.streak = min(state.streak + 1, _PATIENCE) if clear else 0
    return best


@kernel
def _place_taps(state: Adaptation, canceller: Canceller, after_howl: bool) -> None:
    """Once they cancel a loop, only a howl moves them: a wall's echo is then the clearest peak left."""
    found = canceller.delay != NOT_FOUND
    peak = _find_peak(state, len(state.energies) // (2 if found else 1), found or not after_howl)
    delay = max(peak - _LEAD_MS, 0) * state.millisecond
    covered = state.place != NOT_FOUND and -state.millisecond <= delay - state.place <= _LEAD_MS * state.millisecond
    if state.streak == _PATIENCE and (not found or (after_howl and state.energies[peak] > _RIVAL_PEAK)):
        if not covered:
            state.place = delay
            for lag in range(len(canceller.taps)):
                canceller.taps[lag], state.residual[lag] = 0, state.search[delay + lag]
        if after_howl:
            canceller.delay = state.place


@kernel
def _rings(state: Adaptation, canceller: Canceller) -> bool:
    """Whether the loop in `scale` is more than an echo could be. Cancelling a wall's echo would make a loop."""
    highest = 0.0
    for band in range(len(state.scale)):
        for side in range(2):
            lanes = canceller.sides[side, 0]
            highest = max(total(state.scale[band] * _openness(state, band) * lanes) / total(lanes), highest)
    return highest > _LOUDEST_ECHO


@inline
def _ratio(played: Lanes, cleaned: Lanes) -> Lanes:
    return minimum(played / (cleaned + TINY), 1e12)


@inline
def _openness(state: Adaptation, band: int) -> Lanes:
    """1 near the usual gain, and less below it, where an echo would be taken for a far larger loop."""
    return minimum(
        2.5 * _ratio(state.recent_powers[band, 0], state.recent_powers[band, 1]) / (state.gain[band] + TINY), 1
    )


@kernel
def _follow_gain(state: Adaptation, turned_down: bool) -> None:
    """It falls only while the output is near its usual level, so that a quiet one unlearns nothing."""
    for band in range(len(state.gain)):
        recent, usual = state.recent_powers[band], state.gain[band]
        recent[0] += (state.played_power[band] - recent[0]) * (state.step_s / _RECENT_S)
        recent[1] += (state.cleaned_power[band] - recent[1]) * (state.step_s / _RECENT_S)
        now, openness = _ratio(recent[0], recent[1]), _openness(state, band)
        falling = openness * openness * (0 if turned_down else state.step_s / _FALL_S)
        state.gain[band] = usual + (now - usual) * where(now > usual, state.step_s / _RISE_S, falling)


@kernel
def _measure_loop(state: Adaptation, dipping: bool) -> None:
    """`scale` ← each band's squared loop gain, as the taps leave it. A dip outdates what was measured before it."""
    unit = math.sqrt(state.counted_bands * state.width * 2 / len(state.window))
    for n in range(len(state.window)):
        state.fft.samples[n] = 0
    for lag in range(len(state.residual)):
        state.residual[lag] *= 0.7 if dipping else 1.0
        state.fft.samples[lag] = state.residual[lag] * (state.shape[lag] * unit)
    forward(state.fft)
    _band_powers(state, state.scale)


@kernel
def _raise_uncertainty(state: Adaptation, howl: float) -> None:
    """A little in every frame; to what the loop shows, if that is more than chance; and much where it `howl`s."""
    highest, loudest, mean = spread(TINY), spread(TINY), spread(0)
    for band in range(len(state.gain)):
        loudest = maximum(state.cleaned_power[band], loudest)
        mean += state.scale[band] * (1 / state.counted_bands)
    for band in range(len(state.gain)):  # in a band that is empty at the input, any distortion looks like a vast gain
        recent = state.recent_powers[band]
        highest = maximum(minimum(state.gain[band], _ratio(recent[0], _EMPTY * loudest)), highest)
    for band in range(len(state.gain)):
        usual, evidence = state.gain[band] + 0.03 * highest, state.evidence[band]
        # The lowest bands give no evidence of their own, and go by the first that does.
        excess = maximum(state.scale[max(band, state.first_whistle)] - _BAND_CHANCE, (mean - _MEAN_CHANCE) * evidence)
        shown = excess / (_ratio(state.recent_powers[band, 0], state.recent_powers[band, 1]) + 0.2 * usual)
        loud = exp((1 - 0.6 * evidence) * log(state.cleaned_power[band] / loudest + TINY))
        least = (loud * howl + (0.2 + evidence) * state.step_s / _DRIFT_S) / usual
        state.uncertainty[band] = minimum(maximum(maximum(state.uncertainty[band], shown), least), 1e6)


@kernel
def _adapt(state: Adaptation, taps: Real1, wary: bool) -> None:
    """A Kalman filter's step in each band. A frame tells as much as U stands over E."""
    for band in range(len(state.gain)):
        weight = state.uncertainty[band] * state.trust[band] * state.trust[band]
        weight *= spread(1) if wary else _openness(state, band)
        step = weight * _ratio(state.played_power[band], state.cleaned_power[band])
        state.uncertainty[band] /= 1 + step
        state.scale[band] = weight / (1 + step / _LARGEST_STEP) * (2 / len(state.window)) / state.cleaned_power[band]
    _correlate(state, state.cross)
    for lag in range(len(taps)):
        moved = taps[lag] + state.shape[lag] * _at_lag(state, lag - len(taps) // 2)
        taps[lag] = where(moved * moved < 1e4, moved, taps[lag])


@kernel
def _let_go(state: Adaptation, taps: Real1) -> None:
    """Where the taps stand for a harmless loop, they are mostly noise or a wall's echo, and fade."""
    for n in range(len(state.window)):
        state.fft.samples[n] = taps[n] if n < len(taps) else spread(0)
    forward(state.fft)
    _band_powers(state, state.scale)
    for band in range(len(state.scale)):
        judge = max(band, state.first_whistle)
        harmless = maximum(1 - state.scale[judge] * state.gain[judge] * (1 / _HARMLESS), 0)
        state.scale[band] = harmless * harmless * (4 * state.step_s / _FADE_S * 2 / len(state.window))
    _correlate(state, state.fft.bins)
    for lag in range(len(taps)):
        taps[lag] -= state.fft.samples[lag]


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
def _shrill(state: Adaptation, canceller: Canceller) -> bool:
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
def _clips(canceller: Canceller, end: int) -> bool:
    peak = spread(0)
    for n in range(end - SHARES * canceller.share, end):
        sample = canceller.cleaned[n & (len(canceller.cleaned) - 1)]
        peak = maximum(sample * sample, peak)
    return total(where(peak > _CLIPPING**2, 1, 0)) > 0


@kernel
def _guard(state: Adaptation, guard: HowlGuard, found: bool, limited: float, clipping: bool, shrill: bool) -> None:
    """With no sign of a loop, only a sound that the limiter holds, or that clips at the input, is suspected.

    A loud voice is that too. But it is neither a high tone at the microphones, nor steady for long.
    """
    whole, noisy, recent = spread(TINY), spread(0), spread(0)
    for band in range(len(state.trust)):
        whole, noisy = whole + state.cleaned_power[band], noisy + state.cleaned_power[band] * state.trust[band]
        recent += state.recent_powers[band, 1]
    looped, held, suspicion = found or state.streak == _PATIENCE, limited > 1 or clipping, 0.0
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
    watch_for_howl(
        guard, suspicion, total(whole), max(limited, 1) * (_HIDDEN_EXCESS if clipping else 1), found, state.step_s
    )
    for band in range(len(state.trust) if guard.wary_s and not guard.excused_s else 0):
        state.trust[band] = maximum(state.trust[band], _WARY_TRUST)


@section
def adapt_canceller(state: Adaptation, canceller: Canceller, guard: HowlGuard, limited: float, now: int) -> None:
    """One share of a frame's work, before sample `now`. `limited` is as for `watch_for_howl`."""
    frame, share = divmod(now // canceller.share, SHARES)
    end, found = now - share * canceller.share, canceller.delay != NOT_FOUND
    if share == 0:
        _hear_cleaned(state, canceller, end)
        _guard(state, guard, found, limited, _clips(canceller, end), _shrill(state, canceller))
        if found and not frame & 3:
            _let_go(state, canceller.taps)
    elif share == 1:  # one frame cannot reach over all delays, so they take turns
        _search(state, canceller, end, frame & 1)
        _follow_gain(state, guard.reduction_db > 0)
        _place_taps(state, canceller, guard.wary_s > 0 and (guard.echo_s > 0 or not found))
    elif share == 2:
        if state.place != NOT_FOUND:
            rate = state.step_s / _RECENT_S
            _follow(state, canceller, end, state.place, state.residual, 0, len(state.residual), rate)
    elif found:
        _measure_loop(state, guard.dip_s > 0)
        _raise_uncertainty(state, _HOWL_UNCERTAINTY if guard.dip_s == DIP_S else 0.0)
        _adapt(state, canceller.taps, guard.wary_s > 0)
    else:
        _search(state, canceller, end, 2 + (frame & 1))
        if state.streak == _PATIENCE:
            _measure_loop(state, False)
            canceller.delay = state.place if _rings(state, canceller) else NOT_FOUND
