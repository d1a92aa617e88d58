"""The head that a config describes: a sphere, or the user's own measured responses."""

from pathlib import Path

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.guided.head import AZIMUTHS_DEG, Acoustics, Head, make_head, sphere_acoustics, steering_vectors
from hearproc.errors import HearprocError
from hearproc.settings.config import Config
from hearproc.settings.sofa import SofaFile

_WIDEST_ERROR_DEG = 23  # so that a ring in steps of 45° will do
_TALKER_M = 1.5
_DIRECT_SAMPLES = 96  # 6 ms from the first arrival: the head and the torso, and little of a room


def head_of(config: Config) -> Head:
    geometry = config.microphones
    return make_head(len(geometry.channels), geometry.head_radius_m, geometry.front_azimuth_deg, geometry.spacing_m)


def acoustics_of(config: Config, frequencies_hz: np.ndarray) -> Acoustics:
    head, path = head_of(config), config.microphones.sofa
    if not path:
        return sphere_acoustics(head, frequencies_hz)
    sofa = SofaFile(Path(path), config.microphones.receivers)
    measured = [sofa.nearest(azimuth, _TALKER_M) for azimuth in AZIMUTHS_DEG]
    if (found := measured[0].response.shape[1]) != len(head.azimuths_deg):
        raise HearprocError(
            f"{path} gives {found} microphones, but the config maps {len(head.azimuths_deg)}. "
            "Choose as many with microphones.receivers, in the order of microphones.channels."
        )
    for azimuth, each in zip((AZIMUTHS_DEG + 180) % 360 - 180, measured, strict=True):
        if each.error_deg > _WIDEST_ERROR_DEG or not each.response.any(axis=0).all():
            raise HearprocError(
                f"{path} has no response of every microphone within {_WIDEST_ERROR_DEG}° of azimuth {azimuth:g}°. "
                "Steering needs a whole horizontal ring, in steps of 45° or less."
            )
    # Between measured directions, the sphere says how the delays move.
    spectra = np.stack([_direct_spectrum(each.response, frequencies_hz) for each in measured], axis=1)
    there = steering_vectors(head, frequencies_hz, np.array([each.azimuth_deg for each in measured]))
    steering = spectra * np.exp(1j * np.angle(steering_vectors(head, frequencies_hz, AZIMUTHS_DEG) / there))
    steering += 1e-6 * abs(steering).max()  # a response may be empty at either end of the spectrum
    _check_sides(steering, frequencies_hz, path)
    covariance = steering.mT @ steering.conj()
    return Acoustics(steering, covariance / np.trace(covariance, axis1=1, axis2=2).real[:, None, None] * found)


def _direct_spectrum(response: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    envelope = abs(response).max(axis=1)
    times = np.arange(len(response)) - np.argmax(envelope > envelope.max() / 4)
    near = abs(times) < _DIRECT_SAMPLES
    window = np.sin(np.pi / 2 * np.minimum(2 - 2 * abs(times[near]) / _DIRECT_SAMPLES, 1)) ** 2
    return np.exp(-2j * np.pi / RATE * np.outer(frequencies_hz, times[near])) @ (window[:, None] * response[near])


def _check_sides(steering: np.ndarray, frequencies_hz: np.ndarray, path: str) -> None:
    """Receivers in another order than the channels would cancel the talker."""
    power = (abs(steering[frequencies_hz > 1000]) ** 2).sum(axis=0)
    rightness = np.sin(np.radians(AZIMUTHS_DEG)) @ np.log(power)
    if (rightness[0::2] >= 0).any() or (rightness[1::2] <= 0).any():
        sides = ", ".join("right" if value > 0 else "left" for value in rightness)
        raise HearprocError(
            f"The receivers of {path} lie {sides}, but must go left, right, left, right from front to rear. "
            "Put them in that order with microphones.receivers."
        )
