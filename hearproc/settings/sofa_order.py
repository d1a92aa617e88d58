"""Telling from a SOFA file's responses whether its receivers are in the microphones' order."""

import warnings

import numpy as np

from hearproc.dsp import RATE
from hearproc.errors import HearprocWarning
from hearproc.numeric import eased
from hearproc.settings.sofa import SofaFile

_FREQUENCIES_HZ = np.arange(250.0, 8000, 125)
_DIRECT_SAMPLES = 96  # 6 ms from the first arrival: the head and the torso, and little of a room
_WIDEST_ERROR_DEG, _TALKER_M = 30, 1.5
_CLEAR_LEAD_S = 1.5e-5  # from ahead and from behind together; 10 mm between two microphones make four times that


def direct_spectrum(response: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    envelope = abs(response).max(axis=1)
    times = np.arange(len(response)) - np.argmax(envelope > envelope.max() / 4)
    near = abs(times) < _DIRECT_SAMPLES
    window = eased(2 - 2 * abs(times[near]) / _DIRECT_SAMPLES)
    return np.exp(-2j * np.pi / RATE * np.outer(frequencies_hz, times[near])) @ (window[:, None] * response[near])


def _opposites(sofa: SofaFile, azimuth_deg: float) -> list[np.ndarray]:
    """The spectra from there and from the other side, or none if the file lacks either."""
    both = [sofa.nearest(each, _TALKER_M) for each in (azimuth_deg, azimuth_deg - 180)]
    known = all(each.error_deg < _WIDEST_ERROR_DEG for each in both)
    return [direct_spectrum(each.response, _FREQUENCIES_HZ) for each in both] if known else []


def misplaced_sides(sofa: SofaFile) -> str | None:
    if not (spectra := _opposites(sofa, 90)):
        return None
    from_right, from_left = ((abs(each[_FREQUENCIES_HZ > 1000]) ** 2).sum(axis=0) for each in spectra)
    sides = ["right" if louder else "left" for louder in from_right > from_left]
    if sides == ["left", "right"] * (len(sides) // 2):
        return None
    return f"lie {', '.join(sides)}, but must go left, right, left, right from front to rear"


def warn_of_rear_first(sofa: SofaFile, key: str) -> None:
    """A delay of a receiver's own is the same from ahead and from behind, and so drops out."""
    if not (spectra := _opposites(sofa, 0)):
        return
    ahead, behind = (each[:, :-2] * each[:, 2:].conj() for each in spectra)
    band = _FREQUENCIES_HZ < 2000
    leads_s = np.median(np.angle(ahead * behind.conj())[band] / (2 * np.pi * _FREQUENCIES_HZ[band, None]), axis=0)
    if sides := sorted({("left", "right")[m % 2] for m in np.flatnonzero(leads_s < -_CLEAR_LEAD_S)}):
        message = (
            f"Of the receivers of {sofa.path}, a rear one comes before a front one on the {' and the '.join(sides)}, "
            f"which turns the beam round. Put them in order from front to rear with {key}."
        )
        warnings.warn(message, HearprocWarning, stacklevel=2)
