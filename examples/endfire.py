"""A beamformer on four microphones: each device's pair cancels what comes from behind."""

import numba
import numpy as np


def prepare(frequencies_hz: np.ndarray, hop_s: float, spacing_m: float = 0.018) -> tuple:
    """The weights of the front and the rear microphone, which pass a sound from ahead unchanged."""
    lag = np.exp(-2j * np.pi * frequencies_hz * spacing_m / 343)
    ahead = 1 - lag**2  # what front − lag × rear leaves of that sound
    front = ahead.conj() / (abs(ahead) ** 2 + 0.01)  # bounded, or the bass would be all noise
    return None, (front, -front * lag)


@numba.njit
def process(microphones: np.ndarray, ears: np.ndarray, state: np.ndarray, weights: tuple) -> None:
    """`microphones` is (4, bins), and `ears` (2, bins) is to be filled."""
    front, rear = weights
    for ear in range(2):
        for k in range(ears.shape[1]):
            ears[ear, k] = front[k] * microphones[ear, k] + rear[k] * microphones[ear + 2, k]
