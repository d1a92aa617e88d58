"""Measuring a fitting with tones, through the real step."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.compressor import LEVELS_DB_SPL
from hearproc.engine.core import Engine
from hearproc.errors import HearprocError
from hearproc.settings.config import Config
from hearproc.settings.presets import revise
from hearproc.settings.rules import prescribe

FREQUENCIES_HZ = (250, 375, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000)
LEVELS = (50, 65, 80)  # dB SPL


class Verification(NamedTuple):
    """Each is (2, levels, frequencies)."""

    prescribed_db: np.ndarray
    measured_db: np.ndarray
    distortion_db: np.ndarray  # all in the output that is not the tone, relative to it


def verify(config: Config, levels_db_spl: tuple[float, ...] = LEVELS, rate: int = RATE) -> Verification:
    """The beamformer is off, since it would cancel a steady tone. The filter bank and the limiter are the config's."""
    centres, gains = prescribe(config.fitting)
    if not len(centres):
        raise HearprocError("There is no fitting to measure. Pass --listener FILE, or a config with a gain table.")
    engine = Engine(revise(config, {"beamformer.mode": "off", "stages": [], "output.volume_db": 0}), rate)
    settling = round(rate * (0.2 + 6 * max(config.fitting.attack_s, config.fitting.release_s)))
    time_s = np.arange(settling + rate // 5) / rate
    result = Verification(*np.zeros((3, 2, len(levels_db_spl), len(FREQUENCIES_HZ))))
    for row, level in enumerate(levels_db_spl):
        at_level = [[np.interp(level, LEVELS_DB_SPL, curve) for curve in ear] for ear in gains]
        result.prescribed_db[:, row] = [np.interp(np.log(FREQUENCIES_HZ), np.log(centres), ear) for ear in at_level]
        for column, frequency in enumerate(FREQUENCIES_HZ):
            phasor = np.exp(2j * np.pi * frequency * time_s)
            tone = phasor.imag * 10 ** ((level - config.levels.input_db_spl) / 20)
            output = engine.run(np.repeat(tone[:, None], engine.channels, axis=1))[settling:]
            amplitude = 2 * phasor[settling:].conj() @ output / len(output)
            rest = output - np.outer(phasor[settling:], amplitude).real
            result.measured_db[:, row, column] = 20 * np.log10(abs(amplitude)) + config.levels.output_db_spl - level
            result.distortion_db[:, row, column] = 20 * np.log10(np.sqrt(2) * rest.std(axis=0) / abs(amplitude) + 1e-9)
    return result
