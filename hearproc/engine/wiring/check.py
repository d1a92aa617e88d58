"""Prescribing the settings that put a wiring right, but only those that pass the same check afterwards."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from hearproc.engine.wiring.corrections import LONGEST_DELAY_MS, changes, corrected
from hearproc.engine.wiring.examination import Microphone, Report, examine
from hearproc.engine.wiring.spectra import microphone_names
from hearproc.errors import HearprocError
from hearproc.settings.config import Microphones

_LONGEST_S = 120
_MOST_LOOKS = 3
_BUFFER_S = 0.002, 0.25  # a lag longer than a head makes, and the longest that is sought
_BAND_HZ = 200, 4000
_CLEAR_PEAK = 10  # times the correlation's RMS
_UNSURE = "No settings were found that pass this check themselves, so none are given. Check again, in a quiet room."


def gathered(blocks: Iterable[np.ndarray], channels: int, sample_rate: int) -> np.ndarray:
    kept, frames = [np.zeros((0, channels), np.float32)], 0
    for block in blocks:
        kept.append(np.nan_to_num(block[:, :channels], posinf=0, neginf=0).clip(-1e6, 1e6))
        if (frames := frames + len(block)) >= _LONGEST_S * sample_rate:
            break
    return np.concatenate(kept)


def _buffer_lags_s(sound: np.ndarray, microphones: Microphones, sample_rate: int) -> np.ndarray:
    """How late each microphone is, where that is too long for `examine`. Those that share a buffer get one value."""
    size = fft.next_fast_len(len(sound) + (reach := round(_BUFFER_S[1] * sample_rate)) + 1, real=True)
    hz, lags = fft.rfftfreq(size, 1 / sample_rate), np.arange(-reach, reach + 1)
    spectra = fft.rfft(sound[:, np.array(microphones.channels) - 1].T, size)
    spectra *= ((_BAND_HZ[0] < hz) & (hz < _BAND_HZ[1])) / (abs(spectra) + 1e-20)
    waits, found = microphones.delay_samples(sample_rate), [0.0]
    for spectrum, wait in zip(spectra[1:], waits[1:], strict=True):
        likeness = abs(fft.irfft(spectrum * spectra[0].conj(), size)[lags])
        clear = likeness.max() > _CLEAR_PEAK * np.sqrt(np.mean(likeness**2))
        lag_s = (lags[likeness.argmax()] + wait - waits[0]) / sample_rate if clear else 0.0
        found.append(next((each for each in found if abs(each - lag_s) < _BUFFER_S[0]), lag_s))
    return np.array(found) - min(found)


def _applied(microphones: Microphones, settings: dict) -> Microphones:
    return Microphones.model_validate(microphones.model_dump() | settings)


def check_wiring(
    blocks: Iterable[np.ndarray], microphones: Microphones, sample_rate: int, side: str, name: str
) -> Report:
    """`side` is where the second part of the speech came from, `left` or `right`."""
    sound = gathered(blocks, max(microphones.channels), sample_rate)
    late_s = _buffer_lags_s(sound, microphones, sample_rate)
    if np.ptp(np.array(microphones.delay_samples(sample_rate)) / sample_rate - late_s) > LONGEST_DELAY_MS / 1000:
        places = zip(microphones.channels, microphone_names(len(late_s)), (1000 * late_s).tolist(), strict=True)
        note = (
            f"Some channels are {1000 * late_s.max():.0f} ms late, and microphones.delays_ms holds {LONGEST_DELAY_MS} "
            "at most. Put all microphones on one interface, or shorten its buffer."
        )
        return Report(
            [Microphone(channel, place, "?", False, 0, late) for channel, place, late in places], {}, [note], False
        )

    trial = _applied(microphones, corrected(microphones, late_s=late_s)) if late_s.any() else microphones
    first = latest = examine(sound, trial, sample_rate, side, name)
    rows = [
        row._replace(late_ms=row.late_ms + 1000 * float(more))
        for row, more in zip(first.microphones, late_s, strict=True)
    ]
    rows = [row._replace(late_ms=row.late_ms - min(each.late_ms for each in rows)) for row in rows]
    for _ in range(_MOST_LOOKS - 1):
        if latest.settings:
            trial = _applied(trial, latest.settings)
            try:
                latest = examine(sound, trial, sample_rate, side, name)
            except HearprocError:
                break
    if not latest.sound:
        return Report(rows, {}, [*first.notes, _UNSURE] if first.settings else first.notes, False)
    settings = changes(microphones, trial.model_dump(mode="json"))
    return Report(rows, settings, latest.notes, not settings)
