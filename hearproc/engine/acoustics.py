"""The head that a config describes: a sphere, or the user's own measured responses."""

from pathlib import Path

import numpy as np

from hearproc.dsp.guided.head import AZIMUTHS_DEG, Acoustics, Head, make_head, sphere_acoustics, steering_vectors
from hearproc.errors import HearprocError
from hearproc.numeric import wrapped_deg
from hearproc.settings.config import Config

_WIDEST_ERROR_DEG = 23  # so that a ring in steps of 45° will do
_TALKER_M = 1.5
_ELEVATIONS = 32


def head_of(config: Config) -> Head:
    geometry = config.microphones
    return make_head(len(geometry.channels), geometry.head_radius_m, geometry.front_azimuth_deg, geometry.spacing_m)


def acoustics_of(config: Config, frequencies_hz: np.ndarray) -> Acoustics:
    head, path = head_of(config), config.microphones.sofa
    if not path:
        return sphere_acoustics(head, frequencies_hz)
    from hearproc.settings.sofa import SofaFile  # late, because h5py would slow every start
    from hearproc.settings.sofa_order import misplaced_sides, warn_of_rear_first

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
    responses = {each.azimuth_deg % 360: each.response for each in measured}
    steering = _all_round(head, dict(sorted(responses.items())), frequencies_hz)
    return Acoustics(steering, _diffuse_coherence(steering, frequencies_hz))


def _all_round(head: Head, responses: dict[float, np.ndarray], frequencies_hz: np.ndarray) -> np.ndarray:
    """The steering at AZIMUTHS_DEG, from responses at rising azimuths.

    Between two of them the sphere says how the delays move, and what it gets wrong at each is interpolated.
    """
    from hearproc.settings.sofa_order import direct_spectrum

    measured_deg = np.array(list(responses))
    spectra = np.stack([direct_spectrum(each, frequencies_hz) for each in responses.values()], axis=1)
    spectra += 1e-6 * abs(spectra).max()  # a response may be empty at either end of the spectrum
    errors = spectra * np.exp(-1j * np.angle(steering_vectors(head, frequencies_hz, measured_deg)))
    after = np.searchsorted(measured_deg, AZIMUTHS_DEG, "right") % len(measured_deg)
    passed_deg, span_deg = ((x - measured_deg[after - 1]) % 360 for x in (AZIMUTHS_DEG, measured_deg[after]))
    first, second, share = errors[:, after - 1], errors[:, after], (passed_deg / span_deg)[:, None]
    change = second * first.conj()
    turn = np.angle(change * change.sum(axis=2, keepdims=True).conj())  # less the delay that all microphones share
    phases = np.angle(first) + share * turn + np.angle(steering_vectors(head, frequencies_hz, AZIMUTHS_DEG))
    return ((1 - share) * abs(first) + share * abs(second)) * np.exp(1j * phases)


def _diffuse_coherence(ring: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Of sound from all round, above and below too, with a mean power of 1. `ring` holds the horizontal plane alone.

    From an elevation e, the paths to the microphones differ by cos e as much. So they cohere as at that share of the
    frequency.
    """
    covariance = ring.mT @ ring.conj()
    powers = np.einsum("fmm->fm", covariance).real
    levels = np.sqrt(powers[:, :, None] * powers[:, None])
    in_plane = covariance / levels
    heights = (np.arange(_ELEVATIONS) + 0.5) / _ELEVATIONS  # sin e; even steps of it hold equal shares of the sphere
    places = np.interp(np.outer(np.sqrt(1 - heights**2), frequencies_hz), frequencies_hz, range(len(frequencies_hz)))
    return in_plane[np.rint(places).astype(int)].mean(axis=0) * levels / powers.mean(axis=1)[:, None, None]
