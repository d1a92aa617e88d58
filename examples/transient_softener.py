"""Softens sudden sounds, such as cutlery: a bin may rise only so far above its recent level."""

import numba
import numpy as np


def prepare(frequencies_hz: np.ndarray, hop_s: float, rise_db: float = 15, memory_s: float = 0.1) -> tuple:
    """Runs once, in Python. Returns the state, which is saved with the rest, and the parameters."""
    recent_power = np.zeros(len(frequencies_hz))
    return recent_power, (10 ** (rise_db / 10), np.exp(-hop_s / memory_s))


@numba.njit
def process(spectrum: np.ndarray, recent_power: np.ndarray, parameters: tuple[float, float]) -> None:
    """Runs every hop, on the audio thread. `spectrum` is (left and right, bins), changed in place."""
    rise, keep = parameters
    for k in range(spectrum.shape[1]):
        power = abs(spectrum[0, k]) ** 2 + abs(spectrum[1, k]) ** 2
        allowed = rise * recent_power[k]
        recent_power[k] = keep * recent_power[k] + (1 - keep) * power
        if power > allowed:
            gain = np.sqrt(allowed / power)  # the same for both ears, which keeps the direction
            spectrum[0, k] *= gain
            spectrum[1, k] *= gain
