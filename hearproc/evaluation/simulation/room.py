"""The built-in room: image sources for the early part and a diffuse tail, both heard through a head."""

from typing import NamedTuple

import numpy as np
import pyroomacoustics
from scipy import fft

from hearproc.dsp import RATE
from hearproc.dsp.guided.head import SPEED_OF_SOUND, Head, diffuse_coherence, surface_response
from hearproc.evaluation.simulation.description import Room
from hearproc.evaluation.simulation.motion import BEARINGS_DEG, STEP_DEG, interpolated

_EARLY_S = 0.05  # after the direct sound; later reflections are too dense to tell apart
_IMAGE_ORDER = 12
LEAD_SAMPLES = 32  # before the direct sound, for the head's ringing
_EARLY_FFT = 1024
_WALL_CLEARANCE_M = 0.3
_TREBLE_HZ = 3000
_RING_DEG = 30  # between the elevations at which reflections arrive
ELEVATIONS_DEG = np.arange(0, 90, _RING_DEG)
FREQUENCIES_HZ = np.fft.rfftfreq(_EARLY_FFT, 1 / RATE)


class Ears(NamedTuple):
    """A head as the room needs it, at FREQUENCIES_HZ or a higher rate's. It hears the same from above as below."""

    responses: np.ndarray  # (frequencies, ELEVATIONS_DEG, BEARINGS_DEG, microphones), to plane waves
    coherence: np.ndarray  # (frequencies, microphones, microphones), of diffuse sound


class Character(NamedTuple):
    """What rooms of one size and reverberation time still differ in."""

    place: tuple[float, float] = (0.47, 0.52)  # of the head; off centre, or opposite walls would echo together
    directivity: float = 2.5  # a talker who faces the listener sends this much less power elsewhere, on average
    treble_decay: float = 1.0  # the reverberation time of high frequencies, as a share of the stated one
    scattering: float = 0.0  # the spread of the reflections' gains about those of flat walls


def diffuse_density(size_m: tuple[float, ...], rate: int, character: Character | None = None) -> float:
    """Images fill space at one a room volume, which sets the energy that arrives with each sample."""
    return 4 * np.pi * SPEED_OF_SOUND / (float(np.prod(size_m)) * rate * (character or Character()).directivity)


def sphere_ears(head: Head, rate: int = RATE) -> Ears:
    frequencies_hz = np.fft.rfftfreq(_EARLY_FFT * rate // RATE, 1 / rate)
    apart = np.radians(np.subtract.outer(BEARINGS_DEG, head.azimuths_deg))
    incidence_deg = np.degrees(np.arccos(np.multiply.outer(np.cos(np.radians(ELEVATIONS_DEG)), np.cos(apart))))
    by_degree = surface_response(head, frequencies_hz, np.arange(181.0)).astype(np.complex64)
    return Ears(by_degree[:, incidence_deg.round().astype(int)], diffuse_coherence(head, frequencies_hz))


class BuiltInRoom:
    def __init__(self, room: Room, ears: Ears, random: np.random.Generator, character: Character | None = None) -> None:
        self._room, self._random, self._character = room, random, character or Character()
        self._early = 2 * (len(ears.responses) - 1)
        self.rate, self._lead = (each * self._early // _EARLY_FFT for each in (RATE, LEAD_SAMPLES))
        self._passband = _passband(np.fft.rfftfreq(self._early, 1 / self.rate))
        self._size = np.array(room.size_m)
        self._position = np.array([*self._character.place * self._size[:2], min(1.3, 0.45 * self._size[2])])
        responses = ears.responses * self._passband[:, None, None, None].astype(np.complex64)
        self._harmonics = fft.fft(responses, axis=2)  # over the bearing, so that turning the head is a product
        self._length = fft.next_fast_len(2 * self._early + int(room.t60_s * self.rate))
        self._tail_mixing = self._diffuse_mixing(ears)

    def response(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """(samples, microphones), with the direct sound at unit gain and its travel time left out."""
        result = self.tail(azimuth_deg, distance_m)
        result[: self._early] += interpolated(self.by_bearing(azimuth_deg, distance_m), azimuth_deg)
        return result

    def by_bearing(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """The early part as (BEARINGS_DEG, samples, microphones), for a head that has the source at each bearing."""
        offsets, gains = self._images(azimuth_deg, distance_m)
        distances = np.linalg.norm(offsets, axis=1)
        delays = np.round((distances - distances.min()) / SPEED_OF_SOUND * self.rate).astype(int)
        bearings = np.round((np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0])) - azimuth_deg) / STEP_DEG)
        rings = np.minimum(np.round(np.degrees(np.arcsin(abs(offsets[:, 2]) / distances)) / _RING_DEG), 2)
        early = delays < _EARLY_S * self.rate
        arrivals = np.zeros((self._early, len(ELEVATIONS_DEG), len(BEARINGS_DEG)), np.float32)
        cells = (
            (delays + self._lead)[early],
            rings[early].astype(int),
            -bearings[early].astype(int) % len(BEARINGS_DEG),
        )
        np.add.at(arrivals, cells, (gains * distances.min() / distances)[early])
        field = fft.fft(fft.rfft(arrivals, axis=0), axis=2)
        spectra = fft.ifft((field[..., None] * self._harmonics).sum(axis=1), axis=1)
        return fft.irfft(spectra, axis=0).swapaxes(0, 1)

    def tail(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """The rest of the response, (samples, microphones). Each call draws another."""
        shape, t60_s = (self._length, self._tail_mixing.shape[1]), self._room.t60_s
        if not t60_s:
            return np.zeros(shape)
        distance_m = float(np.linalg.norm(self._offset(azimuth_deg, distance_m)))
        field = np.einsum("fmn,fn->fm", self._tail_mixing, fft.rfft(self._random.standard_normal(shape), axis=0))
        treble = 1 - 1 / (1 + (np.fft.rfftfreq(self._length, 1 / self.rate)[:, None] / _TREBLE_HZ) ** 2)
        after_direct_s = (np.arange(self._length)[:, None] - self._lead) / self.rate
        decay = 10 ** (-3 * np.maximum(after_direct_s + distance_m / SPEED_OF_SOUND, 0) / t60_s)
        low, high = (fft.irfft(field * share, self._length, axis=0) for share in (1 - treble, treble))
        density = diffuse_density(self._room.size_m, self.rate, self._character)
        decayed = low * decay + high * decay ** (1 / self._character.treble_decay)
        return decayed * distance_m * np.sqrt(density) * (after_direct_s >= _EARLY_S)

    def _offset(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """From the head to a source, which stops short of the walls."""
        direction = np.array([np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg)), 0])
        space = np.where(direction > 0, self._size - self._position, self._position) - _WALL_CLEARANCE_M
        return direction * min(distance_m, (space / np.maximum(abs(direction), 1e-9)).min())

    def _images(self, azimuth_deg: float, distance_m: float) -> tuple[np.ndarray, np.ndarray]:
        """Each image source's offset from the head, and what the walls leave of it."""
        offset, character = self._offset(azimuth_deg, distance_m), self._character
        if not self._room.t60_s:
            return offset[None], np.ones(1)
        area = 2 * (self._size * np.roll(self._size, 1)).sum()
        absorption = 1 - np.exp(-0.161 * self._size.prod() / (area * self._room.t60_s))  # Eyring
        box = pyroomacoustics.ShoeBox(
            self._size, materials=pyroomacoustics.Material(absorption), max_order=_IMAGE_ORDER
        )
        box.add_source(self._position + offset).add_microphone(self._position)
        box.image_source_model()
        source, reflected = box.sources[0], character.directivity**-0.5
        if spread := character.scattering:
            reflected *= self._random.normal(1, spread, len(source.orders)) / np.hypot(1, spread)
        return source.images.T - self._position, source.damping[0] * np.where(source.orders, reflected, 1)

    def _diffuse_mixing(self, ears: Ears) -> np.ndarray:
        """(frequencies, microphones, microphones), which turns independent noises into a diffuse field."""
        values, vectors = np.linalg.eigh(ears.coherence)
        root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.conj().mT
        areas = np.diff(np.sin(np.radians([0, *ELEVATIONS_DEG[1:] - _RING_DEG / 2, 90])))
        level = np.sqrt((abs(ears.responses) ** 2).mean(axis=(2, 3)) @ areas)
        nearest = np.round(np.fft.rfftfreq(self._length) * self._early).astype(int)
        return (root * (level * self._passband)[:, None, None])[nearest]


def _passband(frequencies_hz: np.ndarray) -> np.ndarray:
    """No DC, which image sources pile up, and a soft edge at the top, which keeps the ringing short."""
    top = np.cos(np.pi / 2 * np.clip((frequencies_hz - frequencies_hz[-1] + 1000) / 1100, 0, 1))
    return top * 1j * frequencies_hz / (1j * frequencies_hz + 60)
