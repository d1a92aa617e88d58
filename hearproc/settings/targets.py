"""What a config's fitting asks for, by frequency. Results have the two ears first."""

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.amplification import shelves_db
from hearproc.dsp.path.compressor import LEVELS_DB_SPL
from hearproc.settings.config import Config
from hearproc.settings.correction import correction_db
from hearproc.settings.rules import band_speech_db, prescribe
from hearproc.settings.standards import THIRDS_HZ, Numbers, over_frequency, speech_thirds_db

AUDIO_HZ = THIRDS_HZ[(THIRDS_HZ >= 125) & (THIRDS_HZ <= RATE / 2)]
_USUAL_DB_SPL = 55  # of a band, in conversation


def prescribed(config: Config, top_hz: float = RATE / 2) -> tuple[np.ndarray, np.ndarray]:
    return prescribe(config.fitting, top_hz, config.stft.frame_samples, config.levels.open_ear)


def _looked_up(
    config: Config, levels_db_spl: Numbers, frequencies_hz: Numbers, top_hz: float, speech: bool
) -> np.ndarray:
    centres, gains = prescribed(config, top_hz)
    offsets = band_speech_db(centres, top_hz, config.stft.frame_samples) * speech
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
    return _looked_up(config, levels_db_spl, frequencies_hz, RATE / 2, speech=False)


def speech_gains_db(
    config: Config, levels_db_spl: Numbers, frequencies_hz: Numbers, top_hz: float = RATE / 2
) -> np.ndarray:
    """The same for speech of those overall levels."""
    return _looked_up(config, levels_db_spl, frequencies_hz, top_hz, speech=True)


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


def largest_rise_db(config: Config, before: Config) -> float:
    return float(np.max(digital_gains_db(config, AUDIO_HZ) - digital_gains_db(before, AUDIO_HZ)))


def usual_gains_db(config: Config, frequencies_hz: np.ndarray) -> np.ndarray:
    """Those of the ear with more, for a band as loud as conversation, with the earphones' correction."""
    gains = tone_gains_db(config, (_USUAL_DB_SPL,), frequencies_hz)[:, 0]
    return (gains + correction_db(config.levels, frequencies_hz)).max(axis=0)


def speech_gain_db(config: Config) -> float:
    """By how much it raises the overall level of conversation."""
    powers = 10 ** (speech_thirds_db(AUDIO_HZ) / 10)
    return float(10 * np.log10(powers @ 10 ** (usual_gains_db(config, AUDIO_HZ) / 10) / powers.sum()))


def mpo_db_spl(config: Config, frequencies_hz: Numbers) -> np.ndarray | None:
    if not (mpo := config.fitting.mpo):
        return None
    return over_frequency(frequencies_hz, mpo.frequencies_hz, (mpo.left_db_spl, mpo.right_db_spl))
