"""The head that a config describes: a sphere, or the user's own measured responses."""

from pathlib import Path

import numpy as np

from hearproc.dsp.guided.head import AZIMUTHS_DEG, Acoustics, Head, make_head, sphere_acoustics, steering_vectors
from hearproc.errors import HearprocError
from hearproc.numeric import wrapped_deg
from hearproc.settings.config import Config

_WIDEST_ERROR_DEG = 23  # so that a ring in steps of 45° will do
_TALKER_M = 1.5


def head_of(config: Config) -> Head:
    geometry = config.microphones
    return make_head(len(geometry.channels), geometry.head_radius_m, geometry.front_azimuth_deg, geometry.spacing_m)


def acoustics_of(config: Config, frequencies_hz: np.ndarray) -> Acoustics:
    head, path = head_of(config), config.microphones.sofa
    if not path:
        return sphere_acoustics(head, frequencies_hz)
    from hearproc.settings.sofa import SofaFile  # late, because h5py would slow every start
    from hearproc.settings.sofa_order import direct_spectrum, misplaced_sides, warn_of_rear_first

    sofa = SofaFile(Path(path), config.microphones.receivers)
    measured = [sofa.nearest(azimuth, _TALKER_M) for azimuth in AZIMUTHS_DEG]
    if (found := measured[0].response.shape[1]) != len(head.azimuths_deg):
        raise HearprocError(
            f"{path} gives {found} microphones, but the config maps {len(head.azimuths_deg)}. "
            "Choose as many with microphones.receivers, in the order of microphones.channels."
        )
    for azimuth, each in zip(wrapped_deg(AZIMUTHS_DEG), measured, strict=True):
        if each.error_deg > _WIDEST_ERROR_DEG or not each.response.any(axis=0).all():
            raise HearprocError(
                f"{path} has no response of every microphone within {_WIDEST_ERROR_DEG}° of azimuth {azimuth:g}°. "
                "Steering needs a whole horizontal ring, in steps of 45° or less."
            )
    if fault := misplaced_sides(sofa):  # they would cancel the talker
        raise HearprocError(f"The receivers of {path} {fault}. Put them in that order with microphones.receivers.")
    warn_of_rear_first(sofa, "microphones.receivers")
    # Between measured directions, the sphere says how the delays move.
    spectra = np.stack([direct_spectrum(each.response, frequencies_hz) for each in measured], axis=1)
    there = steering_vectors(head, frequencies_hz, np.array([each.azimuth_deg for each in measured]))
    steering = spectra * np.exp(1j * np.angle(steering_vectors(head, frequencies_hz, AZIMUTHS_DEG) / there))
    steering += 1e-6 * abs(steering).max()  # a response may be empty at either end of the spectrum
    covariance = steering.mT @ steering.conj()
    return Acoustics(steering, covariance / np.trace(covariance, axis1=1, axis2=2).real[:, None, None] * found)
