"""Reading measured impulse responses from a SOFA file (AES69), with each direction as its listener has it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.numeric import resampled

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
        self.path, self._receivers = path, receivers
        try:
            with h5py.File(path, "r") as file:
                responses, delays = _responses(file)
                self._rate = round(float(np.ravel(file["Data.SamplingRate"])[0]))
                offsets = _source_offsets(file, *responses.shape[:2]).reshape(-1, 3)
            self._responses = responses.reshape(-1, *responses.shape[2:])
            self._delays = delays.reshape(len(offsets), -1) - min(delays.min(), 0)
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

    @property
    def receiver_count(self) -> int:
        """In the file, whichever are chosen."""
        return self._responses.shape[1]

    def nearest(self, azimuth_deg: float, distance_m: float, rate: int = RATE) -> Measurement:
        """The nearest direction, and of those measured there, the nearest distance."""
        angle = np.radians(-azimuth_deg)  # SOFA counts to the left
        cosines = self._directions @ [np.cos(angle), np.sin(angle), 0]
        alike = self._directions @ self._directions[np.argmax(cosines)] > _SAME_DIRECTION
        index = np.argmin(np.where(alike, abs(self._distances - distance_m), np.inf))
        length = self._responses.shape[2] + int(np.ceil(self._delays.max()))
        shifts = np.exp(-2j * np.pi * np.outer(self._delays[index], np.fft.rfftfreq(2 * length)))
        delayed = np.fft.irfft(np.fft.rfft(self._responses[index], 2 * length) * shifts)[:, :length]

        return Measurement(
            select_receivers(resampled(delayed.T, self._rate, rate), self._receivers, self.path),
            float(-np.degrees(np.arctan2(self._directions[index, 1], self._directions[index, 0]))),
            float(np.degrees(np.arccos(min(cosines[index], 1)))),
        )


def _text(holder: Any, name: str) -> str:
    return str(holder.attrs.get(name, "")).lower()


def _responses(file: Any) -> tuple[np.ndarray, np.ndarray]:
    """(measurements, emitters, receivers, samples), and their delays. SOFA 2 has the emitters last, and SOFA 1 not."""
    if "Data.IR" not in file:
        raise ValueError("it has no Data.IR; convert spectra or filter sections to FIR first")
    stored = file["Data.IR"]
    if stored.ndim not in (3, 4) or not 0 < stored.size <= _LARGEST_VALUES:
        raise ValueError(f"Data.IR has shape {stored.shape}, not (directions, receivers, samples)")
    responses, delays = np.asarray(stored, np.float64), np.asarray(file.get("Data.Delay", 0), np.float64)
    if responses.ndim == 3:
        responses = responses[:, :, None]
    elif "fir-e" in (kind := _text(file, "DataType")) or ("fire" not in kind and stored.shape[3] < stored.shape[2]):
        responses = responses.swapaxes(2, 3)
    delays = np.broadcast_to(delays[..., None] if 0 < delays.ndim < 3 else delays, responses.shape[:3])
    return responses.swapaxes(1, 2), delays.swapaxes(1, 2)


def _cartesian(values: np.ndarray, radius: np.ndarray | float) -> np.ndarray:
    azimuth, elevation = np.radians(values[..., 0]), np.radians(values[..., 1])
    flat = np.cos(elevation)
    return radius * np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)


def _is_spherical(variable: Any, otherwise: bool = False) -> bool:
    said = _text(variable, "Type") or _text(variable, "Units")
    if "harmonic" in said:
        raise ValueError("its directions are spherical harmonics")
    return "spherical" in said or "deg" in said or (otherwise and not said)


def _vectors(file: Any, name: str, count: int) -> np.ndarray:
    values = np.atleast_2d(np.asarray(file[name], np.float64))
    if values.shape not in ((1, 3), (count, 3)):
        raise ValueError(f"{name} has shape {values.shape}, but there are {count} measurements")
    return np.broadcast_to(values, (count, 3))


def _positions(file: Any, name: str, count: int) -> np.ndarray:
    values = _vectors(file, name, count) if name in file else np.zeros((count, 3))
    spherical = name in file and _is_spherical(file[name], name == "SourcePosition")
    return _cartesian(values, values[:, 2:]) if spherical else values


def _axes(file: Any, whose: str, count: int) -> np.ndarray:
    """(measurements, 3, 3): ahead, to the left and up. A view's radius means nothing, and may be 0."""
    view, upward = f"{whose}View", f"{whose}Up"
    ahead = _vectors(file, view, count) if view in file else np.tile([1.0, 0, 0], (count, 1))
    up = _vectors(file, upward, count) if upward in file else np.tile([0.0, 0, 1], (count, 1))
    if spherical := view in file and _is_spherical(file[view]):
        ahead = _cartesian(ahead, 1)
    # Up has no type of its own, and is often left Cartesian beside a spherical view. Only as an angle does it pass 1.
    if upward in file and _is_spherical(file[upward], spherical) and abs(up[:, :2]).max() > 1:
        up = _cartesian(up, 1)
    left = np.cross(up, ahead)
    axes = np.stack([ahead, left, np.cross(ahead, left)], axis=1)
    if not np.linalg.norm(axes, axis=2).all():
        raise ValueError(f"its {view} and {upward} give no orientation")
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)


def _source_offsets(file: Any, count: int, emitters: int) -> np.ndarray:
    """(measurements, emitters, 3): how far each is ahead of the listener, to their left and above them."""
    if "SourcePosition" not in file:
        raise ValueError("it has no SourcePosition")
    offsets = (_positions(file, "SourcePosition", count) - _positions(file, "ListenerPosition", count))[:, None]
    if file["Data.IR"].ndim == 4 and ("EmitterPosition" in file or emitters > 1):
        places = np.asarray(file["EmitterPosition"], np.float64).reshape(emitters, 3, -1).transpose(2, 0, 1)
        places = _cartesian(places, places[..., 2:]) if _is_spherical(file["EmitterPosition"]) else places
        offsets = offsets + (places @ _axes(file, "Source", count) if places.any() else places)
    return offsets @ _axes(file, "Listener", count).mT
