"""Spatial measures: interaural differences, and the distance between RTFs."""

from itertools import pairwise

import numpy as np
from scipy.signal import csd

from hearproc.dsp import RATE

_FRAME = 512
_OCTAVE_EDGES_HZ = 250 * 2 ** (np.arange(6) - 0.5)  # round 250 Hz to 4 kHz
_ITD_BAND_HZ = 200, 1500  # where hearing uses the fine structure
_LAGS_US = np.arange(-1000, 1001, 2)


def interaural_differences(ears: np.ndarray) -> tuple[np.ndarray, float]:
    """Of (frames, 2): the ILD of each octave in dB, and the ITD in µs. Both are positive for a sound on the right."""
    frequencies, spectra = csd(ears.T[:, None], ears.T[None], RATE, nperseg=min(_FRAME, len(ears)), nfft=_FRAME)
    octaves = [(low <= frequencies) & (frequencies < high) for low, high in pairwise(_OCTAVE_EDGES_HZ)]
    left, right = (np.array([spectra[ear, ear, octave].real.sum() for octave in octaves]) + 1e-30 for ear in (0, 1))
    band = (_ITD_BAND_HZ[0] <= frequencies) & (frequencies <= _ITD_BAND_HZ[1])
    # Only the phase counts, so that a change in the spectrum that both ears share moves nothing.
    phases = np.angle(spectra[0, 1, band])
    likeness = np.cos(phases - 2e-6 * np.pi * np.outer(_LAGS_US, frequencies[band])).sum(axis=1)
    return 10 * np.log10(right / left), float(_LAGS_US[likeness.argmax()])


def cue_errors(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The mean change of the ILD over the octaves in dB, and the change of the ITD in µs."""
    (levels, time), (new_levels, new_time) = interaural_differences(before), interaural_differences(after)
    return float(abs(new_levels - levels).mean()), abs(new_time - time)


def oracle_rtf(early_response: np.ndarray, frame: int) -> np.ndarray:
    """(bins, microphones): the principal eigenvector of white noise through the response, as in the paper."""
    finer = 8  # the expected covariance of a bin is the response's own, smoothed by the window's spectrum
    response = np.fft.fft(early_response, finer * max(frame, 256), axis=0)
    window = np.sin(np.pi * np.arange(frame) / frame)
    lags = np.fft.ifft(response[:, :, None] * response[:, None].conj(), axis=0)
    lags *= np.fft.ifft(abs(np.fft.fft(window, len(response))) ** 2).real[:, None, None]
    covariance = np.fft.fft(lags, axis=0)[:: len(response) // frame][: frame // 2 + 1]
    return np.linalg.eigh(covariance)[1][:, :, -1]


def hermitian_angle(estimate: np.ndarray, truth: np.ndarray) -> float:
    """In degrees, averaged over the bins."""
    lengths = np.linalg.norm(estimate, axis=1) * np.linalg.norm(truth, axis=1) + 1e-30
    return float(np.degrees(np.arccos(np.minimum(abs((estimate.conj() * truth).sum(axis=1)) / lengths, 1))).mean())
