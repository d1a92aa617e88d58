"""A frame's signals, cut down to what the experimenter's page draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

ROWS_HZ = np.geomspace(100, 8000, 64)  # spectrogram.js labels its axis by these ends


def _in_rows(powers: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """The mean of each row's bins, and of at least one bin's width."""
    half_hz = np.maximum(ROWS_HZ * (ROWS_HZ[1] / ROWS_HZ[0] - 1), frequencies_hz[1]) / 2
    inside = abs(frequencies_hz - ROWS_HZ[:, None]) <= half_hz[:, None]
    return inside @ powers / inside.sum(axis=1)


def _listed(values: np.ndarray, decimals: int) -> list[float] | None:
    """None for what blinding has hidden."""
    return values.astype(float).round(decimals).tolist() if np.isfinite(values).all() else None


def pictures_of(signals: Mapping[str, np.ndarray]) -> dict[str, Any]:
    came, went = (
        (abs(signals[name][:, :2]).astype(float) ** 2).mean(axis=1) + 1e-24 for name in ("microphones", "ears")
    )
    rows_in, rows_out = (_in_rows(powers, signals["frequencies_hz"]) for powers in (came, went))
    full_scale = came.sum() / np.mean(10 ** (signals["input_levels_dbfs"][:2] / 10))
    return {
        "input_dbfs": _listed(10 * np.log10(rows_in / full_scale), 0),
        "gain_db": _listed(10 * np.log10(rows_out / rows_in), 0),
        "directions_deg": _listed(signals["directions_deg"], 0),
        "direction_probabilities": _listed(signals["direction_probabilities"], 2),
    }
