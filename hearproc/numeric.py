"""Angles, fades and sample rates, outside the compiled step."""

from typing import Any

import numpy as np


def wrapped_deg(degrees: Any) -> Any:
    """From −180 up to 180."""
    return (degrees + 180) % 360 - 180


def eased(share: Any) -> Any:
    """From 0 to 1 along half a cosine, as `share` goes from 0 to 1."""
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2


def resampled(sound: np.ndarray, rate: int, new_rate: int, *, clean: bool = False) -> np.ndarray:
    """Along the first axis. `clean` rejects aliases by about 80 dB and not 55, and gives up a little of the top."""
    if rate == new_rate:
        return sound
    from scipy.signal import resample_poly  # late, because loading it would slow every start

    return resample_poly(sound, new_rate, rate, window=("kaiser", 8 if clean else 5))
