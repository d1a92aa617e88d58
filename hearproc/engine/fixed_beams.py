"""Designing the beams of the modes `fixed`, `cardioid` and `classic` on the head model."""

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
    """(bins, 2, M): the least diffuse sound, from all microphones. A talker ahead passes unchanged."""
    ahead = acoustics.steering[:, 0]
    return np.stack([_distortionless(acoustics.coherence, ahead, ear, MODEL_ERROR) for ear in range(2)], axis=1)


def cardioids(acoustics: Acoustics) -> np.ndarray:
    """(bins, 2, M): a null behind, from the first two microphones of each device. A talker ahead passes unchanged."""
    filters = np.zeros((len(acoustics.steering), 2, acoustics.steering.shape[2]), complex)
    for ear in range(2):
        pair = [ear, ear + 2]
        ahead, behind = (acoustics.steering[:, azimuth, pair] for azimuth in (0, len(AZIMUTHS_DEG) // 2))
        filters[:, ear, pair] = _distortionless(behind[:, :, None] * behind[:, None].conj(), ahead, 0, _CARDIOID_ERROR)
    return filters


def backward_cardioids(acoustics: Acoustics) -> np.ndarray:
    """(bins, 2, M): a null ahead, and for a sound from the ear's own side the same output as `cardioids`.

    At low frequencies that would take more gain than those have, and so it stops at theirs.
    """
    forward, quarter = cardioids(acoustics), len(AZIMUTHS_DEG) // 4
    filters = np.zeros_like(forward)
    for ear, side in enumerate((3 * quarter, quarter)):
        pair = [ear, ear + 2]
        ahead, beside = (acoustics.steering[:, azimuth, pair] for azimuth in (0, side))
        null = ahead[:, ::-1].conj() * [1, -1] / np.linalg.norm(ahead, axis=1, keepdims=True)
        wanted, got = ((each * beside.conj()).sum(axis=1) for each in (forward[:, ear, pair], null))
        scale = np.minimum(abs(wanted) / (abs(got) + 1e-12), np.linalg.norm(forward[:, ear], axis=1))
        filters[:, ear, pair] = null * (scale * np.exp(1j * np.angle(wanted * got.conj())))[:, None]
    return filters
