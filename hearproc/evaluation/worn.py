"""From the output jack to what reaches the wearer: through the earphones, and beside what comes in by a vent.

A sound is given as the field that would do the same at an open ear, so it can be heard and scored as usual.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

from hearproc.errors import HearprocError
from hearproc.settings.config import Levels
from hearproc.settings.correction import blocked_ear_db, response_db

_FILTER_S = 0.1
_CANAL_M3, _VENT_M, _SOUND_M_PER_S = 1.3e-6, 0.02, 343
_OPEN_HZ = 1200  # under which an open dome loses the amplified sound
DIAMETERS_MM = 0.5, 4


class Vent(NamedTuple):
    diameter_mm: float | None  # None for an open fit
    driver_ms: float  # the interface's round trip

    @property
    def corner_hz(self) -> float:
        """The Helmholtz resonance of the vent and the ear canal."""
        if self.diameter_mm is None:
            return _OPEN_HZ
        radius = self.diameter_mm / 2000
        return _SOUND_M_PER_S / (2 * math.pi) * math.sqrt(math.pi * radius**2 / ((_VENT_M + 1.6 * radius) * _CANAL_M3))


def vent_of(text: str | None, driver_ms: float) -> Vent | None:
    if text is None:
        return None
    if text.strip().lower() == "open":
        return Vent(None, driver_ms)
    try:
        diameter_mm = float(text.lower().removesuffix("mm").replace(",", "."))
    except ValueError:
        diameter_mm = math.nan
    if not DIAMETERS_MM[0] <= diameter_mm <= DIAMETERS_MM[1]:
        raise HearprocError(
            "--vent is {}, but takes `open` or a diameter from {:g} to {:g} mm.".format(text, *DIAMETERS_MM)
        )
    return Vent(diameter_mm, driver_ms)


def shaped(sound: np.ndarray, rate: int, gains_db: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """With zero phase. `gains_db` gives a row for each channel, from frequencies."""
    size = 2 * round(_FILTER_S * rate / 2)
    responses = np.fft.irfft(10 ** (gains_db(np.fft.rfftfreq(size, 1 / rate)) / 20))
    responses = np.roll(responses, size // 2, axis=1) * signal.get_window("hann", size)
    return signal.oaconvolve(sound, responses.T, axes=0)[size // 2 :][: len(sound)]


def as_sound_field(ears: np.ndarray, rate: int, levels: Levels) -> np.ndarray:
    """From the outputs, to the inputs' scale."""
    ears = ears * 10 ** ((levels.output_db_spl - levels.input_db_spl) / 20)
    if levels.earphones is None:
        return ears
    return shaped(ears, rate, lambda hz: response_db(levels.earphones, hz) - blocked_ear_db(levels, hz))


def through_vent(aided: np.ndarray, direct: np.ndarray, rate: int, vent: Vent, delay_s: float) -> np.ndarray:
    """Both are in step and on one scale. `aided` loses its bass, and comes late by `delay_s` and the driver."""
    late = round((delay_s + vent.driver_ms / 1000) * rate)
    aided = signal.sosfilt(signal.butter(2, vent.corner_hz, "high", fs=rate, output="sos"), aided, axis=0)
    if vent.diameter_mm is not None:
        direct = signal.sosfilt(signal.butter(2, vent.corner_hz, fs=rate, output="sos"), direct, axis=0)
    return np.pad(aided, ((late, 0), (0, 0)))[: len(aided)] + direct[: len(aided)]
