"""Finding by how much one sound trails others."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d
from scipy.signal import resample

from hearproc.dsp import RATE

_LONGEST_S = 2.0
_BAND_HZ = 100, 6000
_SMOOTHING_HZ = 100
_CLEAR_PEAK = 12  # times the correlation's RMS
_FINE, _NEAR = 48, 32  # the peak is sought between samples too, from so many on each side


def find_delay(sound: np.ndarray, earlier: Sequence[np.ndarray]) -> float | None:
    """In seconds, or None if `sound` holds none of `earlier`. All are (frames, 2) at 16 kHz.

    Both sides are whitened, or the peak would be as broad as a pitch period and move with the filters' phase.
    """
    reach = min(round(_LONGEST_S * RATE), len(sound) // 2)
    size = next_fast_len(max(map(len, (sound, *earlier))) + reach + _NEAR, real=True)
    heard = _whitened(sound, size)
    likeness = irfft(sum((heard * _whitened(each, size).conj()).sum(axis=1) for each in earlier), size)
    lags = np.arange(-reach, reach + 1)
    best = int(lags[abs(likeness[lags]).argmax()])
    if not abs(likeness[best]) > _CLEAR_PEAK * np.sqrt(np.mean(likeness[lags] ** 2)):
        return None
    near = likeness.take(np.arange(best - _NEAR, best + _NEAR), mode="wrap")
    return (best - _NEAR + abs(resample(near, 2 * _NEAR * _FINE)).argmax() / _FINE) / RATE


def _whitened(sound: np.ndarray, size: int) -> np.ndarray:
    spectrum, frequencies = rfft(sound, size, axis=0), rfftfreq(size, 1 / RATE)
    powers = uniform_filter1d(abs(spectrum) ** 2, max(size * _SMOOTHING_HZ // RATE, 1), axis=0)
    inside = (_BAND_HZ[0] < frequencies) & (frequencies < _BAND_HZ[1])
    return spectrum * inside[:, None] / np.sqrt(abs(powers) + 1e-6 * powers.mean() + 1e-60)


def shifted(sound: np.ndarray, delay: int) -> np.ndarray:
    """With `delay` samples taken from its start, or as many put there if that is negative."""
    return sound[delay:] if delay >= 0 else np.pad(sound, ((-delay, 0), (0, 0)))
