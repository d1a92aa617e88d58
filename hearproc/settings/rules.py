"""Prescriptions: insertion gain by ear, frequency and input level."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.compressor import LEVELS_DB_SPL
from hearproc.dsp.path.fitting_bands import band_edges_hz
from hearproc.settings.config import Audiogram, Fitting, GainTable, OutputTable
from hearproc.settings.standards import (
    Numbers,
    normal_threshold_db_spl,
    open_ear_db,
    over_frequency,
    speech_bands_db,
    speech_thirds_db,
)

_CENTRES_HZ = (125, 180, 250, 375, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000)
_UPPER_CENTRES_HZ = (11000, 16000, 20000)  # the last takes the gain away again
_USUAL_FRAME = 512
_SPEECH_OVER_FLOOR_DB = 15  # speech so far over the expansion floor keeps its gain in every band
_NAL_R_HZ = (250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000)
_NAL_R_CORRECTIONS_DB = (-17, -8, -3, 1, 1, -1, -2, -2, -2)
_PROFOUND_DB_HL, _PROFOUND_HZ = (95, 100, 105, 110, 115, 120), (250, 500, 1000, 1500, 2000)
_PROFOUND_DB = (4, 6, 8, 11, 13, 15), (3, 4, 5, 7, 8, 9), (0,) * 6, (-1, -2, -3, -3, -4, -5), (-2, -3, -5, -6, -8, -9)
_CAMBRIDGE_HZ = (125, 250, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000)
_CAMBRIDGE_INTERCEPTS_DB = (-11, -10, -8, -6, 0, -1, 1, -1, 0, 1)
_MINIMA_DB, _LEAST_RANGE_DB = 38, 13  # from speech at 65 dB SPL down to the faintest parts of soft speech, in and out


class Prescription(NamedTuple):
    frequencies_hz: Numbers
    levels_db_spl: Numbers
    gains_db: np.ndarray  # (2, levels, frequencies)
    top_hz: float  # the last frequency that was prescribed
    of_speech: bool = False  # the levels are the overall level of speech, and not a band's


def band_centres_hz(fitting: Fitting, top_hz: float) -> np.ndarray:
    table = {"table": fitting.table, "outputs": fitting.outputs}.get(fitting.rule)
    own = [hz for each in (table, fitting.mpo) if each for hz in each.frequencies_hz]
    centres = np.union1d(_CENTRES_HZ + _UPPER_CENTRES_HZ, own)
    return centres[centres <= top_hz]


def band_speech_db(centres_hz: np.ndarray, top_hz: float, frame: int) -> np.ndarray:
    """What each band measures of speech, relative to its overall level."""
    return speech_bands_db(np.minimum(band_edges_hz(centres_hz, frame), top_hz))


def prescribe(
    fitting: Fitting, top_hz: float = RATE / 2, frame: int = _USUAL_FRAME, open_ear: str = "average"
) -> tuple[np.ndarray, np.ndarray]:
    """Band centres up to `top_hz`, and gains in dB as (2, bands, LEVELS_DB_SPL). With no listener they are 0."""
    centres = band_centres_hz(fitting, top_hz)
    speech_db = band_speech_db(centres, top_hz, frame)
    if not (rule := _prescription(fitting, centres, speech_db, open_ear)):
        return centres, np.zeros((2, len(centres), len(LEVELS_DB_SPL)))
    gains = over_frequency(centres, rule.frequencies_hz, rule.gains_db).swapaxes(1, 2)
    kept = centres <= max(_UPPER_CENTRES_HZ[-2], np.max(rule.frequencies_hz))
    if fitting.above == "roll-off" and len(rule.frequencies_hz) > 1:
        kept = kept * np.interp(np.log2(centres / rule.top_hz), (1 / 3, 1), (1, 0))
    gains = np.minimum(gains, gains * kept[:, None])
    floors = np.full(len(centres), fitting.expansion_floor_db_spl if len(rule.levels_db_spl) > 1 else 0)
    floors = floors + np.minimum(speech_db + _SPEECH_OVER_FLOOR_DB, 0) * rule.of_speech
    result = np.zeros((2, len(centres), len(LEVELS_DB_SPL)))
    for ear, band in np.ndindex(2, len(centres)):
        levels = np.maximum(LEVELS_DB_SPL, floors[band]) - speech_db[band] * rule.of_speech
        curve = np.interp(levels, np.asarray(rule.levels_db_spl), gains[ear, band])
        result[ear, band] = curve - np.minimum(np.maximum(floors[band] - LEVELS_DB_SPL, 0), np.maximum(curve, 0))
    return centres, result


def _prescription(fitting: Fitting, centres: np.ndarray, speech_db: np.ndarray, open_ear: str) -> Prescription | None:
    if fitting.rule == "table" and fitting.table:
        return _table(fitting.table)
    if fitting.rule == "outputs" and fitting.outputs:
        return _outputs(fitting.outputs, open_ear)
    if not fitting.audiogram:
        return None
    if fitting.rule == "camfit":
        return _camfit(fitting.audiogram, centres, speech_db, fitting.camfit_ceiling_db_spl)
    return _fig6(fitting.audiogram) if fitting.rule == "fig6" else _nal(fitting.audiogram, fitting.rule == "nal-rp")


def thresholds_db_hl(audiogram: Audiogram, frequencies_hz: Numbers) -> np.ndarray:
    return over_frequency(frequencies_hz, audiogram.frequencies_hz, (audiogram.left_db_hl, audiogram.right_db_hl))


def _last_measured_hz(audiogram: Audiogram) -> float:
    return max(audiogram.frequencies_hz[-1], _NAL_R_HZ[-1])


def _nal(audiogram: Audiogram, profound: bool) -> Prescription:
    """Byrne and Dillon (1986), and for `profound` losses Byrne, Parkinson and Newall (1990)."""
    three = thresholds_db_hl(audiogram, (500, 1000, 2000))
    average = three.mean(axis=1, keepdims=True)
    gains = 0.15 * average + 0.31 * thresholds_db_hl(audiogram, _NAL_R_HZ) + _NAL_R_CORRECTIONS_DB
    if profound:
        corrections = np.array([np.interp(three[:, 2], _PROFOUND_DB_HL, row, left=0) for row in _PROFOUND_DB])
        gains += 0.2 * np.maximum(average - 60, 0) + over_frequency(_NAL_R_HZ, _PROFOUND_HZ, corrections.T)
    return Prescription(_NAL_R_HZ, (65,), np.maximum(gains, 0)[:, None], _NAL_R_HZ[-1])


def _fig6(audiogram: Audiogram) -> Prescription:
    """Killion and Fikret-Pasa (1993)."""
    frequencies = _CENTRES_HZ + _UPPER_CENTRES_HZ[:-1]
    loss = thresholds_db_hl(audiogram, frequencies)
    soft = np.maximum(loss - 20, 0) - 0.5 * np.maximum(loss - 60, 0)
    moderate = np.where(loss > 60, 0.8 * loss - 23, 0.6 * np.maximum(loss - 20, 0))
    loud = 0.1 * np.maximum(loss - 40, 0) ** 1.4
    return Prescription(frequencies, (40, 65, 95), np.stack([soft, moderate, loud], 1), _last_measured_hz(audiogram))


def _camfit(audiogram: Audiogram, centres: np.ndarray, speech_db: np.ndarray, ceiling_db_spl: float) -> Prescription:
    """Moore, Alcántara, Stone and Glasberg (1999).

    Speech at 65 dB SPL gets the linear Cambridge formula, and the faintest parts of soft speech reach the threshold.
    """
    centres, speech_db = (x[centres <= _UPPER_CENTRES_HZ[0]] for x in (centres, speech_db))
    loss, faintest = thresholds_db_hl(audiogram, centres), 65 + speech_db - _MINIMA_DB
    usual = np.maximum(0.48 * loss + over_frequency(centres, _CAMBRIDGE_HZ, _CAMBRIDGE_INTERCEPTS_DB), 0)
    most = loss + normal_threshold_db_spl(centres) - faintest
    slope = np.clip(_MINIMA_DB + usual - most, _LEAST_RANGE_DB, _MINIMA_DB) / _MINIMA_DB - 1
    levels = np.arange(65.0 - _MINIMA_DB, 171)
    gains = np.maximum(most[:, None] + slope[:, None] * (levels - levels[0])[:, None], 0)
    gains = np.minimum(gains, ceiling_db_spl - levels[:, None] - speech_db)
    gains *= loss.max(axis=1)[:, None, None] > 0
    return Prescription(centres, levels, gains, min(_last_measured_hz(audiogram), centres[-1]), of_speech=True)


def _table(table: GainTable) -> Prescription:
    gains, frequencies = np.array([table.left_db, table.right_db]), table.frequencies_hz
    return Prescription(frequencies, table.levels_db_spl, gains, frequencies[-1], table.levels_of == "speech")


def _outputs(table: OutputTable, open_ear: str) -> Prescription:
    frequencies = table.frequencies_hz
    unaided = (
        np.array(table.levels_db_spl)[:, None] + speech_thirds_db(frequencies) + open_ear_db(frequencies, open_ear)
    )
    gains = np.array([table.left_db_spl, table.right_db_spl]) - unaided
    return Prescription(frequencies, table.levels_db_spl, gains, frequencies[-1], of_speech=True)
