"""The head model: microphones on a rigid sphere, with its shadow and its delays."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

SPEED_OF_SOUND = 343.0  # m/s
AZIMUTH_STEP_DEG = 5
AZIMUTHS_DEG = np.arange(0.0, 360, AZIMUTH_STEP_DEG)


class Head(NamedTuple):
    radius_m: float
    azimuths_deg: np.ndarray  # (microphones,), on the horizontal great circle


class Acoustics(NamedTuple):
    """What the guided mode knows of a head, whether modelled or measured."""

    steering: np.ndarray  # (frequencies, AZIMUTHS_DEG, microphones), at any scale
    coherence: np.ndarray  # (frequencies, microphones, microphones), of diffuse sound


def make_head(microphones: int, radius_m: float, front_azimuth_deg: float, spacing_m: float) -> Head:
    """Two mirrored devices, with microphones ordered left, right, left, right from front to rear."""
    right = front_azimuth_deg + np.degrees(spacing_m / radius_m) * np.arange(microphones // 2)
    return Head(radius_m, np.stack([-right, right], axis=1).ravel())


def _modes(head: Head, frequencies_hz: np.ndarray) -> np.ndarray:
    """The strength of each spherical harmonic order on the surface, (frequencies, orders), for a plane wave."""
    ka = np.maximum(2 * np.pi * frequencies_hz * head.radius_m / SPEED_OF_SOUND, 1e-3)[:, None]
    order = np.arange(int(ka.max()) + 12)
    # Spherical Hankel functions of the second kind, from order −1. SciPy's would add a fifth to the time of a start.
    hankels = [np.exp(-1j * ka) / ka, 1j * np.exp(-1j * ka) / ka]
    for n in order[:-1]:
        hankels.append((2 * n + 1) / ka * hankels[-1] - hankels[-2])
    hankel_slope = np.hstack(hankels[:-1]) - (order + 1) / ka * np.hstack(hankels[1:])
    return 1j ** (order - 1) / (ka**2 * hankel_slope)


def _series(coefficients: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    order = np.arange(coefficients.shape[1])
    legendre = legvander(np.cos(np.radians(angles_deg)), order[-1]).reshape(*np.shape(angles_deg), -1)
    return np.einsum("fn,...n->f...", coefficients * (2 * order + 1), legendre)


def surface_response(head: Head, frequencies_hz: np.ndarray, incidence_deg: np.ndarray) -> np.ndarray:
    """Pressure at a point `incidence_deg` away from a far source, over that with no head: (frequencies, ...)."""
    return _series(_modes(head, frequencies_hz), incidence_deg)


def steering_vectors(head: Head, frequencies_hz: np.ndarray, azimuths_deg: np.ndarray) -> np.ndarray:
    """(frequencies, azimuths, microphones)"""
    return surface_response(head, frequencies_hz, np.subtract.outer(azimuths_deg, head.azimuths_deg))


def diffuse_coherence(head: Head, frequencies_hz: np.ndarray) -> np.ndarray:
    """(frequencies, microphones, microphones), of sound that comes from all directions alike."""
    apart_deg = np.subtract.outer(head.azimuths_deg, head.azimuths_deg)
    covariance = _series(abs(_modes(head, frequencies_hz)) ** 2, apart_deg)
    return covariance / covariance[:, :1, :1]


def sphere_acoustics(head: Head, frequencies_hz: np.ndarray) -> Acoustics:
    return Acoustics(steering_vectors(head, frequencies_hz, AZIMUTHS_DEG), diffuse_coherence(head, frequencies_hz))
