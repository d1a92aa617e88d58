"""The built-in room: image sources for the early part and a diffuse tail, both heard through the spherical head."""

import numpy as np
import pyroomacoustics
from scipy.fft import next_fast_len

from hearproc.dsp import RATE
from hearproc.dsp.guided.head import SPEED_OF_SOUND, Head, diffuse_coherence, surface_response
from hearproc.evaluation.simulation.description import Room

_EARLY_S = 0.05  # after the direct sound; later reflections are too dense to tell apart
_IMAGE_ORDER = 12
_LEAD_SAMPLES = 32  # before the direct sound, for the head's ringing
_EARLY_FFT = 2048
_WALL_CLEARANCE_M = 0.3
_DIRECTIVITY = 2.5  # a talker who faces the listener sends this much less power everywhere else, on average


class BuiltInRoom:
    def __init__(self, room: Room, head: Head, random: np.random.Generator) -> None:
        self._room, self._head, self._random = room, head, random
        self._size = np.array(room.size_m)
        # Off centre, or reflections from opposite walls would arrive together.
        self._position = np.array([0.47 * self._size[0], 0.52 * self._size[1], min(1.3, 0.45 * self._size[2])])
        self._frequencies = np.fft.rfftfreq(_EARLY_FFT, 1 / RATE)
        self._by_degree = surface_response(head, self._frequencies, np.arange(181.0))
        self._length = next_fast_len(_EARLY_FFT + int(room.t60_s * RATE))
        self._tail_mixing = self._diffuse_mixing()

    def response(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """(samples, microphones), with the direct sound at unit gain and its travel time left out."""
        offsets, gains = self._images(azimuth_deg, distance_m)
        distances = np.linalg.norm(offsets, axis=1)
        delays_s = (distances - distances.min()) / SPEED_OF_SOUND
        early = delays_s < _EARLY_S
        cosines = (offsets / distances[:, None])[early] @ _direction(self._head.azimuths_deg)
        incidence = np.degrees(np.arccos(np.clip(cosines, -1, 1))).round().astype(int)
        arrivals = np.exp(-2j * np.pi * np.outer(self._frequencies, delays_s[early] + _LEAD_SAMPLES / RATE))
        arrivals *= (gains * distances.min() / distances)[early]
        spectrum = np.einsum("fi,fim->fm", arrivals, self._by_degree[:, incidence])
        result = np.zeros((self._length, len(self._head.azimuths_deg)))
        result[:_EARLY_FFT] = np.fft.irfft(spectrum * _passband(self._frequencies)[:, None], axis=0)
        return result + self._tail(distances.min()) if self._room.t60_s else result

    def _images(self, azimuth_deg: float, distance_m: float) -> tuple[np.ndarray, np.ndarray]:
        """Each image source's offset from the head, and what the walls leave of it."""
        direction = _direction(np.array(azimuth_deg))
        space = np.where(direction > 0, self._size - self._position, self._position) - _WALL_CLEARANCE_M
        offset = direction * min(distance_m, (space / np.maximum(abs(direction), 1e-9)).min())
        if not self._room.t60_s:
            return offset[None], np.ones(1)
        area = 2 * (self._size * np.roll(self._size, 1)).sum()
        absorption = 1 - np.exp(-0.161 * self._size.prod() / (area * self._room.t60_s))  # Eyring
        box = pyroomacoustics.ShoeBox(
            self._size, materials=pyroomacoustics.Material(absorption), max_order=_IMAGE_ORDER
        )
        box.add_source(self._position + offset).add_microphone(self._position)
        box.image_source_model()
        facing = np.where(box.sources[0].orders, _DIRECTIVITY**-0.5, 1)
        return box.sources[0].images.T - self._position, box.sources[0].damping[0] * facing

    def _diffuse_mixing(self) -> np.ndarray:
        """(frequencies, microphones, microphones), which turns independent noises into a diffuse field."""
        values, vectors = np.linalg.eigh(diffuse_coherence(self._head, self._frequencies))
        root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
        level = np.sqrt(np.average(abs(self._by_degree) ** 2, axis=1, weights=np.sin(np.radians(np.arange(181)))))
        nearest = np.round(np.fft.rfftfreq(self._length) * _EARLY_FFT).astype(int)
        return (root * (level * _passband(self._frequencies))[:, None, None])[nearest]

    def _tail(self, distance_m: float) -> np.ndarray:
        noise = np.fft.rfft(self._random.standard_normal((self._length, self._tail_mixing.shape[1])), axis=0)
        field = np.fft.irfft(np.einsum("fmn,fn->fm", self._tail_mixing, noise), self._length, axis=0)
        after_direct_s = (np.arange(self._length) - _LEAD_SAMPLES) / RATE
        decay = 10 ** (-3 * np.maximum(after_direct_s + distance_m / SPEED_OF_SOUND, 0) / self._room.t60_s)
        # Images fill space at one a room volume, which sets the energy that arrives with each sample.
        density = 4 * np.pi * SPEED_OF_SOUND / (self._size.prod() * RATE * _DIRECTIVITY)
        return field * (distance_m * np.sqrt(density) * decay * (after_direct_s >= _EARLY_S))[:, None]


def _direction(azimuth_deg: np.ndarray) -> np.ndarray:
    angle = np.radians(azimuth_deg)
    return np.stack([np.cos(angle), np.sin(angle), 0 * angle])


def _passband(frequencies_hz: np.ndarray) -> np.ndarray:
    """No DC, which image sources pile up, and a soft edge at the top, which keeps the ringing short."""
    top = np.cos(np.pi / 2 * np.clip((frequencies_hz - 7000) / 1100, 0, 1))
    return top * 1j * frequencies_hz / (1j * frequencies_hz + 60)
