"""Designing the modes `fixed` and `cardioid` on the head model. Both pass a talker ahead unchanged at each ear."""

import numpy as np

from hearproc.dsp.guided.beams import MODEL_ERROR
from hearproc.dsp.guided.head import AZIMUTHS_DEG, Acoustics

_CARDIOID_ERROR = 0.003  # widens the null at low frequencies, where it would raise the microphones' own noise too far


def _distortionless(unwanted: np.ndarray, ahead: np.ndarray, ear: int, error: float) -> np.ndarray:
    """(bins, M): the least of the covariance `unwanted`, and of an uncorrelated `error` relative to it."""
    size = ahead.shape[1]
    loaded = unwanted * size / np.trace(unwanted, axis1=1, axis2=2)[:, None, None] + error * np.eye(size)
    weights = np.linalg.solve(loaded, ahead[..., None])[..., 0]
    return weights * (ahead[:, ear].conj() / (ahead.conj() * weights).sum(axis=1))[:, None]


def superdirective(acoustics: Acoustics) -> np.ndarray:
    """(bins, 2, M): the least diffuse sound, from all microphones."""
    ahead = acoustics.steering[:, 0]
    return np.stack([_distortionless(acoustics.coherence, ahead, ear, MODEL_ERROR) for ear in range(2)], axis=1)


def cardioids(acoustics: Acoustics) -> np.ndarray:
    """(bins, 2, M): a null behind, from the first two microphones of each device."""
    filters = np.zeros((len(acoustics.steering), 2, acoustics.steering.shape[2]), complex)
    for ear in range(2):
        pair = [ear, ear + 2]
        ahead, behind = (acoustics.steering[:, azimuth, pair] for azimuth in (0, len(AZIMUTHS_DEG) // 2))
        filters[:, ear, pair] = _distortionless(behind[:, :, None] * behind[:, None].conj(), ahead, 0, _CARDIOID_ERROR)
    return filters
