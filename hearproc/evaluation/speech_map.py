"""Verifying a fitting as a clinic does: speech through the real step, measured in third octaves at the eardrum."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import spectrogram

from hearproc.engine.core import Engine
from hearproc.errors import HearprocError
from hearproc.evaluation.material import read_finite
from hearproc.evaluation.sii import BANDWIDTHS_DB, SII_HZ, sii
from hearproc.evaluation.simulation.speech import synthesised
from hearproc.evaluation.tone_check import LEVELS, on_the_bench
from hearproc.evaluation.worn import shaped
from hearproc.numeric import resampled
from hearproc.settings.config import Config
from hearproc.settings.correction import response_db
from hearproc.settings.rules import thresholds_db_hl
from hearproc.settings.standards import audiometric_zero_db_spl, open_ear_db, over_frequency, speech_thirds_db
from hearproc.settings.targets import mpo_db_spl, speech_gains_db

MAP_RATE = 32000  # the highest band reaches 9 kHz
_WINDOW_S, _SETTLING_S = 0.125, 1.0
_BUILT_IN_S, _SHORTEST_S, _LONGEST_S = 12, 3, 60


class SpeechMap(NamedTuple):
    """Levels are in dB SPL at the eardrum, as (2, LEVELS, SII_HZ)."""

    aided_db_spl: np.ndarray  # the long-term average
    valleys_db_spl: np.ndarray  # the 30th percentile
    peaks_db_spl: np.ndarray  # the 99th
    unaided_db_spl: np.ndarray
    targets_db_spl: np.ndarray
    thresholds_db_spl: np.ndarray | None  # (2, SII_HZ)
    mpo_db_spl: np.ndarray | None
    sii_aided: np.ndarray | None  # (2, LEVELS)
    sii_unaided: np.ndarray | None


def third_powers(sound: np.ndarray, rate: int, window_s: float = _WINDOW_S) -> np.ndarray:
    """From (frames, channels) to (channels, SII_HZ, windows), with a full-scale sine at 1."""
    size = round(window_s * rate)
    frequencies, _, densities = spectrogram(sound.T, rate, "hann", size, size // 2)
    edges = SII_HZ * 2 ** (np.array([[-1], [1]]) / 6)
    low, high = np.clip((edges[..., None] - frequencies) / frequencies[1] + 0.5, 0, 1)
    return 2 * frequencies[1] * (high - low) @ densities + 1e-20


def built_in_speech() -> np.ndarray:
    """Two synthetic voices, given the international long-term average spectrum of speech."""
    random = np.random.default_rng(0)
    voices = (synthesised(voice, _BUILT_IN_S * MAP_RATE // 2, random, MAP_RATE) for voice in ("female", "male"))
    speech = np.concatenate([voice / voice.std() for voice in voices])[:, None]
    for _ in range(3):
        lacking = speech_thirds_db(SII_HZ) - 10 * np.log10(third_powers(speech, MAP_RATE).mean(axis=2))
        speech = shaped(speech, MAP_RATE, lambda hz, gains=lacking: over_frequency(hz, SII_HZ, gains))  # type: ignore[misc]
    return speech[:, 0]


def users_speech(path: Path) -> np.ndarray:
    sound, rate = read_finite(path)
    speech = sound[: _LONGEST_S * rate, 0]
    if len(speech) < _SHORTEST_S * rate or not np.ptp(speech):
        raise HearprocError(f"{path} must hold at least {_SHORTEST_S} s of speech in its first channel.")
    return resampled(speech - speech.mean(), rate, MAP_RATE)


def speech_map(config: Config, speech: np.ndarray, held_db: np.ndarray | None = None) -> SpeechMap:
    """`speech` is at MAP_RATE. Earphones that are not known are taken to act as the open ear does.

    With `held_db`, a table of the level guard's, it is as the wearer hears it: with that, and with their controls.
    """
    worn = {} if held_db is None else {"output": config.output}
    levels, engine = config.levels, Engine(on_the_bench(config).model_copy(update=worn), MAP_RATE)
    if held_db is not None:
        hold = engine.chain.fitting.hold
        hold.table_db[...], hold.kept_db[...], hold.holding[...] = held_db, held_db, 1
    field = np.repeat(speech[:, None] / np.sqrt(2 * np.mean(speech**2)), 2, axis=1)
    heard = shaped(field, MAP_RATE, lambda hz: response_db(levels.microphones, hz))
    heard = np.concatenate([heard[-round(_SETTLING_S * MAP_RATE) :], heard])
    microphones = np.zeros((len(heard), engine.channels))
    microphones[:, np.array(config.microphones.channels) - 1] = np.tile(heard, len(config.microphones.channels) // 2)

    def to_eardrum(hz: np.ndarray) -> np.ndarray:
        return response_db(levels.earphones, hz) + open_ear_db(hz, levels.open_ear) * (levels.earphones is None)

    outputs = [engine.run(microphones * 10 ** ((level - levels.input_db_spl) / 20))[-len(field) :] for level in LEVELS]
    powers = np.stack([third_powers(shaped(output, MAP_RATE, to_eardrum), MAP_RATE) for output in outputs], axis=1)
    aided, valleys, peaks = (
        10 * np.log10([powers.mean(axis=3), *np.percentile(powers, (30, 99), axis=3)]) + levels.output_db_spl
    )
    unaided = 10 * np.log10(third_powers(field, MAP_RATE).mean(axis=2))[:, None] + np.array(LEVELS)[:, None]
    unaided += open_ear_db(SII_HZ, levels.open_ear)
    targets = unaided + speech_gains_db(config, LEVELS, SII_HZ, engine.grid.frequencies_hz[-1])
    if (mpo := mpo_db_spl(config, SII_HZ)) is not None and levels.earphones is None:
        mpo = mpo + to_eardrum(SII_HZ)  # it then holds at the output jack
    result = SpeechMap(aided, valleys, peaks, unaided, targets, None, mpo, None, None)
    if not config.fitting.audiogram:
        return result
    loss, free_field_db = thresholds_db_hl(config.fitting.audiogram, SII_HZ), open_ear_db(SII_HZ, "free-field")
    sii_aided, sii_unaided = (
        np.array([[sii(row - free_field_db - BANDWIDTHS_DB, loss[ear]) for row in each[ear]] for ear in range(2)])
        for each in (aided, unaided)
    )
    thresholds = loss + audiometric_zero_db_spl(SII_HZ)
    return result._replace(thresholds_db_spl=thresholds, sii_aided=sii_aided, sii_unaided=sii_unaided)


def as_json(result: SpeechMap) -> dict[str, object]:
    tables = {
        name: None if x is None else (x.round(3 if "sii" in name else 1) + 0.0).tolist()
        for name, x in result._asdict().items()
    }
    return {"ears": ["left", "right"], "levels_db_spl": LEVELS, "frequencies_hz": SII_HZ.tolist()} | tables
