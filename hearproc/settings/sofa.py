"""Reading measured impulse responses from a SOFA file (AES69), with each direction as its listener has it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hearproc.dsp import RATE
from hearproc.errors import HearprocError

_LARGEST_VALUES = 2**27
_LONGEST_DELAY_S = 1.0
_SAME_DIRECTION = np.cos(np.radians(1))


def select_receivers(response: np.ndarray, receivers: Sequence[int], origin: object) -> np.ndarray:
    """Of (samples, channels)."""
    available = response.shape[1]
    if receivers and max(receivers) > available:
        raise HearprocError(f"{origin} has {available} channels, but `receivers` asks for channel {max(receivers)}.")
    chosen = response[:, [receiver - 1 for receiver in receivers]] if receivers else response
    if chosen.shape[1] not in (2, 4, 6, 8):
        raise HearprocError(f"{origin} gives {chosen.shape[1]} channels. Choose 2, 4, 6 or 8 with `receivers`.")
    return chosen


class Measurement(NamedTuple):
    response: np.ndarray  # (samples, microphones) at 16 kHz
    azimuth_deg: float  # where it was really measured, 0 ahead and positive to the right
    error_deg: float  # between that direction and the one asked for


class SofaFile:
    def __init__(self, path: Path, receivers: Sequence[int]) -> None:
        self._path, self._receivers = path, receivers
        try:
            with h5py.File(path, "r") as file:
                if file["Data.IR"].ndim != 3 or not 0 < file["Data.IR"].size <= _LARGEST_VALUES:
                    raise ValueError(f"Data.IR has shape {file['Data.IR'].shape}, not (directions, receivers, samples)")
                self._responses = np.asarray(file["Data.IR"], np.float64)
                self._rate = round(float(np.ravel(file["Data.SamplingRate"])[0]))
                delays = np.broadcast_to(file.get("Data.Delay", 0), self._responses.shape[:2])
                self._delays = delays - min(delays.min(), 0)
                offsets = _source_offsets(file, len(self._responses))
            if not all(np.isfinite(x).all() for x in (self._responses, self._delays, offsets)):
                raise ValueError("it holds NaN or infinity")
            if not 8000 <= self._rate <= 384000 or self._delays.max() > _LONGEST_DELAY_S * self._rate:
                raise ValueError("its sampling rate or its delays are absurd")
        except (OSError, LookupError, TypeError, ValueError, OverflowError) as error:
            cause = "there is no such file" if isinstance(error, FileNotFoundError) else error
            raise HearprocError(f"{path} cannot be read as a SOFA file of impulse responses: {cause}.") from None
        self._distances = np.linalg.norm(offsets, axis=1)
        if not self._distances.all():
            raise HearprocError(f"{path} has a source at the listener's own place, which has no direction.")
        self._directions = offsets / self._distances[:, None]

    def nearest(self, azimuth_deg: float, distance_m: float) -> Measurement:
        """The nearest direction, and of those measured there, the nearest distance."""
        angle = np.radians(-azimuth_deg)  # SOFA counts to the left
        cosines = self._directions @ [np.cos(angle), np.sin(angle), 0]
        alike = self._directions @ self._directions[np.argmax(cosines)] > _SAME_DIRECTION
        index = np.argmin(np.where(alike, abs(self._distances - distance_m), np.inf))
        length = self._responses.shape[2] + int(np.ceil(self._delays.max()))
        shifts = np.exp(-2j * np.pi * np.outer(self._delays[index], np.fft.rfftfreq(2 * length)))
        delayed = np.fft.irfft(np.fft.rfft(self._responses[index], 2 * length) * shifts)[:, :length]
        from scipy.signal import resample_poly  # late, because loading it would slow every start

        return Measurement(
            select_receivers(resample_poly(delayed.T, RATE, self._rate), self._receivers, self._path),
            float(-np.degrees(np.arctan2(self._directions[index, 1], self._directions[index, 0]))),
            float(np.degrees(np.arccos(min(cosines[index], 1)))),
        )


def _source_offsets(file: Any, count: int) -> np.ndarray:
    """(measurements, 3): how far each source is ahead of the listener, to their left and above them."""

    def vectors(name: str, default: tuple[int, int, int], kind: str = "cartesian") -> np.ndarray:
        if name not in file:
            return np.broadcast_to(np.array(default, np.float64), (count, 3))
        values = np.atleast_2d(np.asarray(file[name], np.float64))
        if values.shape not in ((1, 3), (count, 3)):
            raise ValueError(f"{name} has shape {values.shape}, but there are {count} measurements")
        stated = file[name].attrs.get("Type", kind)
        if "spherical" in str(stated).lower():
            (azimuth, elevation), radius = np.radians(values[:, :2]).T, values[:, 2:]
            flat = np.cos(elevation)
            values = radius * np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=1)
        return np.broadcast_to(values, (count, 3))

    if "SourcePosition" not in file:
        raise ValueError("it has no SourcePosition")
    offsets = vectors("SourcePosition", (0, 0, 0), "spherical") - vectors("ListenerPosition", (0, 0, 0))
    ahead = vectors("ListenerView", (1, 0, 0))
    view_kind = str(file["ListenerView"].attrs.get("Type", "")) if "ListenerView" in file else ""  # it serves both
    left = np.cross(vectors("ListenerUp", (0, 0, 1), view_kind), ahead)
    axes = np.stack([ahead, left, np.cross(ahead, left)], axis=1)
    if not np.linalg.norm(axes, axis=2).all():
        raise ValueError("its ListenerView and ListenerUp give no orientation")
    return np.einsum("mij,mj->mi", axes / np.linalg.norm(axes, axis=2, keepdims=True), offsets)
