"""Measured impulse responses, from sound files and from SOFA files."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
from scipy.signal import resample_poly

from hearproc.dsp import RATE
from hearproc.errors import HearprocError


def select_receivers(response: np.ndarray, receivers: Sequence[int], origin: object) -> np.ndarray:
    available = response.shape[1]
    if receivers and max(receivers) > available:
        raise HearprocError(f"{origin} has {available} channels, but `receivers` asks for channel {max(receivers)}.")
    chosen = response[:, [receiver - 1 for receiver in receivers]] if receivers else response
    if chosen.shape[1] not in (2, 4, 6, 8):
        raise HearprocError(f"{origin} gives {chosen.shape[1]} channels. Choose 2, 4, 6 or 8 with `receivers`.")
    return chosen


class SofaFile:
    def __init__(self, path: Path, receivers: Sequence[int]) -> None:
        self._path, self._receivers = path, receivers
        try:
            with h5py.File(path, "r") as file:
                self._responses = np.asarray(file["Data.IR"], np.float64)
                self._rate = round(float(np.ravel(file["Data.SamplingRate"])[0]))
                self._delays = np.broadcast_to(file.get("Data.Delay", 0), self._responses.shape[:2]).round()
                positions = np.asarray(file["SourcePosition"], np.float64)
                cartesian = "cartesian" in str(file["SourcePosition"].attrs.get("Type", "")).lower()
        except (OSError, KeyError, ValueError) as error:
            raise HearprocError(f"{path} cannot be read as a SOFA file of impulse responses: {error}") from None
        if self._responses.ndim != 3 or positions.shape != (len(self._responses), 3):
            raise HearprocError(f"{path} must have one source position for each (receivers, samples) measurement.")
        if not cartesian:
            azimuth, elevation = np.radians(positions[:, :2]).T
            flat = np.cos(elevation)
            positions = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=1)
        self._directions = positions / np.linalg.norm(positions, axis=1, keepdims=True)

    def response(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """(samples, microphones) from the nearest direction, at the distance that was measured."""
        angle = np.radians(-azimuth_deg)  # SOFA counts to the left
        nearest = np.argmax(self._directions @ [np.cos(angle), np.sin(angle), 0])
        delays = self._delays[nearest].astype(int)
        rows = [np.pad(row, (d, delays.max() - d)) for row, d in zip(self._responses[nearest], delays, strict=True)]
        return select_receivers(resample_poly(np.stack(rows, axis=1), RATE, self._rate), self._receivers, self._path)
