"""Prescriptions: insertion gain by ear, frequency and input level."""

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.compressor import LEVELS_DB_SPL
from hearproc.settings.config import Audiogram, Fitting, GainTable

_CENTRES_HZ = (125, 180, 250, 375, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000)
_UPPER_CENTRES_HZ = (11000, 16000, 20000)  # the last takes the gain away again
_USUAL_DB_SPL = 55
_OCTAVES_HZ, _SPEECH_DB_SPL = (125, 250, 500, 1000, 2000, 4000, 8000), (58, 60, 62, 54, 49, 46, 44)  # roughly
_NAL_R_HZ = (250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000)
_NAL_R_CORRECTIONS_DB = (-17, -8, -3, 1, 1, -1, -2, -2, -2)


def prescribe(fitting: Fitting, top_hz: float = RATE / 2) -> tuple[np.ndarray, np.ndarray]:
    """Band centres up to `top_hz`, and gains in dB as (2, bands, LEVELS_DB_SPL). With no listener there are none."""
    if fitting.rule == "table" and fitting.table:
        frequencies, levels, gains = _table(fitting.table)
    elif fitting.audiogram:
        frequencies, levels, gains = (_nal_r if fitting.rule == "nal-r" else _fig6)(fitting.audiogram)
    else:
        return np.zeros(0), np.zeros((2, 0, len(LEVELS_DB_SPL)))
    centres = np.union1d(_CENTRES_HZ + _UPPER_CENTRES_HZ, frequencies)
    centres = centres[centres <= top_hz]
    gains = _interpolate(np.log(centres), np.log(frequencies), gains).swapaxes(1, 2)
    inaudible = centres > max(_UPPER_CENTRES_HZ[-2], frequencies[-1])
    gains[:, inaudible] = np.minimum(gains[:, inaudible], 0)
    floor = fitting.expansion_floor_db_spl if len(levels) > 1 else 0
    gains = _interpolate(np.maximum(LEVELS_DB_SPL, floor), levels, gains)
    return centres, gains - np.minimum(np.maximum(floor - LEVELS_DB_SPL, 0), np.maximum(gains, 0))


def usual_gains_db(fitting: Fitting, frequencies_hz: np.ndarray) -> np.ndarray:
    """Those of the ear with more, for a band as loud as conversation."""
    centres, gains = prescribe(fitting)
    if not len(centres):
        return np.zeros(len(frequencies_hz))
    return np.interp(np.log(np.maximum(frequencies_hz, 1)), np.log(centres), gains[..., _USUAL_DB_SPL].max(axis=0))


def speech_gain_db(fitting: Fitting) -> float:
    """By how much it raises the overall level of conversation."""
    powers = 10 ** (np.array(_SPEECH_DB_SPL) / 10)
    return float(
        10 * np.log10(np.sum(powers * 10 ** (usual_gains_db(fitting, np.array(_OCTAVES_HZ)) / 10)) / powers.sum())
    )


def _interpolate(wanted: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Along the last axis, holding the ends."""
    return np.apply_along_axis(lambda row: np.interp(wanted, known, row), -1, values)


def _thresholds(audiogram: Audiogram, frequencies_hz: tuple[int, ...]) -> np.ndarray:
    ears = np.array([audiogram.left_db_hl, audiogram.right_db_hl])
    return _interpolate(np.log(frequencies_hz), np.log(audiogram.frequencies_hz), ears)


# Each rule gives frequencies, input levels, and gains as (2, levels, frequencies).
Prescription = tuple[np.ndarray, np.ndarray, np.ndarray]


def _nal_r(audiogram: Audiogram) -> Prescription:
    """Byrne and Dillon (1986), without the later correction for profound losses."""
    overall = 0.05 * _thresholds(audiogram, (500, 1000, 2000)).sum(axis=1, keepdims=True)
    gains = overall + 0.31 * _thresholds(audiogram, _NAL_R_HZ) + _NAL_R_CORRECTIONS_DB
    return np.array(_NAL_R_HZ), np.array([65]), np.maximum(gains, 0)[:, None]


def _fig6(audiogram: Audiogram) -> Prescription:
    """Killion and Fikret-Pasa (1993)."""
    frequencies = _CENTRES_HZ + _UPPER_CENTRES_HZ[:-1]
    loss = _thresholds(audiogram, frequencies)
    soft = np.maximum(loss - 20, 0) - 0.5 * np.maximum(loss - 60, 0)
    moderate = np.where(loss > 60, 0.8 * loss - 23, 0.6 * np.maximum(loss - 20, 0))
    loud = 0.1 * np.maximum(loss - 40, 0) ** 1.4
    return np.array(frequencies), np.array([40, 65, 95]), np.stack([soft, moderate, loud], axis=1)


def _table(table: GainTable) -> Prescription:
    return np.array(table.frequencies_hz), np.array(table.levels_db_spl), np.array([table.left_db, table.right_db])
