"""What a config's fitting asks for, by frequency. Results have the two ears first."""

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.amplification import shelves_db
from hearproc.dsp.path.compressor import LEVELS_DB_SPL
from hearproc.dsp.path.hold import LOWEST_DBFS, POINTS_HZ, ROW_DB, ROWS
from hearproc.settings.config import Config
from hearproc.settings.correction import correction_db
from hearproc.settings.rules import band_centres_hz, band_speech_db, prescribe
from hearproc.settings.standards import THIRDS_HZ, Numbers, over_frequency

AUDIO_HZ = THIRDS_HZ[(THIRDS_HZ >= 125) & (THIRDS_HZ <= RATE / 2)]

Prescription = tuple[np.ndarray, np.ndarray]  # the bands' centres, and their gains by level


def prescribed(config: Config, top_hz: float = RATE / 2) -> Prescription:
    return prescribe(config.fitting, top_hz, config.stft.frame_samples, config.levels.open_ear)


def _looked_up(
    prescription: Prescription, levels_db_spl: Numbers, frequencies_hz: Numbers, offsets_db: np.ndarray | float = 0
) -> np.ndarray:
    """`offsets_db` go from `levels_db_spl` to each band's level."""
    centres, gains = prescription
    offsets = np.broadcast_to(offsets_db, len(centres))
    curves = [
        [
            np.interp(np.add(levels_db_spl, offset), LEVELS_DB_SPL, curve)
            for offset, curve in zip(offsets, ear, strict=True)
        ]
        for ear in gains
    ]
    return over_frequency(frequencies_hz, centres, np.swapaxes(curves, 1, 2))


def tone_gains_db(config: Config, levels_db_spl: Numbers, frequencies_hz: Numbers) -> np.ndarray:
    """(2, levels, frequencies), the prescribed insertion gain."""
    return _looked_up(prescribed(config), levels_db_spl, frequencies_hz)


def speech_gains_db(
    config: Config, levels_db_spl: Numbers, frequencies_hz: Numbers, top_hz: float = RATE / 2
) -> np.ndarray:
    """The same for speech of those overall levels."""
    prescription = prescribed(config, top_hz)
    offsets_db = band_speech_db(prescription[0], top_hz, config.stft.frame_samples)
    return _looked_up(prescription, levels_db_spl, frequencies_hz, offsets_db)


def wearers_gains_db(config: Config, frequencies_hz: np.ndarray) -> np.ndarray:
    """(2, frequencies), of bass, treble and balance."""
    output = config.output
    balance = np.minimum([[-output.balance_db], [output.balance_db]], 0)
    return shelves_db(frequencies_hz) @ (output.bass_db, output.treble_db) + balance


def digital_gains_db(config: Config, frequencies_hz: Numbers) -> np.ndarray:
    """(2, levels, frequencies): from input to output at a volume of 0 dB, for tones from −80 to −10 dBFS."""
    levels = config.levels
    gains = tone_gains_db(config, levels.input_db_spl + np.arange(-80, -9, 5), frequencies_hz)
    return gains + correction_db(levels, frequencies_hz)[:, None] + levels.input_db_spl - levels.output_db_spl


def known_gains_db(config: Config, prescription: Prescription, top_hz: float) -> np.ndarray:
    """The same as the level guard's table: (2, points, rows). Points over `top_hz` repeat its gain."""
    levels, points_hz = config.levels, np.minimum(POINTS_HZ, top_hz)
    rows_db_spl = levels.input_db_spl + LOWEST_DBFS + ROW_DB * np.arange(ROWS)
    gains = _looked_up(prescription, rows_db_spl, points_hz).swapaxes(1, 2)
    gains = gains + correction_db(levels, points_hz)[..., None] + levels.input_db_spl - levels.output_db_spl
    return np.ascontiguousarray(gains)


def gains_in_force_db(
    config: Config, held_db: np.ndarray, levels_db_spl: Numbers, frequencies_hz: np.ndarray, top_hz: float
) -> np.ndarray:
    """As `speech_gains_db`, with the wearer's controls, and less `held_db`, which is a table of the level guard's."""
    centres = band_centres_hz(config.fitting, top_hz)
    speech_db = over_frequency(frequencies_hz, centres, band_speech_db(centres, top_hz, config.stft.frame_samples))
    rows = (np.add.outer(speech_db, levels_db_spl) - config.levels.input_db_spl - LOWEST_DBFS) / ROW_DB
    tables = over_frequency(frequencies_hz, POINTS_HZ, held_db.swapaxes(1, 2)).swapaxes(1, 2)
    held = [[np.interp(at, np.arange(ROWS), table) for at, table in zip(rows, ear, strict=True)] for ear in tables]
    wearers_db = wearers_gains_db(config, frequencies_hz)[:, None] + config.output.volume_db
    return speech_gains_db(config, levels_db_spl, frequencies_hz, top_hz) + wearers_db - np.swapaxes(held, 1, 2)


def lead_db(config: Config, other: Config) -> float:
    """The most by which it gives conversation more gain, at either ear and any frequency."""

    def gains_db(each: Config) -> np.ndarray:
        fitted = speech_gains_db(each, (65,), AUDIO_HZ)[:, 0] + correction_db(each.levels, AUDIO_HZ)
        calibration_db = each.levels.input_db_spl - each.levels.output_db_spl
        return fitted + wearers_gains_db(each, AUDIO_HZ) + each.output.volume_db + calibration_db

    return float(np.max(gains_db(config) - gains_db(other)))


def mpo_db_spl(config: Config, frequencies_hz: Numbers) -> np.ndarray | None:
    if not (mpo := config.fitting.mpo):
        return None
    return over_frequency(frequencies_hz, mpo.frequencies_hz, (mpo.left_db_spl, mpo.right_db_spl))
