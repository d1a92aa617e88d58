"""What can be said of a remote microphone's link, off the audio thread: its condition, its level and its lead."""

from typing import Any

import numpy as np
from scipy import fft

from hearproc.dsp import RATE
from hearproc.dsp.guided.remote_path import REMOTE
from hearproc.dsp.guided.sizes import CONDITION, CONDITIONS
from hearproc.engine.core import Engine

_BAND_HZ = 200, 4000
_LONGEST_S = 0.12
_CLEAR_PEAK = 7  # times the correlation's RMS
_FRESH_S = 0.5


def lead_s(remote: np.ndarray, ears: np.ndarray, sample_rate: int) -> float | None:
    """By how much `remote` has the talker before the first of `ears` (samples, any) does. None if they share none."""
    size, reach = fft.next_fast_len(len(remote), real=True), min(round(_LONGEST_S * sample_rate), len(remote) // 2)
    hz, lags = fft.rfftfreq(size, 1 / sample_rate), np.arange(-reach, reach)
    cross = fft.rfft(ears.T, size) * fft.rfft(remote, size).conj()
    cross *= ((_BAND_HZ[0] < hz) & (hz < _BAND_HZ[1])) / (abs(cross) + 1e-30)
    likeness = abs(fft.irfft(cross, size)[:, lags]).max(axis=0)
    if not likeness.max() > _CLEAR_PEAK * np.sqrt(np.mean(likeness**2)):
        return None
    # An echo may be the strongest, but the direct sound is the first.
    return float(lags[np.argmax(likeness > 0.7 * likeness.max())] / sample_rate)


class RemoteLink:
    """It keeps the last lead that was clear."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._measured_s, self._level_dbfs = engine, -_FRESH_S, -200.0
        self._lead_ms: float | None = None

    def status(self) -> dict[str, Any] | None:
        """None unless the guided mode has a remote microphone."""
        guide, now_s = self._engine.chain.guide, self._engine.clock / self._engine.sample_rate
        if not len(guide.remote.ears):
            return None
        if abs(now_s - self._measured_s) >= _FRESH_S:
            self._measure(guide.remote.path.sounds.copy())
            self._measured_s = now_s
        chances = guide.network.link.chances.ravel()[CONDITION:][: len(CONDITIONS)]
        return {"condition": CONDITIONS[chances.argmax()], "lead_ms": self._lead_ms, "level_dbfs": self._level_dbfs}

    def _measure(self, sounds: np.ndarray) -> None:
        """The rows are rings that end at one place, which a circular correlation need not know."""
        self._level_dbfs = round(float(10 * np.log10(2 * np.mean(sounds[REMOTE].astype(float) ** 2) + 1e-20)), 1)
        if (found_s := lead_s(sounds[REMOTE], sounds[:REMOTE].T, RATE)) is not None:
            self._lead_ms = round(1000 * found_s, 1)


def in_words(status: dict[str, Any]) -> str:
    lead_ms = status["lead_ms"]
    timing = "" if lead_ms is None else f", {abs(lead_ms):.1f} ms {'early' if lead_ms >= 0 else 'late'}"
    return f"Remote microphone: {status['condition']}{timing}, {max(status['level_dbfs'], -99):.0f} dBFS"
