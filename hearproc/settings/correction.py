"""The filter that makes a gain at the output jack an insertion gain at the eardrum."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hearproc.settings.config import Levels, Response
from hearproc.settings.standards import Numbers, open_ear_db, over_frequency

_PER_OCTAVE = 48
_FINE_HZ = 25 * 2 ** (np.arange(10 * _PER_OCTAVE) / _PER_OCTAVE)
_CORRECTED_HZ = 100, 10000
_NOTCH_OCTAVES, _NOTCH_DB = 1 / 3, 3  # a narrower dip is made up for by so much at most
_PASSES = 3
_DEEPEST_DB = 13  # under the response's median


def response_db(response: Response | None, frequencies_hz: Numbers) -> np.ndarray:
    """(2, frequencies), as it was given."""
    if response is None:
        return np.zeros((2, len(frequencies_hz)))
    return over_frequency(frequencies_hz, response.frequencies_hz, (response.left_db, response.right_db))


def _windows(values: np.ndarray, octaves: float) -> np.ndarray:
    half = round(octaves * _PER_OCTAVE / 2)
    return sliding_window_view(np.pad(values, ((0, 0), (half, half)), "edge"), 2 * half + 1, axis=1)


def _in_thirds(levels_db: np.ndarray) -> np.ndarray:
    return 10 * np.log10(_windows(10 ** (levels_db / 10), 1 / 3).mean(axis=2))


def smoothed_db(response: Response | None, frequencies_hz: Numbers) -> np.ndarray:
    """The mean power in third octaves."""
    return over_frequency(frequencies_hz, _FINE_HZ, _in_thirds(response_db(response, _FINE_HZ)))


def trusted_db(response: Response | None, frequencies_hz: Numbers) -> np.ndarray:
    """What is taken out of a response: a smooth curve that leaves its third octaves flat.

    Notches stay in. They move with each placement, and the inverse of one would be a whistle.
    """
    given = response_db(response, _FINE_HZ)
    filled = _windows(_windows(given, _NOTCH_OCTAVES).max(axis=2), _NOTCH_OCTAVES).min(axis=2)
    usual = np.median(given[:, (_FINE_HZ > 250) & (_FINE_HZ < 6000)], axis=1, keepdims=True)
    lowest, curve = np.maximum(filled - _NOTCH_DB, usual - _DEEPEST_DB), _windows(filled, 1 / 3).mean(axis=2)
    for _ in range(_PASSES):
        curve = np.maximum(curve + _windows(_in_thirds(given - curve), 1 / 6).mean(axis=2), lowest)
    return over_frequency(np.clip(frequencies_hz, *_CORRECTED_HZ), _FINE_HZ, curve)


def lacking_db(response: Response | None, frequencies_hz: Numbers) -> np.ndarray:
    """What each third octave is left short of."""
    left = response_db(response, _FINE_HZ) - trusted_db(response, _FINE_HZ)
    return -over_frequency(frequencies_hz, _FINE_HZ, _in_thirds(left))


def blocked_ear_db(levels: Levels, frequencies_hz: Numbers) -> np.ndarray:
    """The open ear's gain, which is put back once the earphones are known."""
    return open_ear_db(np.clip(frequencies_hz, *_CORRECTED_HZ), levels.open_ear) * (levels.earphones is not None)


def correction_db(levels: Levels, frequencies_hz: Numbers) -> np.ndarray:
    """(2, frequencies)"""
    taken_out = trusted_db(levels.earphones, frequencies_hz) + trusted_db(levels.microphones, frequencies_hz)
    return blocked_ear_db(levels, frequencies_hz) - taken_out
