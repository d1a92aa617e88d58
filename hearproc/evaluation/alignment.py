"""Finding by how much one sound trails others, and how loud it is within them."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d
from scipy.signal import resample, stft

from hearproc.dsp import RATE

_LONGEST_S = 2.0
_BAND_HZ = 100, 6000
_SMOOTHING_HZ = 100
_CLEAR_PEAK = 12  # times the correlation's RMS
_SEGMENT = 1024
_FINE, _NEAR = 48, 32  # the peak is sought between samples too, from so many on each side


def find_delay(sound: np.ndarray, earlier: Sequence[np.ndarray]) -> float | None:
    """In seconds, or None if `sound` holds none of `earlier`. All are (frames, 2) at 16 kHz.

    Both sides are whitened, or the peak would be as broad as a pitch period and move with the filters' phase.
    """
    reach = min(round(_LONGEST_S * RATE), len(sound) // 2)
    size = next_fast_len(max(map(len, (sound, *earlier))) + reach + _NEAR, real=True)
    heard = _whitened(sound, size)
    left, right = irfft(sum(heard * _whitened(each, size).conj() for each in earlier), size, axis=0).T
    lags = np.arange(-reach, reach + 1)
    likeness = max(left + right, left - right, key=lambda each: abs(each[lags]).max())  # one ear may be inverted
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


def gain_within(sound: np.ndarray, part: np.ndarray) -> float | None:
    """The RMS of what `sound` holds of `part`, over that of `part`, even through a head and early reflections.

    Both are (frames, 2) and in step. None if it holds too little to tell.
    """
    size = min(_SEGMENT, len(part))
    whole, wanted = (stft(x.T, nperseg=size)[2] for x in (sound, part))
    cross, powers = whole * wanted.conj(), (abs(wanted) ** 2).sum(axis=2) + 1e-60
    transfer = cross.sum(axis=2) / powers
    chance = (abs(cross - transfer[..., None] * abs(wanted) ** 2) ** 2).sum(axis=2) / powers
    held = (abs(transfer) ** 2 * powers).sum() - chance.sum()
    return float(np.sqrt(held / powers.sum())) if held > chance.sum() else None


def shifted(sound: np.ndarray, delay: int) -> np.ndarray:
    """With `delay` samples taken from its start, or as many put there if that is negative."""
    return sound[delay:] if delay >= 0 else np.pad(sound, ((-delay, 0), (0, 0)))
