"""Azimuths inside the compiled step."""

import numpy as np

from hearproc.dsp.machine.compiler import inline


@inline
def signed(azimuth_deg: float) -> float:
    """From −180 up to 180."""
    return azimuth_deg - 360 * np.floor(azimuth_deg / 360 + 0.5)
